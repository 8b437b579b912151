"""The base station under several limits, or with channels that are only estimated."""

from .layout import Network
from .least_power import LeastPowerStation
from .station import NetworkStation
