"""The weighted sum rate, as in the model's `Wmmse`."""

import math

from .._constants import CLEAR_GAIN, ENTRY_LEVEL, LEAST_POWER, MOST_SETS, PATIENCE, SET_UPDATES, SUM_RATE_RESERVE
from .algebra import squared
from .jit import implements, routine
from .lanes import get
from .uplink import (
    BEST_POWER,
    CAPTURED,
    MSE,
    MULTIPLIER,
    POWER,
    SERVED,
    WEIGHT,
    Uplink,
    balance,
    hopeless,
    rate,
    reallocate,
    receive,
    select_users,
    sensitivity,
    weigh,
    worth,
)
from .uplink import FIRST_SPARE as SAFE
from .uplink import SECOND_SPARE as BOLD
from .user_selection import change_served


class WeightedSumRate(Uplink):
    pass


@implements(hopeless, WeightedSumRate)
def _hopeless(uplink: Uplink, unreachable: int) -> bool:
    return unreachable == len(uplink.gram)


@implements(sensitivity, WeightedSumRate)
def _sensitivity(uplink: Uplink) -> None:
    for u in range(len(uplink.gram)):
        uplink.table[MULTIPLIER, u] = uplink.table[WEIGHT, u] / uplink.table[MSE, u]


@routine
def _find_updates(uplink: Uplink) -> float:
    """WMMSE's next powers, and a bold leap with the same fixed points. Returns how far from those the powers are."""
    table, users, benefits, harms, gap = uplink.table, len(uplink.gram), 0.0, 0.0, 0.0
    sensitivity(uplink)
    for u in range(users):
        harm = 0.0
        for v in range(users):
            harm += squared(get(uplink.error, u, v)) * table[MULTIPLIER, v] if v != u else 0.0
        table[BOLD, u], benefits, harms = harm, benefits + table[WEIGHT, u] * table[CAPTURED, u], harms + harm
    price = max(benefits - harms, LEAST_POWER * benefits)
    for u in range(users):
        benefit, cost = table[WEIGHT, u] * table[CAPTURED, u], table[BOLD, u] + price * table[POWER, u]
        root = benefit / (benefit * table[CAPTURED, u] + cost * table[MSE, u])
        table[SAFE, u] = max(table[POWER, u] * root * root, LEAST_POWER)
        entry = ENTRY_LEVEL / max(table[POWER, u], table[CAPTURED, u]) if benefit > cost else 0.0
        table[BOLD, u] = max(table[POWER, u] * max(benefit / cost, entry), LEAST_POWER)
        gap = max(gap, benefit / cost - 1, users * (cost - benefit) / benefits)  # however weak, a user may yet grow
    return gap


@implements(reallocate, WeightedSumRate)
def _reallocate(uplink: Uplink, shrink: float) -> None:
    table, users, spent = uplink.table, len(uplink.gram), 0.0
    _find_updates(uplink)
    for u in range(users):
        spent += table[SAFE, u]
    for u in range(users):
        table[POWER, u] = max(table[SAFE, u], spent * shrink * SUM_RATE_RESERVE / users)


@implements(rate, WeightedSumRate)
def _rate(uplink: Uplink, value: float) -> float:
    return math.exp(value)


@implements(worth, WeightedSumRate)
def _worth(uplink: Uplink) -> float:
    slope = 0.0
    for u in range(len(uplink.gram)):
        slope += uplink.table[WEIGHT, u] * uplink.table[CAPTURED, u]
    return slope


@routine
def _sum_rate(uplink: Uplink) -> float:
    """In nats, after `receive`."""
    nats = 0.0
    for u in range(len(uplink.gram)):
        nats += uplink.table[WEIGHT, u] * math.log1p(uplink.table[CAPTURED, u] / uplink.table[MSE, u])
    return nats


@implements(select_users, WeightedSumRate)
def _select_users(uplink: Uplink) -> None:
    table, users, strongest, highest = uplink.table, len(uplink.gram), 0, 0.0
    for u in range(users):
        alone = table[WEIGHT, u] * math.log1p(get(uplink.gram, u, u).real)
        strongest, highest = (u, alone) if alone > highest else (strongest, highest)
        table[BEST_POWER, u] = 1
    best = 0.0
    for start in range(2):
        for u in range(users):
            table[SERVED, u] = start == 0 or u == strongest
        best = max(best, _try_sets(uplink, best))
    for u in range(users):
        table[POWER, u] = table[BEST_POWER, u]


@routine
def _try_sets(uplink: Uplink, rival: float) -> float:
    """Search from the served users, and return the best rate. Its powers are kept if it beats the `rival` one."""
    table, users, best, idle = uplink.table, len(uplink.gram), 0.0, 0
    uplink.tried[0] = 0
    for count in range(1, MOST_SETS + 1):
        served_weight = 0.0
        for u in range(users):
            served_weight += table[SERVED, u] * table[WEIGHT, u]
        for u in range(users):
            table[POWER, u] = max(table[SERVED, u] * table[WEIGHT, u] / served_weight, LEAST_POWER)
        receive(uplink)
        changed, idle = change_served(uplink, count), idle + 1
        for updates in range(SET_UPDATES + 1):
            if updates:
                _find_updates(uplink)
                for u in range(users):
                    table[POWER, u] = table[BOLD, u]
                receive(uplink)
            reached = _sum_rate(uplink)
            if reached > best * CLEAR_GAIN:
                best, idle = reached, 0
                if reached > rival * CLEAR_GAIN:
                    for u in range(users):
                        table[BEST_POWER, u] = table[POWER, u]
        if idle >= PATIENCE or not changed:
            break
    return best


@implements(balance, WeightedSumRate)
def _balance(uplink: Uplink, tolerance: float, floor: float) -> float:
    table, users, record, leapt = uplink.table, len(uplink.gram), 0.0, False
    for remaining in range(int(-10 * math.log(tolerance)), -2, -1):
        receive(uplink)
        reached = _sum_rate(uplink)
        leapt = not (leapt and reached < record)  # take back a leap that overshot
        if leapt:
            record = reached
            if _find_updates(uplink) < tolerance or remaining <= 0:
                break
        for u in range(users):
            table[POWER, u] = table[BOLD if leapt else SAFE, u]
    weigh(uplink)
    return math.log(record)
