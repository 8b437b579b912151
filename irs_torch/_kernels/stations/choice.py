"""The parts that serve each kind of problem, as in the model's `BaseStation`."""

from ..objectives.objective import Objective
from ..sizes import Sizes
from .antenna_limits import AntennaLimits
from .combining import Combining
from .errors import Errors
from .one_budget import OneBudget
from .pricing import Pricing
from .station import Station
from .user_limits import UserLimits

INNERMOST: dict[str, type[OneBudget]] = {
    "one budget": OneBudget,
    "antenna limits": AntennaLimits,
    "user limits": UserLimits,
}
STATIONS = *INNERMOST.values(), Combining, Pricing


def station_kinds(sizes: Sizes) -> tuple[type[OneBudget], type[Combining] | None]:
    """The innermost part, and any that wraps it."""
    budget = sizes.budget
    if sizes.user_antennas == 1:
        return INNERMOST[budget.station], None
    return INNERMOST[budget.station], Pricing if budget.prices > 1 else Combining


def empty_station(sizes: Sizes, objective: type[Objective]) -> Station:
    innermost, wrapper = station_kinds(sizes)
    if wrapper is None:
        return innermost.around(objective.empty(sizes.rows), sizes, Errors())
    streams = sizes.of_streams
    inner = innermost.around(objective.empty(streams.rows, of_streams=True), streams, Errors.zeros(streams))
    return wrapper.around(inner, sizes)
