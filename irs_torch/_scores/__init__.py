"""`maximize`: the relaxation and the search for any score. Other packages use only these names."""

from .maximizing import maximize
from .maximum import Maximum
