"""The objectives, one to a file."""

from .max_min_sinr import MaxMinSinr
from .objective import Objective, PowerControl, parameter_shapes, plain_parameters, power_control
from .weighted_sum_rate import WeightedSumRate

OBJECTIVES = {objective.name: objective for objective in (MaxMinSinr, WeightedSumRate)}


def as_objective(objective: Objective | None) -> Objective:
    if objective is not None and not isinstance(objective, Objective):
        choices = " or ".join(f"{kind.__name__}()" for kind in OBJECTIVES.values())
        raise TypeError(f"objective must be {choices}, got {objective!r}")
    return objective or MaxMinSinr()
