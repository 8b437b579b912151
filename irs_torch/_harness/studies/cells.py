"""Two cells with a surface on their common edge, against an answer that knows only one station with one budget."""

from dataclasses import replace
from typing import Any

import torch

from ..._data import AntennaArray, Link, Scenario, Site
from ..._methods import solve
from ..._model import Solution, as_size, check_choice, squared
from ..scenario import Block
from .layout import CARRIER, check_sizes_given, square_surface

METHODS = "auto", "right_precoder", "cut_down", "random"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, block: Block) -> Solution:
    """`cut_down` fits the answer for one budget to the cells and limits. `right_precoder` keeps only its phases."""
    check_choice(method, "a method of this study", METHODS)
    scenario = _scenario(config, setting)
    channels = scenario.draw(block.count, seed=block.seed)
    cells = torch.arange(channels.users) % 2
    watts = scenario.power
    budget = scenario.per_station(cells)
    options: dict[str, Any] = {"levels": setting["levels"], "seed": block.seed}
    if method in ("auto", "random"):
        return solve(channels, power=budget, method=method, **options)
    one_budget = solve(channels, power=2 * watts, **options)
    if method == "right_precoder":
        return solve(channels, power=budget, stuck=one_budget.indices, **options)
    own_station = torch.arange(channels.antennas)[:, None] // (channels.antennas // 2) == cells
    precoder = one_budget.precoder * own_station
    highest = squared(precoder).unflatten(-2, (2, -1)).sum((-2, -1)).amax(-1)
    cut_down = replace(one_budget, precoder=precoder * (watts / highest).sqrt()[:, None, None])
    return replace(cut_down, sinr=cut_down.sinr_on(channels))


def _scenario(config: dict[str, Any], setting: dict[str, Any]) -> Scenario:
    """The stations are on the x axis, with the surface beside its middle. The users take turns on the two sides."""
    study = config["study"]
    sizes = config["scenario"]
    check_sizes_given(sizes)
    line = AntennaArray.linear(as_size(sizes["antennas"], "antennas"))
    sides = [2 * (user % 2) - 1 for user in range(as_size(sizes["users"], "users"))]

    def link(name: str, rician_factor: float) -> Link:
        return Link((study["loss_at_1_m_db"], 10 * study["exponents"][name]), rician_factor)

    board = square_surface(setting["elements"]).turned(-torch.pi / 2)
    return Scenario(
        carrier=CARRIER,
        stations=[Site((side * study["station_distance_m"] / 2, 0, 0), line) for side in (-1, 1)],
        surfaces=[Site((0, study["surface_offset_m"], 0), board, element=study.get("element"))],
        users=[(side * study["user_radius_m"], 0, 0) for side in sides],
        user_radius=study["user_radius_m"],
        direct=link("direct", 0),
        bs_irs=link("bs_irs", study["rician_factor"]),
        irs_user=link("irs_user", study["rician_factor"]),
        power_dbm=sizes["power_dbm"],
        noise_dbm=sizes["noise_dbm"],
        blockage_db=setting["blockage_db"],
    )
