"""A price for each of several limits on the power, as in the model's `prices.py`, which has the formulas."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import (
    FASTER,
    FIRST_PACE,
    FLOOR_LOSS,
    FLOOR_PER_GAIN,
    HIGHEST_FLOOR,
    LARGEST_NEWTON_STEP,
    PRICE_PACE,
    SHARPNESS,
    SLOWER,
    TINY,
)
from ..runtime.records import LATER, Flags, Mutable, Part, Reals


class Prices(Part):
    allowance: Reals = LATER  # each limit's part of the budget, [K]
    price: Reals  # times the allowance, so that they sum to 1
    gain: Mutable[float] = 0.0  # the users' mean SNR under the whole budget
    floor: Mutable[float] = 0.0  # of a price, over its allowance
    load: Reals  # what is spent under each limit, over what it allows
    excess: Reals  # the log of that, or 0 where the price can fall no further
    rests: Flags  # whether it is such a price
    last_excess: Reals
    pace: Reals
    anchored: Mutable[bool] = False  # whether one smooth limit stands for all, as in `pricing.py`
    anchor: Reals  # of that limit
    sharpness: Mutable[float] = SHARPNESS

    @classmethod
    def empty(cls, limits: int, **given: Any) -> Self:
        names = "price", "load", "excess", "last_excess", "pace", "anchor"
        memory: dict[str, Any] = {name: np.zeros(limits) for name in names}
        return cls(rests=np.zeros(limits, bool), **memory, **given)

    def reset(self) -> None:
        """Every watt costs the same."""
        for k in range(len(self.price)):
            self.price[k] = max(self.allowance[k], TINY)

    def take_spending(self) -> float:
        """From `load`, which holds each limit's part of the uplink's `power_slope`. Returns the highest excess."""
        price = self.price
        excess = self.excess
        total = TINY
        for k in range(len(price)):
            total += self.load[k]
        self.floor = min(max(FLOOR_LOSS / total, FLOOR_PER_GAIN * self.gain), HIGHEST_FLOOR)
        mean = 0.0
        for k in range(len(price)):
            self.load[k] = max(self.load[k] / (total * price[k] * self.stretch(k)), TINY)
            rests = self.load[k] <= 1 and price[k] < 2 * self.least(k)
            self.rests[k] = rests
            excess[k] = 0.0 if rests else math.log(self.load[k])
            mean += price[k] * (1.0 if rests else self.load[k])
        offset = math.log(mean)
        highest = 0.0
        for k in range(len(price)):
            if excess[k]:
                excess[k] -= offset
            highest = max(highest, excess[k])
        return highest

    def stretch(self, limit: int) -> float:
        """A smooth limit allows more where a price is above its anchor."""
        return math.pow(self.price[limit] / self.anchor[limit], 1 / (self.sharpness - 1)) if self.anchored else 1.0

    def least(self, limit: int) -> float:
        return max(self.floor * self.allowance[limit], TINY)

    def drift(self) -> None:
        """The update within a joint step."""
        for k in range(len(self.price)):
            self.pace[k] = PRICE_PACE
        self._move()

    def begin_settling(self) -> None:
        for k in range(len(self.price)):
            self.pace[k] = FIRST_PACE
            self.last_excess[k] = 0.0

    def leap(self, least_pace: float) -> None:
        """The update for a channel that stands still: a price that keeps its direction gains pace."""
        for k in range(len(self.price)):
            excess = self.excess[k]
            pace = self.pace[k] * (FASTER if excess * self.last_excess[k] > 0 else SLOWER)
            self.pace[k] = max(min(pace, LARGEST_NEWTON_STEP / (abs(excess) + TINY)), least_pace)
            self.last_excess[k] = excess
        self._move()

    def _move(self) -> None:
        price = self.price
        total = 0.0
        for k in range(len(price)):
            step = self.pace[k] * self.excess[k]
            price[k] *= math.exp(max(min(step, LARGEST_NEWTON_STEP), -LARGEST_NEWTON_STEP))
            total += price[k]
        if not 0 < total < math.inf:
            self.reset()
            return
        for k in range(len(price)):
            price[k] = self.least(k) if self.rests[k] else max(price[k] / total, self.least(k))
