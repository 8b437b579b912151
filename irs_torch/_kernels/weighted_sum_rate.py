"""The weighted sum rate, as in the model's `Wmmse`."""

import math

from .._constants import LEAST_POWER, SUM_RATE_RESERVE
from .algebra import squared
from .jit import implements, routine
from .lanes import get
from .uplink import (
    CAPTURED,
    MSE,
    MULTIPLIER,
    POWER,
    WEIGHT,
    Uplink,
    balance,
    hopeless,
    rate,
    reallocate,
    receive,
    sensitivity,
    weigh,
    worth,
)
from .uplink import FIRST_SPARE as SAFE
from .uplink import SECOND_SPARE as BOLD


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
        table[BOLD, u] = max(table[POWER, u] * benefit / cost, LEAST_POWER)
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


@implements(balance, WeightedSumRate)
def _balance(uplink: Uplink, tolerance: float, floor: float) -> float:
    table, users, record, leapt = uplink.table, len(uplink.gram), 0.0, False
    for remaining in range(int(-10 * math.log(tolerance)), -2, -1):
        receive(uplink)
        reached = 0.0
        for u in range(users):
            reached += table[WEIGHT, u] * math.log1p(table[CAPTURED, u] / table[MSE, u])
        leapt = not (leapt and reached < record)  # take back a leap that overshot
        if leapt:
            record = reached
            if _find_updates(uplink) < tolerance or remaining <= 0:
                break
        for u in range(users):
            table[POWER, u] = table[BOLD if leapt else SAFE, u]
    weigh(uplink)
    return math.log(record)
