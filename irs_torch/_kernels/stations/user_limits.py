"""A limit for each user of the real uplink."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import BALANCING_PACE, SHARPNESS, TINY
from ..algebra import assign, dot, squared
from ..dual_uplink import normalise
from ..objectives.objective import Objective
from ..runtime.lanes import get
from ..runtime.records import DoubleMatrix, Reals
from ..sizes import Sizes
from ..task import Answer
from .errors import Errors
from .prices import Prices
from .real_uplink import RealUplink
from .several_limits import SeveralLimits
from .station import Beams


class UserLimits(SeveralLimits):
    uplink: RealUplink
    power_before: Reals  # an update, [U L]

    @classmethod
    def around(cls, objective: Objective, sizes: Sizes, errors: Errors, **given: Any) -> Self:
        return super().around(
            objective, sizes, errors, uplink=RealUplink.empty(sizes), power_before=np.zeros(sizes.rows)
        )

    def own_prices(self) -> Prices:
        return self.uplink.prices

    def update(self, shrink: float) -> None:
        """A whole update would throw all weight from one user to another, and the surface would swing between them."""
        power = self.uplink.power
        assign(self.power_before, power)
        self.objective.reallocate(self.uplink, shrink)
        if self.objective.needs_every_user:
            for u in range(len(power)):
                power[u] = self.power_before[u] * math.pow(power[u] / self.power_before[u], BALANCING_PACE)

    def find_overload(self) -> float:
        prices = self.uplink.prices
        self._weigh_loads(prices.price, self.uplink.power_slope(), prices.load)
        return prices.take_spending()

    def estimate(self, tolerance: float) -> float:
        """Under a smooth limit, the prices follow from the loads."""
        prices = self.uplink.prices
        value = self.objective.allocate(self.uplink, tolerance, -math.inf)
        if prices.anchored:
            self._weigh_loads(prices.anchor, 1.0, prices.price)
        return value

    def _weigh_loads(self, weights: Reals, total: float, shares: Reals) -> None:
        """Share out the `total` by weights times load^SHARPNESS. It also measures the gain for the prices' floor."""
        uplink = self.uplink
        uplink.prices.gain = 0.0
        for u in range(len(shares)):
            uplink.prices.gain += get(uplink.gram, u, u).real / len(shares)
            shares[u] = weights[u] * math.pow(uplink.user_load[u], SHARPNESS)
        normalise(shares)
        for u in range(len(shares)):
            shares[u] = max(shares[u] * total, TINY)

    def settle(self, tolerance: float, floor: float) -> float:
        """The value is the true one. The multipliers also heed the users whom a move may bring to their limits."""
        self.uplink.sharp = True
        value = self.objective.allocate(self.uplink, tolerance, floor)
        self.uplink.sharp = False
        if value >= floor:
            self.objective.find_multipliers(self.uplink)
        return value

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """Each column of the precoder is a stream's MMSE receiver, with the energy that this stream sends."""
        uplink = self.uplink
        receivers = beams.streams
        sent = beams.stream_power
        users = len(channel)
        uplink.write_receivers(channel, receivers)
        for u in range(users):
            energy = dot(receivers, u, receivers, u, receivers).real
            sent[u] = uplink.amplitude[u] * uplink.amplitude[u] / energy if energy > 0 else 0.0
        self.write_precoder(beams, 1.0, budget, single, answer.precoder)
        for u in range(users):
            sent[u] = dot(receivers, u, receivers, u, receivers).real
        for u in range(users):
            disturbance = budget * sent[u]
            for v in range(users):
                disturbance += sent[v] * squared(dot(channel, v, receivers, u, channel)) if v != u else 0.0
            answer.sinr[u] = sent[u] * squared(dot(channel, u, receivers, u, channel)) / max(disturbance, TINY)
        if len(answer.duals):
            self.keep(answer.duals)
