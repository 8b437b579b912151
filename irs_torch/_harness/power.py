"""The transmit power of training and the studies: a number in watts, or the budget that a config asks for."""

from collections.abc import Callable
from typing import Any

from torch import Tensor

from .._data import Scenario
from .._files import BudgetWishes, budget_of_kind
from .._model import Budget, map_parts

Power = float | Budget
BUDGET_KEYS = "budget", "watts", "station_antennas", "cells"


def budget_wishes(config: dict[str, Any]) -> BudgetWishes:
    """The keys say what the flags of `irs-solve` do."""

    def typed(value: Any) -> str | None:
        if isinstance(value, list):
            return ",".join(map(str, value))
        return None if value is None else str(value)

    kind, watts, station_antennas, cells = (typed(config.get(key)) for key in BUDGET_KEYS)
    return BudgetWishes(kind, watts, station_antennas, cells, {})


def power_of(scenario: Any, keys: dict[str, Any]) -> Power:
    """Under these `BUDGET_KEYS`. By default each station of a `Scenario` has its `power` for itself."""
    antennas = scenario.per_station().antennas if isinstance(scenario, Scenario) else ()
    assert not isinstance(antennas, int)
    kind = budget_wishes(keys).chosen_kind(several_stations=len(antennas) > 1)
    watts = scenario.power if keys.get("watts") is None else keys["watts"]
    if isinstance(watts, Budget):
        if any(value is not None for value in keys.values()):
            raise ValueError(f"its power is a budget already, so leave out {', '.join(BUDGET_KEYS)}")
        return watts
    if kind in ("total", "mean") and isinstance(watts, list | str):
        raise ValueError(f"the budget '{kind}' has one limit, so watts must be one number. See --budget")
    antennas = keys.get("station_antennas") or antennas
    if kind == "per-station" and not antennas:
        raise ValueError("say where the stations are, by --station-antennas")
    return budget_of_kind(kind, watts, antennas, keys.get("cells"))


def map_limits(power: Power, function: Callable[[Tensor, int], Tensor]) -> Power:
    """`map_parts` for a budget, whose limits may differ between the samples."""
    return map_parts(power, function) if isinstance(power, Budget) else power
