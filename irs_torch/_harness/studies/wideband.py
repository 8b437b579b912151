"""One setting of the surface for a whole band, against tuning to its centre and a setting for each subcarrier."""

from typing import Any

import torch

from ..._data import AntennaArray, Link, Scenario, Site
from ..._methods import solve
from ..._model import Solution, as_integer, as_size, check_choice, map_parts
from ..scenario import Block
from .layout import CARRIER, check_sizes_given, square_surface

METHODS = "each", "shared", "centre", "random"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    """With the subcarriers as the last batch axis. Each has the scenario's power and noise, whatever the bandwidth."""
    check_choice(method, "a method of this study", METHODS)
    count = as_integer(config["study"]["subcarriers"], "subcarriers", 1)
    frequencies = (torch.arange(count) - count // 2) * (1e6 * setting["bandwidth_mhz"] / count)
    scenario = _scenario(config, setting)
    channels = scenario.draw(block.count, seed=block.seed, frequencies=frequencies)
    options: dict[str, Any] = {"levels": setting["levels"], "power": scenario.power, "seed": block.seed}
    if method == "centre":
        centre = map_parts(channels, lambda part, axes: part[:, count // 2, None] if part.ndim > axes else part)
        return solve(channels, stuck=solve(centre, **options).indices, **options)
    if method == "each":
        return solve(channels, **options)
    return solve(channels, shared_axis=-1, method="auto" if method == "shared" else method, **options)


def _scenario(config: dict[str, Any], setting: dict[str, Any]) -> Scenario:
    """All stand in one line, so that the delay spread alone limits the band. No loss depends on a length or angle."""
    study = config["study"]
    sizes = config["scenario"]
    check_sizes_given(sizes)

    def link(name: str) -> Link:
        return Link((study["loss_db"][name], 0), delay_spread=1e-9 * study["delay_spread_ns"], paths=study["paths"])

    return Scenario(
        carrier=CARRIER,
        stations=[Site((0, 0, 0), AntennaArray.linear(as_size(sizes["antennas"], "antennas")))],
        surfaces=[Site((50, 0, 0), square_surface(sizes["elements"]), element="isotropic")],
        users=[(60, 0, 0)] * as_size(sizes["users"], "users"),
        direct=link("direct"),
        bs_irs=link("bs_irs"),
        irs_user=link("irs_user"),
        power_dbm=sizes["power_dbm"],
        noise_dbm=sizes["noise_dbm"],
        blockage_db=setting["blockage_db"],
    )
