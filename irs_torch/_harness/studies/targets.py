"""The least power against the users' target SINR, and what it costs to choose the phases in other ways."""

from typing import Any

from ..._methods import solve
from ..._model import MinPower, Solution, check_choice
from ...solvers import continuous, rounded
from ..scenario import Block, channels_of

METHODS = "random", "at_ceiling", "rounded", "fast", "auto", "continuous"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    """The scenario's power is the ceiling. `at_ceiling` takes the phases of max-min SINR at that power."""
    check_choice(method, "a method of this study", METHODS)
    channels, power = channels_of(config["scenario"] | {"blockage_db": setting["blockage_db"]}, block)
    objective = MinPower(10 ** (setting["target_db"] / 10))
    options: dict[str, Any] = {"levels": setting["levels"], "power": power, "seed": block.seed}
    if method in ("rounded", "continuous"):
        return (rounded if method == "rounded" else continuous)(channels, objective=objective, **options)
    if method == "at_ceiling":
        return solve(channels, objective=objective, stuck=solve(channels, **options).indices, **options)
    own: dict[str, Any] = {"effort": "fast"} if method == "fast" else {"method": method}
    return solve(channels, objective=objective, **own, **options)
