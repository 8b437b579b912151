"""One user and one antenna, where there is nothing to invert, so that the lanes can run across the entries.

A block of such entries, or *tones*, comes as one cascaded channel of one user, with a tone in place of each antenna.
Its rate is sum_m log(1 + |h_m|^2). The answer's precoder and SINR mean nothing.
"""

import math

from numpy import float32

from .._constants import TINY
from .algebra import squared
from .cascaded import Cascaded, try_move
from .form import Move, score
from .jit import implements
from .lanes import get
from .uplink import FIRST_SPARE as WORTH
from .uplink import MULTIPLIER, Uplink, balance, find_slope, hopeless, rate, reallocate, sensitivity, worth

ONE, HALF, TWELFTH = float32(1), float32(1 / 2), float32(1 / 12)


class Tones(Cascaded):
    pass


class ToneRates(Uplink):
    pass


@implements(score, Tones)
def _score(form: Tones, uplink: Uplink, move: Move) -> float:
    try_move(form, uplink, move)
    before, after, nats = uplink.channel, form.channel, float32(0)
    for m in range(before.shape[2]):
        old, new = squared(get(before, 0, m)), squared(get(after, 0, m))
        ratio = (new - old) / (ONE + HALF * (new + old))
        nats += ratio + TWELFTH * ratio * ratio * ratio  # the logarithm's series, since a call would not vectorise
    return nats / uplink.table[WORTH, 0]


@implements(find_slope, ToneRates)
def _find_slope(uplink: Uplink) -> None:
    channel, slope, unit = uplink.channel, uplink.slope, float32(1 / uplink.table[WORTH, 0])
    for m in range(channel.shape[2]):
        factor = unit / (ONE + squared(get(channel, 0, m)))
        slope[0, 0, m], slope[0, 1, m] = factor * channel[0, 0, m], factor * channel[0, 1, m]


@implements(sensitivity, ToneRates)
def _sensitivity(uplink: Uplink) -> None:
    channel, captured = uplink.channel, float32(1e-30)
    for m in range(channel.shape[2]):
        captured += squared(get(channel, 0, m)) / (ONE + squared(get(channel, 0, m)))
    uplink.table[WORTH, 0], uplink.table[MULTIPLIER, 0] = captured, 1


@implements(balance, ToneRates)
def _balance(uplink: Uplink, tolerance: float, floor: float) -> float:
    sensitivity(uplink)
    channel, nats = uplink.channel, TINY
    for m in range(0, channel.shape[2], 4):
        excess = 0.0  # of a product of four 1 + SINR over 1, which saves three logarithms
        for tone in range(m, m + 4):
            excess += (1 + excess) * squared(get(channel, 0, tone))
        nats += math.log1p(excess)
    return math.log(nats)


@implements(rate, ToneRates)
def _rate(uplink: Uplink, value: float) -> float:
    return math.exp(value)


@implements(worth, ToneRates)
def _worth(uplink: Uplink) -> float:
    return uplink.table[WORTH, 0]


@implements(hopeless, ToneRates)
def _hopeless(uplink: Uplink, unreachable: int) -> bool:
    return unreachable > 0


@implements(reallocate, ToneRates)
def _reallocate(uplink: Uplink, shrink: float) -> None:
    """Each tone has its own power."""
