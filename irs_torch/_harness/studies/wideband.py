"""One setting of the surface for a whole band, against tuning to its centre and a setting for each subcarrier."""

import math
from typing import Any

import torch
from torch import Tensor

from ..._data import AntennaArray, channel_from_paths
from ..._methods import solve
from ..._model import Channels, Solution, as_integer, check_choice, dbm_to_watts

METHODS = "each", "shared", "centre", "random"


def measure(config: dict[str, Any], setting: dict[str, Any], method: str, draws: int, seed: int) -> Solution:
    """With the subcarriers as the first batch axis. Each has the scenario's power and noise, whatever the bandwidth."""
    check_choice(method, "a method of this study", METHODS)
    channels = _channels(config, setting, draws, torch.Generator().manual_seed(seed))
    options = {"levels": setting["levels"], "power": dbm_to_watts(config["scenario"]["power_dbm"]), "seed": seed}
    if method == "centre":
        return solve(channels, stuck=solve(channels[len(channels) // 2], **options).indices, **options)
    if method == "each":
        return solve(channels, **options)
    return solve(channels, shared_axis=0, method="auto" if method == "shared" else method, **options)


def _channels(config: dict[str, Any], setting: dict[str, Any], draws: int, generator: torch.Generator) -> Channels:
    """Every link is a few plane waves, with Rayleigh gains, exponential delays, and directions near the horizon."""
    study, scenario = config["study"], config["scenario"]
    count, paths = as_integer(study["subcarriers"], "subcarriers", 1), as_integer(study["paths"], "paths", 1)
    frequencies = (torch.arange(count) - count // 2) * (1e6 * setting["bandwidth_mhz"] / count)
    columns = math.isqrt(scenario["elements"])
    grid = AntennaArray.planar(math.ceil(scenario["elements"] / columns), columns)
    surface, base_station = (
        AntennaArray(grid.offsets[: scenario["elements"]]),
        AntennaArray.linear(scenario["antennas"]),
    )

    def link(loss_db: float, transmitter: AntennaArray, receiver: AntennaArray | None = None) -> Tensor:
        shape = (draws, scenario["users"], paths) if receiver is None else (draws, paths)
        gain = torch.randn(shape, dtype=torch.complex64, generator=generator) * (10 ** (-loss_db / 20) / paths**0.5)
        delay = torch.empty(shape).exponential_(generator=generator) * (1e-9 * study["delay_spread_ns"])
        departure, arrival = (torch.rand(2, *shape, 2, generator=generator) - 0.5) * torch.tensor([math.pi, 1.0])
        far_end: dict[str, Any] = {} if receiver is None else {"receiver": receiver, "arrival": arrival}
        return channel_from_paths(
            gain, transmitter=transmitter, departure=departure, delay=delay, frequencies=frequencies, **far_end
        )

    direct = link(study["loss_db"]["direct"] + setting["blockage_db"], base_station)
    bs_irs, irs_user = (
        link(study["loss_db"]["bs_irs"], base_station, surface),
        link(study["loss_db"]["irs_user"], surface),
    )
    return Channels(direct, bs_irs, irs_user, noise_power=dbm_to_watts(scenario["noise_dbm"]))
