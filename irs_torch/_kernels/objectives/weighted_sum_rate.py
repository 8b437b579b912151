"""sum_u w_u log(1 + SINR_u), as in the model's `Wmmse`."""

import math
from typing import Any, Self

from ..._constants import CLEAR_GAIN, ENTRY_LEVEL, LEAST_POWER, MOST_SETS, PATIENCE, SET_UPDATES, SUM_RATE_RESERVE
from ..algebra import assign, squared
from ..runtime.lanes import get
from ..runtime.records import Reals
from ..uplink import Uplink
from .objective import Objective
from .user_selection import UserSelection


class WeightedSumRate(Objective):
    selection: UserSelection
    harm: Reals  # the rate that the others lose for each unit of log q_u
    wmmse_power: Reals  # WMMSE's next q, which never lowers the rate
    leap_power: Reals  # a next q with the same fixed points, which does not crawl at high SNR but may overshoot
    best_power: Reals  # of the sets of users that were tried

    @classmethod
    def empty(cls, users: int, **given: Any) -> Self:
        return super().empty(users, selection=UserSelection.empty(users), **given)

    def sensitivity(self, uplink: Uplink) -> None:
        for u in range(len(uplink.power)):
            uplink.multiplier[u] = self.weights[u] / uplink.mse[u]

    def reallocate(self, uplink: Uplink, shrink: float) -> None:
        users, spent = len(uplink.power), 0.0
        self._find_updates(uplink)
        for u in range(users):
            spent += self.wmmse_power[u]
        for u in range(users):
            uplink.power[u] = max(self.wmmse_power[u], spent * shrink * SUM_RATE_RESERVE / users)

    def allocate(self, uplink: Uplink, tolerance: float, floor: float) -> float:
        record, leapt = 0.0, False
        for remaining in range(int(-10 * math.log(tolerance)), -2, -1):
            uplink.receive()
            reached = self._sum_rate(uplink)
            leapt = not (leapt and reached < record)  # take back a leap that overshot
            if leapt:
                record = reached
                if self._find_updates(uplink) < tolerance or remaining <= 0:
                    break
            assign(uplink.power, self.leap_power if leapt else self.wmmse_power)
        self.find_multipliers(uplink)
        return math.log(record)

    def rate(self, value: float) -> float:
        return math.exp(value)

    def rate_slope(self, uplink: Uplink) -> float:
        slope = 0.0
        for u in range(len(uplink.power)):
            slope += self.weights[u] * uplink.captured[u]
        return slope

    def select_users(self, uplink: Uplink) -> None:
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

    def _sum_rate(self, uplink: Uplink) -> float:
        """In nats, after `receive`."""
        nats = 0.0
        for u in range(len(uplink.power)):
            nats += self.weights[u] * math.log1p(uplink.captured[u] / uplink.mse[u])
        return nats

    def _find_updates(self, uplink: Uplink) -> float:
        """Both next powers. Returns how far the present ones are from a fixed point."""
        power, captured, users = uplink.power, uplink.captured, len(uplink.power)
        benefits, harms, gap = 0.0, 0.0, 0.0
        self.sensitivity(uplink)
        for u in range(users):
            harm = 0.0
            for v in range(users):
                harm += squared(get(uplink.error, u, v)) * uplink.multiplier[v] if v != u else 0.0
            self.harm[u], benefits, harms = harm, benefits + self.weights[u] * captured[u], harms + harm
        price = max(benefits - harms, LEAST_POWER * benefits)
        for u in range(users):
            benefit, cost = self.weights[u] * captured[u], self.harm[u] + price * power[u]
            root = benefit / (benefit * captured[u] + cost * uplink.mse[u])
            self.wmmse_power[u] = max(power[u] * root * root, LEAST_POWER)
            entry = ENTRY_LEVEL / max(power[u], captured[u]) if benefit > cost else 0.0
            self.leap_power[u] = max(power[u] * max(benefit / cost, entry), LEAST_POWER)
            gap = max(gap, benefit / cost - 1, users * (cost - benefit) / benefits)  # a weak user may yet grow
        return gap

    def _try_sets(self, uplink: Uplink, rival: float) -> float:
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
                reached = self._sum_rate(uplink)
                if reached > best * CLEAR_GAIN:
                    best, idle = reached, 0
                    if reached > rival * CLEAR_GAIN:
                        assign(self.best_power, uplink.power)
            if idle >= PATIENCE or not changed:
                break
        return best
