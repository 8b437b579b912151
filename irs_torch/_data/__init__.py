"""Sources of channels. Other packages use only these names, and those of `files`, which is slow to import."""

from .hardware import planar_groups
from .paths import AntennaArray, channel_from_paths
from .scenarios import PaperScenario
