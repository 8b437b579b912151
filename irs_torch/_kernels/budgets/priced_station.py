"""The base station under limits for its antennas or stations, or with errors of the channel: the prices follow q."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import MOST_PRICE_ROUNDS, PRICE_PATIENCE, TINY
from ..algebra import assign, copy, dot, squared
from ..network.cells import Cells
from ..objectives.objective import Objective
from ..runtime.records import DoubleMatrix, Matrix, Reals, Reals2
from ..sizes import Sizes
from ..station import Allocations, Beams
from ..task import Answer
from .limited_station import LimitedStation
from .priced_uplink import PricedUplink

PRICE_TOLERANCE = 0.25  # in tolerances of the powers, since an overload costs in the first order
ROUNDS_PER_NEPER = 3.0  # of the tolerance, at most, within the search
FINAL = 1e-6  # a tolerance below this is that of an answer


class PricedStation(LimitedStation):
    uplink: PricedUplink
    sinr: Reals  # that the downlink gets within its limits, [U]
    downlink_power: Reals  # p, [U]
    error_heard: Reals2  # [U, U]
    record_power: Reals  # of the best round so far
    record_price: Reals
    chosen_price: Reals  # with the best set of users so far

    @classmethod
    def empty(cls, sizes: Sizes, kind: type[Objective], **given: Any) -> Self:
        users = sizes.rows
        return super().empty(
            sizes,
            kind,
            uplink=PricedUplink.empty(sizes),
            error_heard=np.zeros((users, users)),
            **{name: np.zeros(users) for name in ("sinr", "downlink_power", "record_power")},
            **{name: np.zeros(len(sizes.budget.antennas)) for name in ("record_price", "chosen_price")},
        )

    @staticmethod
    def optional_parts(sizes: Sizes) -> list[type]:
        return [Cells]

    @staticmethod
    def paths_to_limits() -> dict[str, tuple[str, ...]]:
        noise = "uplink", "cells", "noise"
        return {"allowance": (*noise, "prices"), "error_diagonal": noise, "error_dense": noise}

    def begin(self) -> None:
        self.uplink.reset(self.objective.first_fraction)
        self.uplink.cells.noise.prices.reset()

    def take_channel(self) -> None:
        copy(self.uplink.cells.channel, self.uplink.channel)
        self._measure_gain()

    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        copy(self.uplink.cells.channel, channel)
        self._measure_gain()

    def _measure_gain(self) -> None:
        channel = self.uplink.cells.channel
        gain = 0.0
        for u in range(len(channel)):
            gain += dot(channel, u, channel, u, channel).real
        self.uplink.cells.noise.prices.gain = self.uplink.fraction * gain / len(channel)

    def after_step(self) -> None:
        prices = self.uplink.cells.noise.prices
        if len(prices.price) > 1:
            self.uplink.find_loads()
            prices.take_spending()
            prices.drift()

    def gain(self, channel: Matrix, error: DoubleMatrix) -> float:
        cells = self.uplink.cells
        copy(cells.channel, channel)
        cells.find_errors(self.uplink.amplitude, error, cells.trial_errors)
        copy(cells.channel, self.uplink.channel)
        cells.noise.whiten(cells.channel, cells.whitened)
        return cells.trial_gain()

    def accept(self, channel: Matrix, error: DoubleMatrix) -> None:
        cells = self.uplink.cells
        copy(self.uplink.channel, channel)
        copy(cells.channel, channel)
        cells.noise.whiten(cells.channel, cells.whitened)
        cells.moved = True
        for cell in range(len(cells.errors)):
            copy(cells.errors[cell], cells.trial_errors[cell])
        self.find_slope()

    def settle(self, tolerance: float, floor: float) -> float:
        """One leap of the prices and one of the powers in turn. The value is that of a precoder within the limits."""
        objective = self.objective
        uplink = self.uplink
        prices = uplink.cells.noise.prices
        if len(prices.price) == 1:
            return objective.allocate(uplink, tolerance, floor)
        rounds = MOST_PRICE_ROUNDS if tolerance < FINAL else int(-ROUNDS_PER_NEPER * math.log(tolerance))
        record = -math.inf
        idle = 0
        prices.begin_settling()
        for remaining in range(rounds, -1, -1):
            uplink.receive()
            if objective.upper_bound(uplink) < floor:
                return objective.upper_bound(uplink)
            imbalance = objective.imbalance(uplink)
            uplink.find_loads()
            overload = prices.take_spending()
            value = self._feasible_value()
            if imbalance < tolerance and overload < PRICE_TOLERANCE * tolerance:
                return value
            idle += 1
            if value > record or remaining == rounds:
                record = value
                idle = 0
                assign(self.record_power, uplink.power)
                assign(self.record_price, prices.price)
            if not remaining or idle == PRICE_PATIENCE:
                break
            prices.leap()
            uplink.receive()
            objective.leap(uplink)
        assign(uplink.power, self.record_power)
        assign(prices.price, self.record_price)
        uplink.receive()
        objective.find_multipliers(uplink)
        return record

    def _feasible_value(self) -> float:
        """Of the downlink with this uplink's SINRs, once it is scaled down to its tightest limit."""
        uplink = self.uplink
        power = self.downlink_power
        self.objective.find_downlink_power(uplink, power)
        price = uplink.cells.noise.prices.price
        total = highest = TINY
        for k in range(len(price)):
            spent = 0.0
            for v in range(len(power)):
                spent += uplink.noise_heard[k, v] * power[v]
            total += spent
            highest = max(highest, spent / price[k])
        for u in range(len(power)):
            disturbance = uplink.mse[u] * uplink.captured[u] * power[u] / total
            noise_part = min(uplink.power[u] / (disturbance + TINY), 1.0)
            self.sinr[u] = uplink.captured[u] / uplink.mse[u] / (1 + noise_part * (highest / total - 1))
        return self.objective.value(self.sinr)

    def start_from(self, power: Reals) -> None:
        assign(self.uplink.power, power)
        self.uplink.cells.noise.prices.reset()

    def choose(self) -> None:
        assign(self.chosen_power, self.uplink.power)
        assign(self.chosen_price, self.uplink.cells.noise.prices.price)

    def return_to_chosen(self) -> None:
        assign(self.uplink.power, self.chosen_power)
        assign(self.uplink.cells.noise.prices.price, self.chosen_price)

    def keep(self, kept: Allocations, entry: int) -> None:
        assign(kept.power[entry], self.uplink.power)
        assign(kept.price[entry], self.uplink.cells.noise.prices.price)

    def restore(self, kept: Allocations, entry: int) -> None:
        assign(self.uplink.power, kept.power[entry])
        assign(self.uplink.cells.noise.prices.price, kept.price[entry])

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """The beams are the uplink's receivers, scaled down to the tightest limit."""
        uplink = self.uplink
        noise = uplink.cells.noise
        price = noise.prices.price
        users = len(channel)
        uplink.couple()
        uplink.decouple(uplink.power, beams.stream_power)
        copy(beams.streams, uplink.receivers)
        highest = TINY
        for k in range(len(price)):
            spent = 0.0
            for v in range(users):
                beams.stream_power[v] = max(beams.stream_power[v], TINY)
                spent += uplink.noise_heard[k, v] * beams.stream_power[v]
            highest = max(highest, spent / price[k])
            answer.duals[users + k] = price[k]
        self.write_precoder(beams, highest, budget, single, answer.precoder)

        for u in range(users):
            answer.duals[u] = uplink.power[u]
            for v in range(users):
                self.error_heard[u, v] = 0.0
        noise.add_errors(beams.streams, self.error_heard)
        for u in range(users):
            disturbance = budget
            for v in range(users):
                disturbance += self.error_heard[u, v]
                disturbance += squared(dot(channel, u, beams.streams, v, channel)) if v != u else 0.0
            answer.sinr[u] = squared(dot(channel, u, beams.streams, u, channel)) / disturbance
