"""The objectives, one to a file."""

from ..arguments import inherits_method
from ..features import Asked, Feature
from ..operators import Call, batched_parts
from .max_min_sinr import MaxMinSinr
from .min_power import LEAST_TARGET, MinPower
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
    if objective is None:
        return MaxMinSinr()
    parents = [kind for kind in OBJECTIVES.values() if isinstance(objective, kind)]
    if not any(inherits_method(objective, parent, "value") for parent in parents):
        raise TypeError(
            f"{type(objective).__name__} has its own value, which the solver would ignore: it knows only its built-in "
            "objectives. Write yours as a score for irs_torch.maximize, with irs_torch.precode for the precoder"
        )
    return objective


def objective_features(objective: Objective) -> Asked:
    """What a method must support for it."""
    if isinstance(objective, MaxMinSinr):
        return {}
    needed = [Feature.MIN_POWER] if power_control(objective).saves_power else []
    return dict.fromkeys([*needed, Feature.ANY_OBJECTIVE], type(objective).__name__)


def plain_objective(objective: Objective) -> Call:
    """As an operator takes it."""
    return {"kind": objective.name, "keywords": batched_parts(objective)}


def objective_from(plain: Call) -> Objective:
    return OBJECTIVES[plain["kind"]](**plain["keywords"])
