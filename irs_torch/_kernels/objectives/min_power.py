"""The least power at which SINR_u >= w_u: the fraction of the budget at which the balanced ratio is 1.

The log of the objective is -log(fraction). Where the whole budget is not enough, it is the log of that ratio, below 0.
Linearly dependent users soon gain nothing from more power, and the fraction then stops before rounding rules.
"""

import math

from ..._constants import FIRST_FRACTION, LARGEST_OVERSHOOT, MOST_SPURIOUS, TINY
from ..dual_uplink import DualUplink
from ..runtime.jit import inlined
from .max_min_sinr import MOST_NEWTON_STEPS, MaxMinSinr


class MinPower(MaxMinSinr):
    first_fraction: float = FIRST_FRACTION

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        growth = 0.0
        for u in range(len(uplink.power)):
            uplink.power[u] *= self.weights[u] * uplink.mse[u] / uplink.captured[u]
            growth += uplink.power[u]
        uplink.fraction = _capped(uplink.fraction * growth)

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        if floor > -math.inf:  # a setting that misses the targets at that power is worse
            uplink.fraction = _capped(math.exp(-floor))
        value = 0.0
        least = min(floor, 0.0)
        ceiling = 1.0  # of the fraction
        for remaining in range(MOST_NEWTON_STEPS, -1, -1):
            balanced = self.balance(uplink, tolerance, least)
            if balanced < least:
                return balanced - math.log(uplink.fraction)
            least = -math.inf
            slope = uplink.power_slope()
            spurious = uplink.loading_slope()
            if spurious > MOST_SPURIOUS * slope and remaining:
                # The true part of the slope falls as 1 / power, and the spurious part grows as the power.
                cut = math.sqrt(MOST_SPURIOUS * max(slope / spurious - 1, 0.0))
                ceiling = _capped(uplink.fraction * min(max(cut, 0.01), 0.5))
                uplink.fraction = ceiling
                continue
            if balanced <= 0 and uplink.fraction == ceiling:
                return balanced
            reach = abs(balanced) + LARGEST_OVERSHOOT
            saving = max(min(balanced / slope, reach), -reach)
            value = saving - math.log(uplink.fraction)
            if (abs(saving) < tolerance and value >= 0) or not remaining:
                break
            uplink.fraction = min(_capped(math.exp(-value)), ceiling)
        return value


@inlined
def _capped(fraction: float) -> float:
    return max(fraction, TINY) if fraction < 1 else 1.0  # also for a NaN
