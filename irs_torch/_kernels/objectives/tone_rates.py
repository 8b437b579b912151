"""sum_m log(1 + |h_m|^2): the rate of one user with one antenna over many *tones*, as in OFDM.

A block of tones comes as one cascaded channel, with a tone in place of each antenna, so that the lanes run across them.
There is no power to share and nothing to invert. The answer's precoder and SINR mean nothing.
"""

import math

from numpy import float32

from ..._constants import TINY
from ..algebra import squared
from ..dual_uplink import DualUplink
from ..runtime.lanes import get
from ..runtime.records import DoubleMatrix, Matrix, Mutable
from .objective import Objective

ONE, HALF, TWELFTH = float32(1), float32(1 / 2), float32(1 / 12)


class ToneRates(Objective):
    reducible = False
    captured: Mutable[float] = 0.0  # sum_m SINR_m / (1 + SINR_m)

    def sensitivity(self, uplink: DualUplink) -> None:
        channel, captured = uplink.channel, float32(1e-30)
        for m in range(channel.shape[2]):
            captured += squared(get(channel, 0, m)) / (ONE + squared(get(channel, 0, m)))
        self.captured, uplink.multiplier[0] = float(captured), 1

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        """Each tone has its own power."""

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        self.sensitivity(uplink)
        channel, nats = uplink.channel, TINY
        for m in range(0, channel.shape[2], 4):
            excess = 0.0  # of a product of four 1 + SINR over 1, which saves three logarithms
            for tone in range(m, m + 4):
                excess += (1 + excess) * squared(get(channel, 0, tone))
            nats += math.log1p(excess)
        return math.log(nats)

    def rate(self, value: float) -> float:
        return math.exp(value)

    def rate_slope(self, uplink: DualUplink) -> float:
        return self.captured

    def find_slope(self, uplink: DualUplink) -> None:
        channel, slope, unit = uplink.channel, uplink.slope, float32(1 / self.captured)
        for m in range(channel.shape[2]):
            factor = unit / (ONE + squared(get(channel, 0, m)))
            slope[0, 0, m], slope[0, 1, m] = factor * channel[0, 0, m], factor * channel[0, 1, m]

    def gain(self, uplink: DualUplink, channel: Matrix, error: DoubleMatrix) -> float:
        before, nats = uplink.channel, float32(0)
        for m in range(before.shape[2]):
            old, new = squared(get(before, 0, m)), squared(get(channel, 0, m))
            ratio = (new - old) / (ONE + HALF * (new + old))
            nats += ratio + TWELFTH * ratio * ratio * ratio  # the logarithm's series, since a call would not vectorise
        return float(nats) / self.captured
