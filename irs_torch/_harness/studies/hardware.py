"""What it costs to ignore a surface's real states, and to switch its elements in tiles."""

import math
from typing import Any

import torch
from hydra.utils import instantiate

from ..._laboratory import planar_groups
from ..._methods import solve
from ..._model import Solution, as_states, check_choice
from ..scenario import Block, drawn, scenario_from

METHODS = "auto", "as_ideal"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    """`as_ideal` solves for K ideal levels, loads those indices, and still gets the best precoder for the result."""
    check_choice(method, "a method of this study", METHODS)
    scenario, power = scenario_from(config["scenario"] | {"blockage_db": setting["blockage_db"]})
    channels = drawn(scenario, block.count, block.seed)
    states = as_states(instantiate(config["study"]["surfaces"][setting["surface"]], _convert_="all"))
    columns = getattr(scenario, "columns", 10)
    tiles = planar_groups(math.ceil(channels.elements / columns), columns, (setting["tile"], setting["tile"]))
    options: dict[str, Any] = {"power": power, "groups": tiles[: channels.elements], "seed": block.seed}
    if method == "auto":
        return solve(channels, states=states, **options)
    ideal = solve(channels, levels=states.shape[-1], **options)
    return solve(channels, states=states, stuck=torch.as_tensor(ideal.indices), **options)
