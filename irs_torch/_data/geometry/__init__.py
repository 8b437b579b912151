"""Random channels for any geometry: sites, the links between them, and the scenario that holds both."""

from .link import Link
from .scenario import Scenario
from .site import Site
