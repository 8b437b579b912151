"""The base station's half of the problem. `base_station.py` has its interface, and `part.py` that of its parts."""

from .allocation import Allocation, Transmission, answer_in, with_duals
from .base_station import BaseStation, price_count, station_features
from .part import Ascent
from .targets import meets_targets
