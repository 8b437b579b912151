"""min_u SINR_u / w_u, as in the model's `Balancing`. At the best powers all users have the same ratio."""

import math

from ..._constants import LARGEST_NEWTON_STEP
from ..algebra import assign
from ..dual_uplink import DualUplink
from ..runtime.records import Reals
from .objective import Objective

MOST_NEWTON_STEPS = 60


class MaxMinSinr(Objective):
    level: Reals  # log(SINR_u / w_u)
    shortfall: Reals  # the fall of each E_uu that would balance the users
    step: Reals  # in log q

    def sensitivity(self, uplink: DualUplink) -> None:
        uplink.find_balancing_multipliers()

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        for u in range(len(uplink.power)):
            uplink.power[u] *= self.weights[u] * uplink.mse[u] / uplink.captured[u]

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        return self.balance(uplink, tolerance, floor)

    def balance(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        """`allocate` at the present fraction of the budget."""
        level, balanced = self.level, 0.0
        for remaining in range(MOST_NEWTON_STEPS, -1, -1):
            uplink.receive()
            lowest, highest, balanced = math.inf, -math.inf, 0.0
            for u in range(len(level)):
                level[u] = math.log(uplink.captured[u] / (uplink.mse[u] * self.weights[u]))
                lowest, highest = min(lowest, level[u]), max(highest, level[u])
            if highest < floor:  # the balanced SINR lies between the two
                return highest
            self.find_multipliers(uplink)
            for u in range(len(level)):
                balanced += uplink.multiplier[u] * uplink.mse[u] * uplink.captured[u] * level[u]
            if highest - lowest < tolerance or not remaining:
                break
            self._newton_step(uplink, balanced)
        return balanced

    def _newton_step(self, uplink: DualUplink, balanced: float) -> None:
        """A damped step of the powers that brings every level to the `balanced` one."""
        power, step, common, damping = uplink.power, self.step, 0.0, 1.0
        for u in range(len(power)):
            self.shortfall[u] = uplink.mse[u] * uplink.captured[u] * (balanced - self.level[u])
        uplink.find_power_change(self.shortfall, step)
        for u in range(len(power)):
            common += power[u] * step[u]
        for u in range(len(power)):
            damping = max(damping, abs(step[u] - common) / LARGEST_NEWTON_STEP)
        for u in range(len(power)):
            power[u] *= math.exp((step[u] - common) / damping)

    def value(self, sinr: Reals) -> float:
        worst = math.inf
        for u in range(len(sinr)):
            worst = min(worst, sinr[u] / self.weights[u])
        return math.log(worst)

    def imbalance(self, uplink: DualUplink) -> float:
        self.find_multipliers(uplink)
        lowest, highest = math.inf, 0.0
        for u in range(len(uplink.power)):
            ratio = uplink.captured[u] / (uplink.mse[u] * self.weights[u])
            lowest, highest = min(lowest, ratio), max(highest, ratio)
        return highest / lowest - 1

    def leap(self, uplink: DualUplink) -> None:
        self.find_multipliers(uplink)
        balanced = 0.0
        for u in range(len(self.level)):
            self.level[u] = math.log(uplink.captured[u] / (uplink.mse[u] * self.weights[u]))
            balanced += uplink.multiplier[u] * uplink.mse[u] * uplink.captured[u] * self.level[u]
        self._newton_step(uplink, balanced)

    def upper_bound(self, uplink: DualUplink) -> float:
        highest = 0.0
        for u in range(len(uplink.power)):
            highest = max(highest, uplink.captured[u] / (uplink.mse[u] * self.weights[u]))
        return math.log(highest)

    def find_downlink_power(self, uplink: DualUplink, power: Reals) -> None:
        assign(power, uplink.multiplier)

    def saturation(self, uplink: DualUplink) -> float:
        return self.rate_slope(uplink)

    def rate(self, value: float) -> float:
        return math.log1p(math.exp(value))

    def rate_slope(self, uplink: DualUplink) -> float:
        mean = 0.0  # of SINR / (weight + SINR), in which the users agree once they are balanced
        for u in range(len(uplink.power)):
            mse, captured = uplink.mse[u], uplink.captured[u]
            mean += uplink.multiplier[u] * mse * captured * captured / (self.weights[u] * mse + captured)
        return mean
