"""`solve`, its methods, `SolverLayer` and `precode`. Other packages use only these names."""

from .precoding import precode
from .request import Request
from .solver_layer import SolverLayer
from .solving import DEFAULTS, solve, solve_request
from .methods.variants import try_variants
