"""`maximize` for a score with continuous variables or margins."""

from .stages import maximize_constrained
