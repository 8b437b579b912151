"""What one stage hands to the next, and the best answer so far: any feasible one, and else the nearest miss."""

from typing import NamedTuple

import torch
from torch import Tensor

CLEARANCE = 64  # in rounding errors. A smaller margin may turn negative when the user computes it in another way.
CLEARANCE_WORTH = 1e-3  # of the value, which a clear margin may cost


class Designs(NamedTuple):
    """T candidates for each problem."""

    setting: Tensor  # [T, B, G]
    variables: Tensor  # [T, B, V]
    units: Tensor  # of the variables
    output_units: Tensor  # of the value and the margins, [T, B, 1 + C]
    prices: Tensor  # [T, B, C]
    price_scale: Tensor  # the recent sum of the prices, of which every stiffness is a multiple, [T, B, 1]
    worth: Tensor  # `Merit.worth`, [T, B, 1]

    def best(self, count: int) -> "Designs":
        winners = self.worth.topk(min(count, len(self.worth)), 0).indices
        return Designs(*(part.take_along_dim(winners, 0) for part in self))

    def joined(self, others: "Designs") -> "Designs":
        return Designs(*(torch.cat(parts) for parts in zip(self, others, strict=True)))

    def or_better(self, others: "Designs") -> "Designs":
        """For each candidate, the other one if that is worth more."""
        is_better = others.worth > self.worth
        return Designs(*(other.where(is_better, own) for own, other in zip(self, others, strict=True)))

    def split(self, size: int) -> list["Designs"]:
        return [Designs(*parts) for parts in zip(*(part.split(size) for part in self), strict=True)]


class Trials(NamedTuple):
    setting: Tensor  # [T, B, G]
    variables: Tensor  # [T, B, V]
    outputs: Tensor  # the value and the margins in the score's own units, [T, B, 1 + C]


def shortfall(outputs: Tensor, units: Tensor) -> Tensor:
    """How far the margins are below zero, [T, B]. It is 0 only if none is, and infinite for a score that is NaN."""
    missing = torch.linalg.vector_norm((outputs[..., 1:] / units[..., 1:]).clamp(max=0), dim=-1)
    missing = missing.where(~(outputs[..., 1:] < 0).any(-1), missing.clamp(min=torch.finfo(missing.dtype).tiny))
    return missing.where(outputs[..., 0] > -torch.inf, torch.inf).nan_to_num_(torch.inf, torch.inf)


def best_of(trials: Trials, units: Tensor, rounding: float = 0.0) -> Trials:
    """For each problem, with T = 1. The first wins a tie. `rounding` is a margin's relative error, if it counts."""
    missing = shortfall(trials.outputs, units)
    value = trials.outputs[..., 0]
    if rounding:
        is_close = (trials.outputs[..., 1:] < CLEARANCE * rounding * units[..., 1:]).any(-1)
        value = value.where(~is_close, value - CLEARANCE_WORTH * units[..., 0])
    value = value.nan_to_num(-torch.inf, torch.inf, -torch.inf).where(missing == missing.amin(0), -torch.inf)
    winner = value.argmax(0)[None, :, None]
    return Trials(*(part.take_along_dim(winner, 0) for part in trials))


def joined(first: Trials, second: Trials) -> Trials:
    return Trials(*(torch.cat(parts) for parts in zip(first, second, strict=True)))
