"""The base station's half of the problem. `base_station.py` has its interface, and the rest is behind that."""

from .allocation import Allocation, Link, Transmission
from .base_station import Ascent, BaseStation
from .workload import Restarts, Workload
from .choice import station_for
