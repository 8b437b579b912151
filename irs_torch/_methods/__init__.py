"""`solve`, its methods, `SolverLayer` and `precode`. Other packages use only these names."""

from .precoding import precode
from .solver_layer import SolverLayer
from .solving import solve
from .methods.variants import try_variants
