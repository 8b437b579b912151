"""Channels from a ray tracer's output, one tracer to a file. No tracer is imported."""

from .deepmimo import channels_from_deepmimo
from .sionna import channels_from_sionna
