"""`solve`, its methods, and `SolverLayer`. Other packages use only these names."""

from .solver_layer import SolverLayer
from .solving import solve
from .methods.variants import try_variants
