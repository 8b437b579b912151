"""A laboratory's log of patterns and readings, from a table of text or from the variables of any other file."""

from .codebook import Codebook
from .loading import Log, LogWishes, load_log
