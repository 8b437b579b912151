"""What it costs to ignore a surface's real states, and to switch its elements in tiles."""

import math
from typing import Any

import torch
from hydra.utils import instantiate

from ..._data import planar_groups
from ..._methods import solve
from ..._model import Solution, as_states, check_choice

METHODS = "auto", "as_ideal"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, draws: int, seed: int) -> Solution:
    """`as_ideal` solves for K ideal levels, loads those indices, and still gets the best precoder for the result."""
    check_choice(method, "a method of this study", METHODS)
    scenario = instantiate(config["scenario"] | {"blockage_db": setting["blockage_db"]}, _convert_="all")
    states = as_states(instantiate(config["study"]["surfaces"][setting["surface"]], _convert_="all"))
    channels, columns = scenario.draw(draws, seed=seed), getattr(scenario, "columns", 10)
    tiles = planar_groups(math.ceil(channels.elements / columns), columns, (setting["tile"], setting["tile"]))
    options = {"power": scenario.power, "groups": tiles[: channels.elements], "seed": seed}
    if method == "auto":
        return solve(channels, states=states, **options)
    ideal = solve(channels, levels=states.shape[-1], **options)
    return solve(channels, states=states, stuck=torch.as_tensor(ideal.indices), **options)
