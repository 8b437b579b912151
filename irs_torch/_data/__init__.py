"""Sources of channels.

Other packages use only these names, and those of `files`, `logs` and `states`, which are slow to import.
"""

from .hardware import planar_groups
from .arrays import AntennaArray
from .geometry import Link, Scenario, Site
from .paths import channel_from_paths
from .readings import POOR, Estimate, estimate_channels
from .scenarios import PaperScenario
from .words import to_words
