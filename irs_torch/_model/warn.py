"""Warn at the line that the user wrote."""

import sys
import warnings


def warn_at_caller(message: str, category: type[Warning] = RuntimeWarning) -> None:
    """However deep in the library, or in torch, the check is."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ("irs_torch", "torch"):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)
