"""The steps, the one loop, and `ConvexHullGDA`. Other packages use only these names."""

from .element_network import ElementNetwork
from .joint import JointStep, with_rms, within_span
from .layer import UPDATES, ConvexHullGDA, check_nothing_added, propose
from .loop import unroll
from .migration import added_raw_values
from .network import complex_dtype_of
from .published import PAPER_ROUNDS, FixedPrecoder, PublishedStep
from .schedules import Schedules
from .start import uniform_phases
from .surface import surface_of
from .weights import NetworkNeededError, parse_schedules
