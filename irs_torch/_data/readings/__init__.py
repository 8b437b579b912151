"""Channels from a log of patterns and what was received under each."""

from .estimation import POOR, Estimate, estimate_channels
from .patterns import sounding_patterns
