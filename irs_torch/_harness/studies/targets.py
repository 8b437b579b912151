"""The least power against the users' target SINR, and what it costs to choose the phases in other ways."""

from typing import Any

from hydra.utils import instantiate

from ..._methods import solve
from ..._model import MinPower, Solution, check_choice
from ...solvers import continuous, rounded

METHODS = "random", "at_ceiling", "rounded", "fast", "auto", "continuous"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, draws: int, seed: int) -> Solution:
    """The scenario's power is the ceiling. `at_ceiling` takes the phases of max-min SINR at that power."""
    check_choice(method, "a method of this study", METHODS)
    scenario = instantiate(config["scenario"] | {"blockage_db": setting["blockage_db"]}, _convert_="all")
    channels, objective = scenario.draw(draws, seed=seed), MinPower(10 ** (setting["target_db"] / 10))
    options = {"levels": setting["levels"], "power": scenario.power, "seed": seed}
    if method in ("rounded", "continuous"):
        return (rounded if method == "rounded" else continuous)(channels, objective=objective, **options)
    if method == "at_ceiling":
        return solve(channels, objective=objective, stuck=solve(channels, **options).indices, **options)
    own: dict[str, Any] = {"effort": "fast"} if method == "fast" else {"method": method}
    return solve(channels, objective=objective, **own, **options)
