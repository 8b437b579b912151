"""The objectives, one to a file."""

from .max_min_sinr import MaxMinSinr
from .min_power import MinPower
from .objective import (
    Objective,
    PowerControl,
    as_streams,
    for_streams,
    parameter_shapes,
    plain_parameters,
    power_control,
)
from .weighted_sum_rate import WeightedSumRate

OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (MaxMinSinr, WeightedSumRate, MinPower)}


def as_objective(objective: Objective | None) -> Objective:
    if objective is not None and not isinstance(objective, Objective):
        choices = ", ".join(f"{kind.__name__}()" for kind in OBJECTIVES.values())
        raise TypeError(f"objective must be one of {choices}, got {objective!r}")
    return objective or MaxMinSinr()
