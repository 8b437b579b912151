"""The curve that no method can pass."""

from typing import Any, NamedTuple

from torch import Tensor

from ..._certificates import certify, check_certifiable
from ..._methods import solve
from ..._model import ChannelForm, Feature, Objective, Status, by_keyword


class Bound(NamedTuple):
    min_sinr_db: Tensor | None  # NaN for a bad draw, [...]
    refusal: str = ""  # if there is none


def bound(
    channels: ChannelForm,
    *,
    time_limit: float,
    levels: int | None,
    power: Any,
    seed: int,
    objective: Objective | None = None,
    shared_axis: int | None = None,
) -> Bound:
    """A study that `certify` does not cover goes on without it, since it is among the default methods."""
    try:
        check_certifiable(channels, power, objective, by_keyword({Feature.SHARED: shared_axis is not None}))
    except ValueError as error:
        return Bound(None, str(error))
    best = solve(channels, levels=levels, power=power, seed=seed)
    proof = certify(channels, best, levels=levels, power=power, time_limit=time_limit, progress=False)
    return Bound(proof.bound_db.where(proof.status == Status.OK, float("nan")))
