"""A real surface on the bench: its logs, its tables of states, and the estimator that makes channels of its readings.

Other packages use only these names, and those of `logs` and `states`, which are slow to import.
"""

from .estimator import POOR, Estimate, estimate_channels
from .hardware import planar_groups
