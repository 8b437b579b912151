"""A tabu search over the sets of served users, as in the model's `user_selection`, which has the formula."""

import math
from typing import Self

import numpy as np

from ..._constants import KEY_BITS, LEAST_POWER, LEAVING_CANDIDATES, MOST_SETS, TINY
from ..algebra import squared
from ..dual_uplink import DualUplink
from ..runtime.jit import inlined
from ..runtime.lanes import get
from ..runtime.records import Flags, Integers, Mutable, Part, Reals


class UserSelection(Part):
    served: Flags  # [U]
    served_weight: Mutable[float] = 0.0  # the sum of their weights
    rate_left: Reals  # if this user leaves, [U]
    tried: Integers  # a key for each set so far, with a bit for each user who differs from the first set

    @classmethod
    def empty(cls, users: int) -> Self:
        return cls(served=np.zeros(users, bool), rate_left=np.zeros(users), tried=np.zeros(MOST_SETS + 1, np.int64))

    def share_power(self, uplink: DualUplink, weights: Reals) -> None:
        """Among the served users, in proportion to their weights."""
        total = 0.0
        for u in range(len(weights)):
            total += self.served[u] * weights[u]
        for u in range(len(weights)):
            uplink.power[u] = max(self.served[u] * weights[u] / total, LEAST_POWER)
        self.served_weight = total
        uplink.receive()

    def change_served(self, uplink: DualUplink, weights: Reals, count: int) -> bool:
        """After `share_power`, go to the most promising set not among the `count` tried. Say if there is one."""
        served, tried, users = self.served, self.tried, len(weights)
        nobody, served_users = users, 0
        for u in range(users):
            served_users += served[u]
            self.rate_left[u] = self._estimate(uplink, weights, u, nobody) if served[u] else -math.inf
        best, best_leaving, best_entering = -math.inf, nobody, nobody
        for leaving in range(users + 1):
            if leaving != nobody and not self._may_leave(leaving):
                continue
            for entering in range(users + 1):
                possible = not served[entering] if entering != nobody else served_users > 1
                key = tried[count - 1] ^ _bit(leaving, users) ^ _bit(entering, users)
                for at in range(count):
                    possible &= key != tried[at]
                rate = self._estimate(uplink, weights, leaving, entering) if possible else -math.inf
                if rate > best:
                    best, best_leaving, best_entering, tried[count] = rate, leaving, entering, key
        if best_leaving != nobody:
            served[best_leaving] = False
        if best_entering != nobody:
            served[best_entering] = True
        return best > -math.inf

    def _may_leave(self, user: int) -> bool:
        missed_less = 0
        for u in range(len(self.served)):
            missed_less += self.rate_left[u] > self.rate_left[user]
        return self.served[user] and missed_less < LEAVING_CANDIDATES

    def _estimate(self, uplink: DualUplink, weights: Reals, leaving: int, entering: int) -> float:
        """The rate if user k is `leaving` and user j `entering`. Either may be U, which is no one."""
        error, users = uplink.error, len(weights)
        k, j = leaving % users, entering % users
        inverse_pivot, spent, growth = 0.0, 1.0, 1.0
        if leaving < users:
            inverse_pivot, spent = 1 / uplink.mse[k], 1 - uplink.power[k]
        if entering < users:
            entering_power = weights[j] / self.served_weight
            spent += entering_power
            growth = entering_power / uplink.power[j]
        relief = squared(get(error, j, k)) * inverse_pivot
        divisor = uplink.mse[j] - relief + growth * (uplink.captured[j] + relief)
        nats, captured = 0.0, 0.0
        for u in range(users):
            if u == entering or (self.served[u] and u != leaving):
                mse = uplink.mse[u] - squared(get(error, u, k)) * inverse_pivot
                crosstalk = squared(get(error, u, j) - get(error, u, k) * get(error, k, j) * inverse_pivot)
                mse = max(mse / divisor if u == entering else mse + crosstalk * (growth - 1) / divisor, TINY)
                nats, captured = nats - weights[u] * math.log(mse), captured + weights[u] * (1 - mse)
        return nats - captured * math.log(max(spent, TINY))


@inlined
def _bit(user: int, users: int) -> int:
    return 1 << user % KEY_BITS if user < users else 0
