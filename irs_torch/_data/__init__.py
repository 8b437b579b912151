"""Sources of channels: scenarios, paths and ray tracers. Other packages use only these names."""

import sys

from .arrays import AntennaArray
from .geometry import ARRAY_KEYS, Link, Scenario, Site
from .paths import LOWEST_CARRIER, channel_from_paths
from .scenarios import PaperScenario

# A pickle names the module of each class and function. Earlier releases had public ones in these modules.
_RELEASED = [
    "files",
    "files.loading",
    "hardware",
    "readings",
    "readings.estimation",
    "readings.patterns",
    "states",
    "states.loading",
    "words",
]
sys.modules.update({f"{__name__}.{module}": sys.modules["irs_torch"] for module in _RELEASED})
