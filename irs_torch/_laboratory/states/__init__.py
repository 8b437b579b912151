"""A surface's table of states, from what a network analyser or a simulator saved."""

from .loading import load_states, read_states, table_reader
from .sweep import as_hertz
