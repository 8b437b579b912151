"""The uplink in which the users really send, each under a limit of its own, as in the model's `RealUplink`.

`power` is in parts of each user's limit, up to a common factor: the highest is at its limit.
"""

import math
from typing import Any, Self

import numpy as np

from ..._constants import LEAST_POWER, SHARPNESS, TINY
from ..algebra import as_returned, dot, squared
from ..dual_uplink import DualUplink, find_mse, normalise
from ..objectives.objective import Objective
from ..runtime.lanes import get, put
from ..runtime.records import LATER, DoubleMatrix, Mutable, Reals
from ..sizes import Sizes
from ..station import Beams
from ..task import Answer
from .limited_station import LimitedStation


class RealUplink(DualUplink):
    allowance: Reals = LATER  # each user's part of the budget, [U]
    sharp: Mutable[bool] = False  # whether only the user at its limit has a price, or also those near theirs
    price: Reals  # [U]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        return super().empty(sizes, price=np.zeros(sizes.rows))

    def receive(self) -> None:
        normalise(self.power)
        self.highest_power = 0.0
        for u in range(len(self.power)):
            self.highest_power = max(self.highest_power, self.power[u])
        for u in range(len(self.power)):
            self.amplitude[u] = math.sqrt(self.allowance[u] * self.power[u] / self.highest_power)
        find_mse(self)

    def find_balancing_multipliers(self) -> None:
        for u in range(len(self.power)):
            load = self.power[u] / self.highest_power
            self.price[u] = (0.0 if load < 1 else 1.0) if self.sharp else math.pow(load, SHARPNESS)
        self.couple()
        self.decouple(self.price, self.multiplier)

    def find_cost(self, benefit: Reals, cost: Reals) -> None:
        """Below its limit a user's power is free. The price is what just stops it there."""
        self.find_harm(cost)
        for u in range(len(cost)):
            cost[u] = max(cost[u], benefit[u] * max(self.power[u] / self.highest_power, LEAST_POWER))


class ReceivingStation(LimitedStation):
    uplink: RealUplink

    @classmethod
    def empty(cls, sizes: Sizes, kind: type[Objective], **given: Any) -> Self:
        return super().empty(sizes, kind, uplink=RealUplink.empty(sizes))

    @staticmethod
    def paths_to_limits() -> dict[str, tuple[str, ...]]:
        return {"allowance": ("uplink",)}

    def settle(self, tolerance: float, floor: float) -> float:
        """The value is the true one. The multipliers also heed the users whom a move may bring to their limits."""
        self.uplink.sharp = True
        value = self.objective.allocate(self.uplink, tolerance, floor)
        self.uplink.sharp = False
        if value >= floor:
            self.objective.find_multipliers(self.uplink)
        return value

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """Each column of the precoder is a user's MMSE receiver, with the energy that this user sends."""
        uplink = self.uplink
        receivers = beams.streams
        sent = beams.stream_power
        users = len(channel)
        uplink.times_error(uplink.amplitude, channel, receivers)
        for u in range(users):
            energy = dot(receivers, u, receivers, u, receivers).real
            scale = uplink.amplitude[u] * math.sqrt(budget / energy) if energy > 0 else 0.0
            for m in range(len(answer.precoder)):
                answer.precoder[m, u] = as_returned(get(receivers, u, m).conjugate() * scale, single)
                put(receivers, u, m, answer.precoder[m, u].conjugate())
            sent[u] = dot(receivers, u, receivers, u, receivers).real
            answer.duals[u] = uplink.power[u]
        answer.duals[users] = 1.0
        for u in range(users):
            disturbance = budget * sent[u]
            for v in range(users):
                disturbance += sent[v] * squared(dot(channel, v, receivers, u, channel)) if v != u else 0.0
            answer.sinr[u] = sent[u] * squared(dot(channel, u, receivers, u, channel)) / max(disturbance, TINY)
