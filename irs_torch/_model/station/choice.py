"""The base station that serves each kind of budget."""

from torch import Tensor

from ..budgets import Budget, MeanPower
from ..channel_errors import ErrorCovariance
from ..objectives import Objective, power_control
from .base_station import BaseStation
from .mean_power import PooledStation
from .network import LeastPowerStation, Network, NetworkStation


def station_for(
    objective: Objective,
    user_antennas: int,
    streams: int,
    like: Tensor,
    budget: Budget | None,
    error: ErrorCovariance | None,
    shared_axis: int | None,
    solved: Tensor | None,
) -> BaseStation:
    """For channels `like` this one, in whose units the `error` is."""
    if error is None and (budget is None or isinstance(budget, MeanPower)):
        station = BaseStation(objective, user_antennas, streams)
    else:
        kind = LeastPowerStation if power_control(objective).saves_power else NetworkStation
        station = kind(objective, Network.of(budget, error, like))
    if not isinstance(budget, MeanPower):
        return station
    assert shared_axis is not None
    return PooledStation(station, shared_axis, solved)
