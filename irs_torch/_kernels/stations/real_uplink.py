"""The uplink in which the users really send, each under its own limit. The model's `RealUplink` has the formulas."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import LEAST_POWER, SHARPNESS
from ..algebra import squared
from ..dual_uplink import DualUplink, find_mse, normalise
from ..runtime.jit import inlined
from ..runtime.lanes import get
from ..runtime.records import Mutable, Reals
from ..sizes import Sizes
from .prices import Prices

FULL_LOAD = 1 - 1e-14  # The compiler may divide by way of a reciprocal, so the highest load need not be exactly 1.


class RealUplink(DualUplink):
    prices: Prices  # with each user's allowance, and a price for each or for none
    sharp: Mutable[bool] = False  # whether only the user at its limit counts, or all by their loads and any prices
    factor: Mutable[float] = 1.0  # the sum of a user's q at which its load is 1
    user_load: Reals  # [U L], of which the first U are used
    per_stream: Reals  # room, [U L]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        memory = {name: np.zeros(sizes.rows) for name in ("user_load", "per_stream")}
        return super().empty(sizes, prices=Prices.empty(sizes.budget.prices), **memory)

    def receive(self) -> None:
        allowance = self.prices.allowance
        anchor = self.prices.anchor
        streams = _streams(self)
        load = self.user_load
        normalise(self.power)
        self.factor = 0.0
        for u in range(len(allowance)):
            load[u] = _of_user(self.power, u, streams)
            self.factor = max(self.factor, load[u])
        if self.prices.anchored:
            mean = total = 0.0
            for u in range(len(anchor)):
                mean += anchor[u] * math.pow(load[u], SHARPNESS)
                total += anchor[u]
            self.factor = math.pow(mean / total, 1 / SHARPNESS)
        for u in range(len(allowance)):
            load[u] /= self.factor
        for s in range(len(self.power)):
            self.amplitude[s] = math.sqrt(allowance[s // streams] * self.power[s] / self.factor)
        find_mse(self)

    def find_balancing_multipliers(self) -> None:
        """A balancing objective has one stream for each user."""
        price = self.prices.anchor if self.prices.anchored else self.prices.price
        budget_slope = self.per_stream
        for u in range(len(self.power)):
            load = self.user_load[u]
            if self.sharp:
                budget_slope[u] = 0.0 if load < FULL_LOAD else 1.0
            else:
                budget_slope[u] = math.pow(load, SHARPNESS) * (price[u] if len(price) else 1.0)
        self.couple()
        self.decouple(budget_slope, self.multiplier)

    def find_cost(self, benefit: Reals, cost: Reals) -> None:
        """Below its limit a user's power is free. The price is what just stops it there."""
        streams = _streams(self)
        self.find_harm(cost)
        for u in range(len(self.prices.allowance)):
            gained = _of_user(benefit, u, streams)
            price = max(gained * self.user_load[u] - _of_user(cost, u, streams), LEAST_POWER * gained)
            _share_out(self, price, u, cost)

    def find_power_cost(self, cost: Reals) -> None:
        streams = _streams(self)
        for u in range(len(self.prices.allowance)):
            gained = lost = 0.0
            for s in range(u * streams, (u + 1) * streams):
                gained += self.multiplier[s] * self.mse[s] * self.captured[s]
                for v in range(len(cost)):
                    lost += squared(get(self.error, s, v)) * self.multiplier[v] if v != s else 0.0
                cost[s] = 0.0
            _share_out(self, max(gained - lost, LEAST_POWER * gained), u, cost)

    def cut_to_limits(self, power: Reals) -> None:
        streams = _streams(self)
        for u in range(len(self.prices.allowance)):
            excess = max(_of_user(power, u, streams) / self.factor, 1.0)
            for s in range(u * streams, (u + 1) * streams):
                power[s] /= excess


@inlined
def _streams(uplink: RealUplink) -> int:
    """L."""
    return len(uplink.power) // len(uplink.prices.allowance)


@inlined
def _of_user(per_stream: Reals, user: int, streams: int) -> float:
    total = 0.0
    for s in range(user * streams, (user + 1) * streams):
        total += per_stream[s]
    return total


@inlined
def _share_out(uplink: RealUplink, amount: float, user: int, per_stream: Reals) -> None:
    """Add it to the user's streams, in proportion to their q."""
    streams = _streams(uplink)
    unit = amount / _of_user(uplink.power, user, streams)
    for s in range(user * streams, (user + 1) * streams):
        per_stream[s] += unit * uplink.power[s]
