"""The augmented Lagrangian, which weighs a score's value against its margins in one number.

    pull  = max(0, price - stiffness (margin - aim))
    merit = value - sum(pull^2 - price^2) / (2 stiffness)

The pull is the merit's slope in a margin, and the next estimate of its price. All are in the units of `units.py`.
*Outputs* are the value and then the margins, [T, B, 1 + C].
"""

import torch
from torch import Tensor

PRICE_PACE = 0.1  # of a price's way to its pull, in a step that also moves x
LARGEST_MARGIN = 3.0  # that such a step heeds


class Merit:
    def __init__(self, prices: Tensor, stiffness: Tensor, aim: Tensor | None = None) -> None:
        """`prices` is [T, B, C], and the others broadcast to it."""
        self.prices = prices
        self.stiffness = stiffness.expand_as(prices)
        self.aim = torch.zeros_like(prices) if aim is None else aim

    def __getitem__(self, trials: slice | Tensor) -> "Merit":
        return Merit(self.prices[trials], self.stiffness[trials], self.aim[trials])

    def of(self, outputs: Tensor) -> Tensor:
        """[T, B, 1]. NaN is -inf."""
        penalties = (self._pull(outputs).square() - self.prices.square()) / (2 * self.stiffness)
        merit = outputs[..., :1] - penalties.sum(-1, keepdim=True)
        return merit.nan_to_num_(-torch.inf, torch.inf, -torch.inf)

    def pull(self, outputs: Tensor) -> Tensor:
        """[T, B, C]. A margin of NaN leaves its price alone."""
        pull = self._pull(outputs)
        return pull.where(pull.isfinite(), self.prices)

    def stepped_prices(self, outputs: Tensor) -> Tensor:
        margins = outputs[..., 1:].nan_to_num(0).clamp_(-LARGEST_MARGIN, LARGEST_MARGIN)
        return (self.prices - PRICE_PACE * self.stiffness * margins).clamp_(min=0)

    def _pull(self, outputs: Tensor) -> Tensor:
        return (self.prices - self.stiffness * (outputs[..., 1:] - self.aim)).clamp_(min=0)
