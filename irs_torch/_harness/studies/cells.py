"""Two cells with a surface on their common edge, against an answer that knows only one station with one budget."""

import math
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from ..._methods import solve
from ..._model import Channels, PerStation, Solution, as_size, check_choice, dbm_to_watts, squared

METHODS = "auto", "right_precoder", "cut_down", "random"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, draws: int, seed: int) -> Solution:
    """`cut_down` fits the answer for one budget to the cells and limits. `right_precoder` keeps only its phases."""
    check_choice(method, "a method of this study", METHODS)
    scenario = config["scenario"]
    channels = _channels(config, setting, draws, torch.Generator().manual_seed(seed))
    cells = torch.arange(channels.users) % 2
    watts = dbm_to_watts(scenario["power_dbm"])
    budget = PerStation(watts, scenario["antennas"], cells)
    options = {"levels": setting["levels"], "seed": seed}
    if method in ("auto", "random"):
        return solve(channels, power=budget, method=method, **options)
    one_budget = solve(channels, power=2 * watts, **options)
    if method == "right_precoder":
        return solve(channels, power=budget, stuck=one_budget.indices, **options)
    own_station = torch.arange(channels.antennas)[:, None] // scenario["antennas"] == cells
    precoder = one_budget.precoder * own_station
    highest = squared(precoder).unflatten(-2, (2, -1)).sum((-2, -1)).amax(-1)
    cut_down = replace(one_budget, precoder=precoder * (watts / highest).sqrt()[:, None, None])
    return replace(cut_down, sinr=cut_down.sinr_on(channels))


def _channels(config: dict[str, Any], setting: dict[str, Any], draws: int, generator: torch.Generator) -> Channels:
    """Points of the plane are complex numbers. The surface lies midway, and the users take turns on its two sides."""
    study = config["study"]
    scenario = config["scenario"]
    antennas = as_size(scenario["antennas"], "antennas")
    elements = as_size(setting["elements"], "elements")
    side = 2.0 * (torch.arange(as_size(scenario["users"], "users")) % 2) - 1
    radius, turn = torch.rand(2, draws, len(side), 1, generator=generator)
    users = study["user_radius_m"] * (side[:, None] + torch.polar(radius.sqrt(), 2 * math.pi * turn))
    stations = torch.tensor([-0.5 + 0j, 0.5]).repeat_interleave(antennas) * study["station_distance_m"]
    surface = torch.full((elements,), 1j * study["surface_offset_m"])

    def link(name: str, way: Tensor, receiver: Tensor, transmitter: Tensor, rician_factor: float) -> Tensor:
        """The last two tensors count the elements of a line, whose spacing is half a wavelength."""
        sight = torch.exp(1j * math.pi * way.angle().cos() * (receiver[:, None] - transmitter))
        scatter = torch.randn(draws, *sight.shape[-2:], dtype=torch.complex64, generator=generator)
        gain = 10 ** (-study["loss_at_1_m_db"] / 10) * way.abs().clamp(min=1) ** -study["exponents"][name]
        return (gain / (1 + rician_factor)).sqrt() * (rician_factor**0.5 * sight + scatter)

    at_user = torch.zeros(len(side))
    at_station = torch.arange(antennas).repeat(2)
    at_surface = torch.arange(elements)
    direct = link("direct", users - stations, at_user, at_station, 0) * 10 ** (-setting["blockage_db"] / 20)
    bs_irs = link("bs_irs", surface[:, None] - stations, at_surface, at_station, study["rician_factor"])
    irs_user = link("irs_user", users - surface, at_user, at_surface, study["rician_factor"])
    return Channels(direct, bs_irs, irs_user, noise_power=dbm_to_watts(scenario["noise_dbm"]))
