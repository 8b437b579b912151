"""The augmented Lagrangian, which weighs a score's value against its margins in one number.

    pull  = max(0, price - stiffness (margin - aim))
    merit = value - sum(pull^2 - price^2) / (2 stiffness)

The pull is the merit's slope in a margin, and the next estimate of its price. *Outputs* are the value and then the
margins, [T, B, 1 + C]. In these formulas each is divided by its trial's own unit, from `spreads.py`.

The merit need not have a maximum. A power in dB gains without end as it falls, while its margins lose only the noise.
So a trial counts only within some units of its margins.
"""

import torch
from torch import Tensor

PRICE_PACE = 0.1  # of a price's way to its pull, in a step that also moves x
LARGEST_MARGIN = 3.0  # that such a step heeds
NEAR = 1.0  # the violation up to which the merit is trusted
LEAST_PULL = 1e-6  # so that x has a gradient even where only the margins depend on it, and all are met


class Merit:
    def __init__(self, units: Tensor, prices: Tensor, stiffness: Tensor, aim: Tensor | None = None) -> None:
        """`units` is [T, B, 1 + C] and `prices` [T, B, C]. The others broadcast to the prices."""
        self.units = units
        self.prices = prices
        self.stiffness = stiffness.expand_as(prices)
        self.aim = torch.zeros_like(prices) if aim is None else aim

    def __getitem__(self, trials: slice | Tensor) -> "Merit":
        return Merit(self.units[trials], self.prices[trials], self.stiffness[trials], self.aim[trials])

    def of(self, outputs: Tensor) -> Tensor:
        """[T, B, 1]. NaN is -inf."""
        penalties = (self._pull(outputs).square() - self.prices.square()) / (2 * self.stiffness)
        merit = outputs[..., :1] / self.units[..., :1] - penalties.sum(-1, keepdim=True)
        return merit.nan_to_num_(-torch.inf, torch.inf, -torch.inf)

    def worth(self, outputs: Tensor) -> Tensor:
        """The merit in the value's own unit, in which trials can be compared. It is -inf far from the margins."""
        return (self.of(outputs) * self.units[..., :1]).where(self.violation(outputs) <= NEAR, -torch.inf)

    def violation(self, outputs: Tensor) -> Tensor:
        """How far the worst margin is below zero, [T, B, 1]."""
        return torch.nn.functional.pad(-self._margins(outputs), (0, 1)).amax(-1, keepdim=True)

    def pull(self, outputs: Tensor) -> Tensor:
        """[T, B, C]. A margin of NaN leaves its price alone."""
        pull = self._pull(outputs)
        return pull.where(pull.isfinite(), self.prices)

    def slope(self, outputs: Tensor) -> Tensor:
        """In each of the outputs."""
        return torch.nn.functional.pad(self.pull(outputs).clamp(min=LEAST_PULL), (1, 0), value=1.0) / self.units

    def stepped_prices(self, outputs: Tensor) -> Tensor:
        margins = self._margins(outputs).nan_to_num(0).clamp_(-LARGEST_MARGIN, LARGEST_MARGIN)
        return (self.prices - PRICE_PACE * self.stiffness * margins).clamp_(min=0)

    def _margins(self, outputs: Tensor) -> Tensor:
        return outputs[..., 1:] / self.units[..., 1:]

    def _pull(self, outputs: Tensor) -> Tensor:
        return (self.prices - self.stiffness * (self._margins(outputs) - self.aim)).clamp_(min=0)
