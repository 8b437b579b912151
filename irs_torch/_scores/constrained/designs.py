"""What one stage hands to the next."""

from typing import NamedTuple

import torch
from torch import Tensor


class Designs(NamedTuple):
    """T candidates for each problem."""

    setting: Tensor  # [T, B, G]
    variables: Tensor  # [T, B, V]
    units: Tensor  # of the variables
    prices: Tensor  # [T, B, C]
    price_scale: Tensor  # the recent sum of the prices, of which every stiffness is a multiple, [T, B, 1]
    merit: Tensor  # [T, B, 1]

    def best(self, count: int) -> "Designs":
        winners = self.merit.topk(min(count, len(self.merit)), 0).indices
        return Designs(*(part.take_along_dim(winners, 0) for part in self))

    def joined(self, others: "Designs") -> "Designs":
        return Designs(*(torch.cat(parts) for parts in zip(self, others, strict=True)))

    def or_better(self, others: "Designs") -> "Designs":
        """For each candidate, the other one if that has more merit."""
        is_better = others.merit > self.merit
        return Designs(*(other.where(is_better, own) for own, other in zip(self, others, strict=True)))

    def split(self, size: int) -> list["Designs"]:
        return [Designs(*parts) for parts in zip(*(part.split(size) for part in self), strict=True)]
