"""sum_u w_u log(1 + SINR_u), as in the model's `Wmmse`."""

import math
from typing import Any, Self

from ..._constants import (
    CLEAR_GAIN,
    ENTRY_LEVEL,
    LEAST_POWER,
    MOST_SETS,
    PATIENCE,
    SET_UPDATES,
    SUM_RATE_RESERVE,
    SWITCHED_OFF,
)
from ..algebra import assign
from ..dual_uplink import DualUplink, sum_rate
from ..runtime.lanes import get
from ..runtime.records import Reals
from .objective import Objective
from .user_selection import UserSelection


class WeightedSumRate(Objective):
    needs_every_user: bool = False
    selection: UserSelection
    benefit: Reals  # the rate that user u gains for each unit of log q_u
    cost: Reals  # what the others lose by it, and the price of the power
    wmmse_power: Reals  # WMMSE's next q, which never lowers the rate
    leap_power: Reals  # a next q with the same fixed points, which does not crawl at high SNR but may overshoot
    best_power: Reals  # of the sets of users that were tried

    @classmethod
    def empty(cls, users: int, **given: Any) -> Self:
        return super().empty(users, selection=UserSelection.empty(users), **given)

    def sensitivity(self, uplink: DualUplink) -> None:
        for u in range(len(uplink.power)):
            uplink.multiplier[u] = self.weights[u] / uplink.mse[u]

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        users, spent = len(uplink.power), 0.0
        self._find_updates(uplink)
        for u in range(users):
            spent += self.wmmse_power[u]
        for u in range(users):
            uplink.power[u] = max(self.wmmse_power[u], spent * shrink * SUM_RATE_RESERVE / users)

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        record, leapt = 0.0, False
        for remaining in range(int(-10 * math.log(tolerance)), -2, -1):
            uplink.receive()
            reached = sum_rate(uplink, self.weights)
            leapt = not (leapt and reached < record)  # take back a leap that overshot
            if leapt:
                record = reached
                if self._gap(uplink, self._find_updates(uplink)) < tolerance or remaining <= 0:
                    break
                if self.of_streams and remaining % 3 == 0:
                    self._fill_water(uplink)
            assign(uplink.power, self.leap_power if leapt else self.wmmse_power)
        self.find_multipliers(uplink)
        return math.log(record)

    def value(self, sinr: Reals) -> float:
        nats = 0.0
        for u in range(len(sinr)):
            nats += self.weights[u] * math.log1p(sinr[u])
        return math.log(nats)

    def imbalance(self, uplink: DualUplink) -> float:
        gap = self._gap(uplink, self._find_updates(uplink))
        self.find_multipliers(uplink)
        return gap

    def leap(self, uplink: DualUplink) -> None:
        self._find_updates(uplink)
        assign(uplink.power, self.leap_power)

    def rate(self, value: float) -> float:
        return math.exp(value)

    def rate_slope(self, uplink: DualUplink) -> float:
        slope = 0.0
        for u in range(len(uplink.power)):
            slope += self.weights[u] * uplink.captured[u]
        return slope

    def select_users(self, uplink: DualUplink) -> None:
        """From two starts: all users, and the strongest alone."""
        users, strongest, highest = len(uplink.power), 0, 0.0
        for u in range(users):
            alone = self.weights[u] * math.log1p(get(uplink.gram, u, u).real)
            strongest, highest = (u, alone) if alone > highest else (strongest, highest)
            self.best_power[u] = 1
        best = 0.0
        for start in range(2):
            for u in range(users):
                self.selection.served[u] = start == 0 or u == strongest
            best = max(best, self._try_sets(uplink, best))
        assign(uplink.power, self.best_power)

    def _find_updates(self, uplink: DualUplink) -> float:
        """Both next powers. Returns the served users' benefit over their cost: 1, but for those who are off."""
        power = uplink.power
        captured = uplink.captured
        self.sensitivity(uplink)
        for u in range(len(power)):
            self.benefit[u] = self.weights[u] * captured[u]
        uplink.find_cost(self.benefit, self.cost)
        served_benefits = served_costs = 0.0
        for u in range(len(power)):
            benefit = self.benefit[u]
            cost = self.cost[u]
            root = benefit / (benefit * captured[u] + cost * uplink.mse[u])
            self.wmmse_power[u] = max(power[u] * root * root, LEAST_POWER)
            entry = ENTRY_LEVEL / max(power[u], captured[u]) if benefit > cost else 0.0
            self.leap_power[u] = max(power[u] * max(benefit / cost, entry), LEAST_POWER)
            if power[u] > SWITCHED_OFF:
                served_benefits += benefit
                served_costs += cost
        uplink.cut_to_limits(self.wmmse_power)
        uplink.cut_to_limits(self.leap_power)
        return served_benefits / served_costs

    def _gap(self, uplink: DualUplink, ratio: float) -> float:
        """How far the powers are from a fixed point, at which each served user has this `ratio` of benefit to cost."""
        users, benefits, gap = len(uplink.power), self.rate_slope(uplink), 0.0
        for u in range(users):
            benefit, cost = self.weights[u] * uplink.captured[u], self.cost[u] * ratio
            gap = max(gap, benefit / cost - 1)  # a weak user may yet grow
            if uplink.power[u] > SWITCHED_OFF:
                gap = max(gap, users * (cost - benefit) / benefits)
        return gap

    def _fill_water(self, uplink: DualUplink) -> None:
        """Make the leap water-filling at the present costs. It is exact for one user's streams, however weak."""
        power, leap_power, level = uplink.power, self.leap_power, math.inf
        for _ in range(len(power) + 1):
            water, width = 1.0, 0.0
            for u in range(len(power)):
                own_width = self.weights[u] * power[u] / self.cost[u]
                floor = power[u] * uplink.mse[u] / uplink.captured[u]
                leap_power[u] = max(level * own_width - floor, LEAST_POWER)
                if leap_power[u] > LEAST_POWER:
                    water, width = water + floor, width + own_width
            if not water / width < level:
                return
            level = water / width

    def _try_sets(self, uplink: DualUplink, rival: float) -> float:
        """Search from the served users, and return the best rate. Its powers are kept if it beats the `rival` one."""
        best, idle = 0.0, 0
        for count in range(1, MOST_SETS + 1):
            self.selection.share_power(uplink, self.weights)
            changed, idle = self.selection.change_served(uplink, self.weights, count), idle + 1
            for updates in range(SET_UPDATES + 1):
                if updates:
                    self._find_updates(uplink)
                    assign(uplink.power, self.leap_power)
                    uplink.receive()
                reached = sum_rate(uplink, self.weights)
                if reached > best * CLEAR_GAIN:
                    best, idle = reached, 0
                    if reached > rival * CLEAR_GAIN:
                        assign(self.best_power, uplink.power)
            if idle >= PATIENCE or not changed:
                break
        return best
