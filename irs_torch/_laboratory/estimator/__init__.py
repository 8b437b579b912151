"""Channels from a log of patterns and what was received under each."""

from .doubts import POOR
from .estimation import Estimate, estimate_channels
from .patterns import sounding_patterns
