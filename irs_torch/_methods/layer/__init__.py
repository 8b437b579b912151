"""`SolverLayer`: `solve` as an operator, and the derivative of its answer."""
