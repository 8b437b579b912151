"""The steps, the one loop, and `ConvexHullGDA`. Other packages use only these names."""

from .joint import JointStep, with_rms, within_span
from .layer import UPDATES, ConvexHullGDA, propose
from .loop import unroll
from .published import PAPER_ROUNDS, FixedPrecoder, PublishedStep
from .schedules import Schedules
from .start import uniform_phases
from .surface import surface_of
from .weights import parse_schedules
