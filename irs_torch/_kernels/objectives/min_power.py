"""The least power at which SINR_u >= w_u: the share of the budget at which the balanced ratio is 1.

The log of the objective is -log(share). Where the whole budget is not enough, it is the log of that ratio, below 0.
"""

import math

from ..._constants import TINY
from ..runtime.jit import inlined
from ..uplink import Uplink, power_slope
from .max_min_sinr import MOST_NEWTON_STEPS, MaxMinSinr

LARGEST_OVERSHOOT = 3.0  # in log power. Where interference dominates, the SINR hardly grows with the power.


class MinPower(MaxMinSinr):
    first_share: float = 1e-60  # from a high ceiling, where interference dominates, the power would fall only slowly
    least_value: float = -1e-8  # a log SINR may miss its target by rounding

    def reallocate(self, uplink: Uplink, shrink: float) -> None:
        growth = 0.0
        for u in range(len(uplink.power)):
            uplink.power[u] *= self.weights[u] * uplink.mse[u] / uplink.captured[u]
            growth += uplink.power[u]
        uplink.share = _capped(uplink.share * growth)

    def allocate(self, uplink: Uplink, tolerance: float, floor: float) -> float:
        if floor > -math.inf:  # a setting that misses the targets at that power is worse
            uplink.share = _capped(math.exp(-floor))
        value, least = 0.0, min(floor, 0.0)
        for remaining in range(MOST_NEWTON_STEPS, -1, -1):
            balanced = self.balance(uplink, tolerance, least)
            if balanced < least or (balanced <= 0 and uplink.share == 1):
                return balanced - math.log(uplink.share)
            reach = abs(balanced) + LARGEST_OVERSHOOT
            saving = max(min(balanced / power_slope(uplink), reach), -reach)
            value, least = saving - math.log(uplink.share), -math.inf
            if (abs(saving) < tolerance and value >= 0) or not remaining:
                break
            uplink.share = _capped(math.exp(-value))
        return value


@inlined
def _capped(share: float) -> float:
    return max(share, TINY) if share < 1 else 1.0  # also for a NaN
