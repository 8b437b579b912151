"""The method of multipliers around the combiners. The model's `pricing.py` says why."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import (
    ANCHOR_PATIENCE,
    ANCHOR_TOLERANCE,
    FINAL,
    FIRST_GAP,
    POWER_TOLERANCE,
    PRICE_ACCURACY,
    SHARPNESS,
    STREAMS_SHARPNESS,
)
from ..algebra import assign
from ..sizes import Sizes
from .combining import Combining
from .one_budget import OneBudget
from .prices import Prices
from .several_limits import SeveralLimits, price_rounds


class Pricing(Combining):
    inner: SeveralLimits
    anchor: Prices

    @classmethod
    def around(cls, inner: OneBudget, sizes: Sizes, **given: Any) -> Self:
        limits = sizes.budget.prices
        return super().around(inner, sizes, anchor=Prices.empty(limits, allowance=np.zeros(limits)))

    def settle(self, tolerance: float, floor: float) -> float:
        """The end is exact for its combiners, even where the anchor has not stopped."""
        exact = tolerance
        tolerance = max(tolerance, ANCHOR_TOLERANCE)
        prices = self.inner.own_prices()
        anchor = self.anchor
        assign(anchor.allowance, prices.allowance)
        assign(anchor.price, prices.price)
        anchor.begin_settling()
        prices.anchored = True
        accuracy = max(POWER_TOLERANCE * FIRST_GAP, tolerance)
        least_loss = math.inf
        idle = 0
        # Within the search, moving the anchor would make the sum rate up to five times slower, and gain it nothing.
        moves = price_rounds(tolerance) if tolerance < FINAL or self.inner.objective.needs_every_user else 0
        prices.sharpness = STREAMS_SHARPNESS if moves and self.combiners.streams > 1 else SHARPNESS
        for remaining in range(moves, -1, -1):
            assign(prices.anchor, anchor.price)
            self.inner.estimate(accuracy)  # the prices follow first, or the combiners would see no reason to move
            bound = self.climb(accuracy, floor)
            if bound < floor and accuracy <= tolerance:  # the smooth limit allows more than the true ones
                prices.anchored = False
                return bound
            loss = self._find_loss()
            idle = 0 if loss < least_loss / 2 else idle + 1
            least_loss = least_loss if idle else loss
            unrest = self._find_unrest() if tolerance < FINAL else loss
            if (not unrest > tolerance and accuracy <= tolerance) or idle == ANCHOR_PATIENCE or not remaining:
                break
            anchor.leap(1.0)
            assign(prices.price, anchor.price)
            accuracy = max(PRICE_ACCURACY * min(loss, FIRST_GAP), tolerance)
        prices.anchored = False
        return self.inner.settle(exact, -math.inf)

    def _find_loss(self) -> float:
        """The log SINR that the highest overload costs. At the pace 1, the anchor then moves to the prices."""
        prices = self.inner.own_prices()
        slope = self.inner.uplink.power_slope()
        self.anchor.gain = prices.gain
        for k in range(len(prices.price)):
            self.anchor.load[k] = slope * prices.price[k]
        return slope * self.anchor.take_spending() / prices.sharpness

    def _find_unrest(self) -> float:
        """The same with the prices that fall. They cost nothing, but an answer's precoder depends on them."""
        largest = 0.0
        for excess in self.anchor.excess:
            largest = max(largest, abs(excess))
        return self.inner.uplink.power_slope() * largest / self.inner.own_prices().sharpness
