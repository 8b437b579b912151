"""Users' files: the formats give variables, and `loading` makes channels of them."""

from .loading import Loaded, Wishes, load
from .saving import save_solution
