"""The next set of served users to try, as in the model's `user_selection`, which has the formula."""

import math

from .._constants import KEY_BITS, LEAVING_CANDIDATES, TINY
from .algebra import squared
from .jit import routine
from .lanes import get
from .uplink import CAPTURED, MSE, POWER, SERVED, WEIGHT, Uplink
from .uplink import FIRST_SPARE as RATE_LEFT


@routine
def change_served(uplink: Uplink, count: int) -> bool:
    """After `receive`, go to the most promising set that is not among the `count` tried ones. Say if there is one."""
    table, users = uplink.table, len(uplink.gram)
    nobody, served, served_weight = users, 0, 0.0
    for u in range(users):
        served, served_weight = served + int(table[SERVED, u]), served_weight + table[SERVED, u] * table[WEIGHT, u]
    for u in range(users):
        table[RATE_LEFT, u] = _estimate(uplink, u, nobody, served_weight) if table[SERVED, u] else -math.inf
    best, best_leaving, best_entering = -math.inf, nobody, nobody
    for leaving in range(users + 1):
        if leaving != nobody and not _may_leave(uplink, leaving):
            continue
        for entering in range(users + 1):
            possible = not table[SERVED, entering] if entering != nobody else served > 1
            key = uplink.tried[count - 1] ^ _bit(leaving, users) ^ _bit(entering, users)
            for at in range(count):
                possible &= key != uplink.tried[at]
            rate = _estimate(uplink, leaving, entering, served_weight) if possible else -math.inf
            if rate > best:
                best, best_leaving, best_entering, uplink.tried[count] = rate, leaving, entering, key
    for u in range(users):
        if u == best_leaving or u == best_entering:  # noqa: SIM109 - a tuple is slow to compile
            table[SERVED, u] = 1 - table[SERVED, u]
    return best > -math.inf


@routine
def _bit(user: int, users: int) -> int:
    return 1 << user % KEY_BITS if user < users else 0


@routine
def _may_leave(uplink: Uplink, user: int) -> bool:
    missed_less = 0
    for u in range(len(uplink.gram)):
        missed_less += uplink.table[RATE_LEFT, u] > uplink.table[RATE_LEFT, user]
    return uplink.table[SERVED, user] > 0 and missed_less < LEAVING_CANDIDATES


@routine
def _estimate(uplink: Uplink, leaving: int, entering: int, served_weight: float) -> float:
    """The rate if user k is `leaving` and user j `entering`. Either may be U, which is no one."""
    error, table, users = uplink.error, uplink.table, len(uplink.gram)
    k, j = leaving % users, entering % users
    inverse_pivot, spent, growth = 0.0, 1.0, 1.0
    if leaving < users:
        inverse_pivot, spent = 1 / table[MSE, k], 1 - table[POWER, k]
    if entering < users:
        share = table[WEIGHT, j] / served_weight
        spent, growth = spent + share, share / table[POWER, j]
    relief = squared(get(error, j, k)) * inverse_pivot
    divisor = table[MSE, j] - relief + growth * (table[CAPTURED, j] + relief)
    nats, captured = 0.0, 0.0
    for u in range(users):
        if u == entering or (table[SERVED, u] and u != leaving):
            mse = table[MSE, u] - squared(get(error, u, k)) * inverse_pivot
            crosstalk = squared(get(error, u, j) - get(error, u, k) * get(error, k, j) * inverse_pivot)
            mse = max(mse / divisor if u == entering else mse + crosstalk * (growth - 1) / divisor, TINY)
            nats, captured = nats - table[WEIGHT, u] * math.log(mse), captured + table[WEIGHT, u] * (1 - mse)
    return nats - captured * math.log(max(spent, TINY))
