"""The worst user's SINR, as in the model's `Balancing`."""

import math

from .._constants import LARGEST_NEWTON_STEP
from .jit import implements, routine
from .uplink import (
    CAPTURED,
    MSE,
    MULTIPLIER,
    POWER,
    WEIGHT,
    Uplink,
    balance,
    couple,
    decoupled,
    hopeless,
    rate,
    reallocate,
    receive,
    sensitivity,
    weigh,
    worth,
)
from .uplink import FIRST_SPARE as LEVEL
from .uplink import SECOND_SPARE as STEP


class MaxMinSinr(Uplink):
    pass


@implements(hopeless, MaxMinSinr)
def _hopeless(uplink: Uplink, unreachable: int) -> bool:
    return unreachable > 0


@implements(sensitivity, MaxMinSinr)
def _sensitivity(uplink: Uplink) -> None:
    couple(uplink)
    for u in range(len(uplink.gram)):
        uplink.table[MULTIPLIER, u] = decoupled(uplink, u, POWER)


@implements(reallocate, MaxMinSinr)
def _reallocate(uplink: Uplink, shrink: float) -> None:
    table = uplink.table
    for u in range(len(uplink.gram)):
        table[POWER, u] *= table[WEIGHT, u] * table[MSE, u] / table[CAPTURED, u]


@implements(rate, MaxMinSinr)
def _rate(uplink: Uplink, value: float) -> float:
    return math.log1p(math.exp(value))


@implements(worth, MaxMinSinr)
def _worth(uplink: Uplink) -> float:
    table, mean = uplink.table, 0.0  # of SINR / (weight + SINR), in which the users agree once they are balanced
    for u in range(len(uplink.gram)):
        share = table[MULTIPLIER, u] * table[MSE, u] * table[CAPTURED, u]
        mean += share * table[CAPTURED, u] / (table[WEIGHT, u] * table[MSE, u] + table[CAPTURED, u])
    return mean


@implements(balance, MaxMinSinr)
def _balance(uplink: Uplink, tolerance: float, floor: float) -> float:
    table, balanced = uplink.table, 0.0
    for remaining in range(60, -1, -1):
        receive(uplink)
        lowest, highest, balanced = math.inf, -math.inf, 0.0
        for u in range(len(uplink.gram)):
            table[LEVEL, u] = math.log(table[CAPTURED, u] / (table[MSE, u] * table[WEIGHT, u]))
            lowest, highest = min(lowest, table[LEVEL, u]), max(highest, table[LEVEL, u])
        if highest < floor:  # the balanced SINR lies between the two
            return highest
        weigh(uplink)
        for u in range(len(uplink.gram)):
            balanced += table[MULTIPLIER, u] * table[MSE, u] * table[CAPTURED, u] * table[LEVEL, u]
        if highest - lowest < tolerance or not remaining:
            break
        _newton(uplink, balanced)
    return balanced


@routine
def _newton(uplink: Uplink, balanced: float) -> None:
    table, users, common, damping = uplink.table, len(uplink.gram), 0.0, 1.0
    for u in range(users):
        table[LEVEL, u] = table[MSE, u] * table[CAPTURED, u] * (balanced - table[LEVEL, u])
    for u in range(users):
        table[STEP, u] = decoupled(uplink, u, LEVEL)
        common += table[POWER, u] * table[STEP, u]
    for u in range(users):
        damping = max(damping, abs(table[STEP, u] - common) / LARGEST_NEWTON_STEP)
    for u in range(users):
        table[POWER, u] *= math.exp((table[STEP, u] - common) / damping)
