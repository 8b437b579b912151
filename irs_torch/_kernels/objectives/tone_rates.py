"""sum_m log(1 + p_m |h_m|^2): the rate of one user with one antenna over many *tones*, as in OFDM.

A block of tones comes as one cascaded channel, with a tone in place of each antenna, so that the lanes run across them.
There is nothing to invert. The answer's precoder and SINR mean nothing.
"""

import math
from typing import Any, Self

import numpy as np
from numpy import float32

from ..._constants import ENTRY_RESERVE, TINY, TONES
from ..algebra import squared
from ..dual_uplink import DualUplink
from ..runtime.lanes import get
from ..runtime.records import DoubleMatrix, Matrix, Mutable, Reals, Singles
from .objective import Objective

ONE, HALF, TWELFTH = float32(1), float32(1 / 2), float32(1 / 12)


class ToneRates(Objective):
    """Each tone has its own power, which counts as 1."""

    reducible = False
    power: Singles  # p, [TONES]
    captured: Mutable[float] = 0.0  # sum_m SINR_m / (1 + SINR_m)

    @classmethod
    def empty(cls, users: int, **given: Any) -> Self:
        return super().empty(users, power=np.zeros(TONES, float32), **given)

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        for m in range(TONES):
            self.power[m] = ONE

    def sensitivity(self, uplink: DualUplink) -> None:
        channel = uplink.channel
        power = self.power
        captured = float32(1e-30)
        for m in range(TONES):
            snr = power[m] * squared(get(channel, 0, m))
            captured += snr / (ONE + snr)
        self.captured = float(captured)
        uplink.multiplier[0] = 1

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        self.reallocate(uplink, 0.0)
        self.sensitivity(uplink)
        channel = uplink.channel
        power = self.power
        nats = TINY
        for m in range(0, TONES, 4):
            excess = 0.0  # of a product of four 1 + SINR over 1, which saves three logarithms
            for tone in range(m, m + 4):
                excess += (1 + excess) * power[tone] * squared(get(channel, 0, tone))
            nats += math.log1p(excess)
        return math.log(nats)

    def rate(self, value: float) -> float:
        return math.exp(value)

    def rate_slope(self, uplink: DualUplink) -> float:
        return self.captured

    def find_slope(self, uplink: DualUplink) -> None:
        channel, slope = uplink.channel, uplink.slope
        power = self.power
        unit = float32(1 / self.captured)
        for m in range(TONES):
            factor = unit * power[m] / (ONE + power[m] * squared(get(channel, 0, m)))
            slope[0, 0, m], slope[0, 1, m] = factor * channel[0, 0, m], factor * channel[0, 1, m]

    def gain(self, uplink: DualUplink, channel: Matrix, error: DoubleMatrix) -> float:
        before = uplink.channel
        power = self.power
        nats = float32(0)
        for m in range(TONES):
            old, new = power[m] * squared(get(before, 0, m)), power[m] * squared(get(channel, 0, m))
            ratio = (new - old) / (ONE + HALF * (new + old))
            nats += ratio + TWELFTH * ratio * ratio * ratio  # the logarithm's series, since a call would not vectorise
        return float(nats) / self.captured


class FilledToneRates(ToneRates):
    """The tones' powers water-fill the block's fraction of the budget."""

    ground: Reals  # 1 / |h_m|^2
    filled: Mutable[float] = 1.0  # the number of tones that have power

    @classmethod
    def empty(cls, users: int, **given: Any) -> Self:
        return super().empty(users, ground=np.zeros(TONES), **given)

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        channel = uplink.channel
        ground = self.ground
        lowest = math.inf
        for m in range(TONES):
            ground[m] = 1 / (squared(get(channel, 0, m)) + TINY)
            lowest = min(lowest, ground[m])
        depth = uplink.fraction  # of the water above the lowest ground. A level would lose it to rounding.
        for _ in range(TONES):
            water = uplink.fraction
            filled = 0.0
            for m in range(TONES):
                is_filled = ground[m] - lowest < depth
                water += ground[m] - lowest if is_filled else 0.0
                filled += 1.0 if is_filled else 0.0
            self.filled = filled
            if not water / filled < depth:
                break
            depth = water / filled
        reserve = shrink * ENTRY_RESERVE * uplink.fraction / TONES
        for m in range(TONES):
            self.power[m] = max(depth - (ground[m] - lowest), reserve)

    def noise_part(self, uplink: DualUplink) -> float:
        return 1.0

    def saturation(self, uplink: DualUplink) -> float:
        return self.captured / self.filled
