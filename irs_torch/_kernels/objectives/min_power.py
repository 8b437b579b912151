"""The least power at which SINR_u >= w_u: the share of the budget at which the balanced ratio is 1.

The log of the objective is -log(share). Where the whole budget is not enough, it is the log of that ratio, below 0.
Linearly dependent users soon gain nothing from more power, and the share then stops short of where rounding would rule.
"""

import math

from ..._constants import TINY
from ..runtime.jit import inlined
from ..uplink import Uplink, loading_slope, power_slope
from .max_min_sinr import MOST_NEWTON_STEPS, MaxMinSinr

LARGEST_OVERSHOOT = 3.0  # in log power. Where interference dominates, the SINR hardly grows with the power.
MOST_SPURIOUS = 0.1  # of the gain from more power, that may be due to the uplink's loading


class MinPower(MaxMinSinr):
    first_share: float = 1e-60  # from a high ceiling, where interference dominates, the power would fall only slowly

    def reallocate(self, uplink: Uplink, shrink: float) -> None:
        growth = 0.0
        for u in range(len(uplink.power)):
            uplink.power[u] *= self.weights[u] * uplink.mse[u] / uplink.captured[u]
            growth += uplink.power[u]
        uplink.share = _capped(uplink.share * growth)

    def allocate(self, uplink: Uplink, tolerance: float, floor: float) -> float:
        if floor > -math.inf:  # a setting that misses the targets at that power is worse
            uplink.share = _capped(math.exp(-floor))
        value = 0.0
        least = min(floor, 0.0)
        ceiling = 1.0  # of the share
        for remaining in range(MOST_NEWTON_STEPS, -1, -1):
            balanced = self.balance(uplink, tolerance, least)
            if balanced < least:
                return balanced - math.log(uplink.share)
            least = -math.inf
            slope = power_slope(uplink)
            spurious = loading_slope(uplink)
            if spurious > MOST_SPURIOUS * slope and remaining:
                # The true part of the slope falls as 1 / power, and the spurious part grows as the power.
                cut = math.sqrt(MOST_SPURIOUS * max(slope / spurious - 1, 0.0))
                ceiling = _capped(uplink.share * min(max(cut, 0.01), 0.5))
                uplink.share = ceiling
                continue
            if balanced <= 0 and uplink.share == ceiling:
                return balanced
            reach = abs(balanced) + LARGEST_OVERSHOOT
            saving = max(min(balanced / slope, reach), -reach)
            value = saving - math.log(uplink.share)
            if (abs(saving) < tolerance and value >= 0) or not remaining:
                break
            uplink.share = min(_capped(math.exp(-value)), ceiling)
        return value


@inlined
def _capped(share: float) -> float:
    return max(share, TINY) if share < 1 else 1.0  # also for a NaN
