"""Whether a solver's precoder keeps to the power that it was given."""

import torch
from torch import Tensor

from ..._model import MeanPower, PerStation, Uplink, spent_power, split_power, squared, usable_links
from ..power import Power

ROUNDING = 1e-4  # of a limit


def check_within_budget(precoder: Tensor, power: Power, users: int) -> None:
    """`precoder` is [draws, M, U L], or [draws, S, M, U L] for entries that share a setting."""
    energy = squared(precoder)
    total, budget = split_power(power, users, precoder.shape[-2], precoder.device, shared=True)
    spent = spent_power(precoder)
    if isinstance(budget, PerStation):
        if energy.masked_fill(usable_links(budget, precoder.shape[-1] // users).mT, 0).any():  # type: ignore[union-attr]
            raise ValueError("it returned a precoder that sends from a silent station, or to a user of another cell")
        spent = torch.stack([spent_power(station) for station in precoder.split(budget.antennas, -2)], -1)
    elif isinstance(budget, Uplink):
        spent = energy.sum(-2).unflatten(-1, (users, -1)).sum(-1)
    elif isinstance(budget, MeanPower):
        spent = spent.mean(-1, keepdim=True)
    limit = torch.as_tensor(total if budget is None else budget.watts)
    if (spent > limit * (1 + ROUNDING)).any():
        exceeded = f"{power} W" if budget is None else f"a limit of its {type(budget).__name__}"
        raise ValueError(f"it returned a precoder that exceeds {exceeded}")
