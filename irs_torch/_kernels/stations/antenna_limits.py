"""Limits for the antennas or the stations, cells, and errors of the channel. All three shape the uplink's noise."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import PRICE_PACE, PRICE_PATIENCE, TINY
from ..algebra import copy, dot
from ..objectives.objective import Objective
from ..rank_one import Paths
from ..runtime.records import DoubleMatrix, Matrix, Reals, Reals2
from ..sizes import Sizes
from ..task import Answer
from .errors import Errors, find_let_through
from .one_budget import add_move, downlink_sinr
from .priced_uplink import PricedUplink
from .prices import Prices
from .several_limits import SeveralLimits, price_rounds
from .station import Beams

PRICE_TOLERANCE = 0.25  # in tolerances of the powers, since an overload costs in the first order


class AntennaLimits(SeveralLimits):
    uplink: PricedUplink
    sinr: Reals  # that the downlink gets within its limits, [U]
    downlink_power: Reals  # p, [U]
    let_through: Reals2  # by each user's errors, of each beam, [U, U]
    best_round: Reals  # its state

    @classmethod
    def around(cls, objective: Objective, sizes: Sizes, errors: Errors, **given: Any) -> Self:
        users = sizes.rows
        return super().around(
            objective,
            sizes,
            errors,
            uplink=PricedUplink.empty(sizes),
            sinr=np.zeros(users),
            downlink_power=np.zeros(users),
            let_through=np.zeros((users, users)),
            best_round=np.zeros(sizes.state),
        )

    def own_prices(self) -> Prices:
        return self.uplink.cells.noise.prices

    def find_overload(self) -> float:
        self.uplink.find_loads()
        return self.own_prices().take_spending()

    def take_channel(self) -> None:
        copy(self.uplink.cells.channel, self.channel)
        self._measure_gain()

    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        copy(self.channel, channel)
        copy(self.uplink.cells.channel, channel)
        self._measure_gain()

    def _measure_gain(self) -> None:
        """Of the channel that was just taken, which brings its errors too."""
        self.uplink.cells.noise.errors = self.errors
        channel = self.uplink.cells.channel
        gain = 0.0
        for u in range(len(channel)):
            gain += dot(channel, u, channel, u, channel).real
        self.own_prices().gain = self.uplink.fraction * gain / len(channel)

    def probe(self, paths: Paths, term: int) -> tuple[complex, float]:
        """Each cell follows a move by itself."""
        return self.uplink.cells.probe(self.uplink.amplitude, paths, term)

    def gain_of_move(self, delta: complex) -> float:
        return self.uplink.cells.score(delta)

    def take_move(self, delta: complex, paths: Paths, term: int) -> None:
        add_move(self.channel, delta, paths, term)
        self.uplink.cells.accept(delta, paths.outgoing, term)

    def gain_of_channel(self, channel: Matrix) -> float:
        cells = self.uplink.cells
        copy(cells.channel, channel)
        cells.find_errors(self.uplink.amplitude, self.trial_error, cells.trial_errors)
        copy(cells.channel, self.channel)
        cells.noise.whiten(cells.channel, cells.whitened)
        return cells.trial_gain()

    def take_gain(self, channel: Matrix) -> None:
        cells = self.uplink.cells
        copy(self.channel, channel)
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
        prices = self.own_prices()
        if len(prices.price) == 1:
            return objective.allocate(uplink, tolerance, floor)
        rounds = price_rounds(tolerance)
        record = -math.inf
        idle = 0
        prices.begin_settling()
        for remaining in range(rounds, -1, -1):
            uplink.receive()
            if objective.upper_bound(uplink) < floor:
                return objective.upper_bound(uplink)
            imbalance = objective.imbalance(uplink)
            overload = self.find_overload()
            value = self._feasible_value()
            if imbalance < tolerance and overload < PRICE_TOLERANCE * tolerance:
                return value
            idle += 1
            if value > record or remaining == rounds:
                record = value
                idle = 0
                self.keep(self.best_round)
            if not remaining or idle == PRICE_PATIENCE:
                break
            prices.leap(PRICE_PACE)
            uplink.receive()
            objective.leap(uplink)
        self.restore(self.best_round)
        uplink.receive()
        objective.find_multipliers(uplink)
        return record

    def estimate(self, tolerance: float) -> float:
        """That at the settled prices, whose error then counts only in the second order.

        Under a smooth limit, a price answers its load `sharpness` times as much, and so needs it more exactly.
        """
        prices = self.own_prices()
        if len(prices.price) > 1:
            self.settle(tolerance / prices.sharpness if prices.anchored else tolerance, -math.inf)
        value = self.objective.allocate(self.uplink, tolerance, -math.inf)
        total = stretched = 0.0
        for k in range(len(prices.price)):
            total += prices.price[k]
            stretched += prices.price[k] * prices.stretch(k)
        # A smooth limit allows more than the budget which these prices merge.
        return value + self.uplink.power_slope() * math.log(stretched / total) * (1 - 1 / prices.sharpness)

    def _feasible_value(self) -> float:
        """Of the downlink with this uplink's SINRs, once it is scaled down to its tightest limit."""
        uplink = self.uplink
        power = self.downlink_power
        self.objective.find_downlink_power(uplink, power)
        prices = self.own_prices()
        price = prices.price
        total = highest = TINY
        for k in range(len(price)):
            spent = 0.0
            for v in range(len(power)):
                spent += uplink.noise_heard[k, v] * power[v]
            total += spent
            highest = max(highest, spent / (price[k] * prices.stretch(k)))
        for u in range(len(power)):
            disturbance = uplink.mse[u] * uplink.captured[u] * power[u] / total
            noise_part = min(uplink.power[u] / (disturbance + TINY), 1.0)
            self.sinr[u] = uplink.captured[u] / uplink.mse[u] / (1 + noise_part * (highest / total - 1))
        return self.objective.value(self.sinr)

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
        self.write_precoder(beams, highest, budget, single, answer.precoder)
        self.keep(answer.duals)

        find_let_through(self.errors, beams.streams, noise.packed, self.let_through)
        for u in range(users):
            disturbance = budget
            for v in range(users):
                disturbance += self.let_through[u, v]
            answer.sinr[u] = downlink_sinr(channel, beams.streams, u, disturbance)
