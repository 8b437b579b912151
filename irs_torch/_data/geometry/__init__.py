"""Random channels for any geometry: sites, the links between them, and the scenario that holds both."""

from .arguments import ARRAY_KEYS
from .link import Link
from .scenario import Scenario
from .site import Site
