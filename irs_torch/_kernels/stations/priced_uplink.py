"""The dual uplink under prices, cells and errors of the channel, as in the model's `PricedUplink`.

Each row of `gram` and of `error` is that in its user's own cell, so neither is Hermitian.
"""

import math
from typing import Any, Self

import numpy as np

from ..._constants import LEAST_SLACK, ROUNDING_SLOPE, TINY
from ..algebra import copy, dot, invert, squared
from ..dual_uplink import DualUplink, times_error
from ..runtime.lanes import WIDTH, fma, get, load, put, split_matrix, store, zeros
from ..runtime.records import DoubleMatrix, Mutable, Reals, Reals2
from ..sizes import Sizes
from .cells import Cells
from .errors import find_let_through

STEEPEST = 1e15  # of a slope. Where there is next to no channel, it would overflow single precision.


class PricedUplink(DualUplink):
    cells: Cells
    room: DoubleMatrix  # for the whitened receivers, or the slope in double precision, [U, M]
    heard: Mutable[bool] = False  # whether the three below belong to the present E
    receivers: DoubleMatrix  # E S H inv(Q), [U, M]
    leakage: Reals2  # what receiver v hears of user u, but for its own signal, [U, U]
    noise_heard: Reals2  # what receiver v hears of each limit's price, [K, U]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        return super().empty(
            sizes,
            cells=Cells.empty(sizes),
            room=split_matrix(sizes.rows, sizes.antennas, np.float64),
            receivers=split_matrix(sizes.rows, sizes.antennas, np.float64),
            leakage=np.zeros((sizes.rows, sizes.rows)),
            noise_heard=np.zeros((len(sizes.budget.antennas), sizes.rows)),
        )

    def find_error(self, gram: DoubleMatrix, error: DoubleMatrix) -> None:
        """It sets `gram` too, which here depends on the powers and the prices."""
        cells = self.cells
        cells.noise.update(self.amplitude)
        cells.find_errors(self.amplitude, gram, cells.errors)
        cells.collect(error)
        cells.moved = False
        self.heard = False

    def find_receivers(self) -> None:
        times_error(self, self.cells.whitened, self.room)
        self.cells.noise.to_antennas(self.room, self.receivers)
        self.cells.silence_others(self.receivers)

    def write_receivers(self, channel: DoubleMatrix, receivers: DoubleMatrix) -> None:
        self.hear()
        copy(receivers, self.receivers)

    def hear(self) -> None:
        if self.heard:
            return
        self.heard = True
        self.find_receivers()
        noise = self.cells.noise
        leakage = self.leakage
        noise_heard = self.noise_heard
        users = len(leakage)
        find_let_through(noise.errors, self.receivers, noise.packed, leakage)
        for u in range(users):
            for v in range(users):
                leakage[u, v] *= self.amplitude[u] * self.amplitude[u]
                leakage[u, v] += squared(get(self.error, v, u)) if u != v else 0.0
        m = 0
        for k in range(len(noise_heard)):
            first = m
            while m < len(noise.limit_of) and noise.limit_of[m] == k:
                m += 1
            cost = noise.prices.price[k] / max(noise.prices.allowance[k], TINY)
            for v in range(users):
                energy = 0.0
                for antenna in range(first, m):
                    energy += squared(get(self.receivers, v, antenna))
                noise_heard[k, v] = cost * energy

    def noise_at(self, receiver: int) -> float:
        total = 0.0
        for k in range(len(self.noise_heard)):
            total += self.noise_heard[k, receiver]
        return total

    def couple(self) -> None:
        self.hear()
        coupling = self.coupling
        for v in range(len(coupling)):
            interference = 0.0
            for u in range(len(coupling)):
                put(coupling, u, v, -self.leakage[u, v])
                interference += self.leakage[u, v] if u != v else 0.0
            put(coupling, v, v, interference + max(self.noise_at(v), LEAST_SLACK * interference, TINY))
        invert(coupling)

    def find_power_change(self, fall: Reals, change: Reals) -> None:
        for u in range(len(change)):
            total = 0.0
            for v in range(len(fall)):
                total += get(self.coupling, v, u).real * fall[v]
            change[u] = total

    def find_harm(self, harm: Reals) -> None:
        self.hear()
        for u in range(len(harm)):
            total = 0.0
            for v in range(len(harm)):
                total += self.leakage[u, v] * self.multiplier[v]
            harm[u] = total

    def find_unexplained(self, user: int, unexplained: Reals) -> None:
        """E_uu in each receiver's own cell."""
        cells = self.cells
        for v in range(len(unexplained)):
            unexplained[v] = get(cells.errors[cells.cell_of[v]], user, user).real

    def write_error_in_cell(self, user: int, error: DoubleMatrix) -> None:
        copy(error, self.cells.errors[self.cells.cell_of[user]])

    def power_slope(self) -> float:
        self.hear()
        slope = 0.0
        for v in range(len(self.multiplier)):
            slope += self.multiplier[v] * max(self.noise_at(v), LEAST_SLACK * self.mse[v] * self.captured[v])
        return slope

    def loading_slope(self) -> float:
        return ROUNDING_SLOPE

    def find_loads(self) -> None:
        """For `Prices.take_spending`, after `find_multipliers`."""
        self.hear()
        load = self.cells.noise.prices.load
        for k in range(len(load)):
            total = 0.0
            for v in range(len(self.multiplier)):
                total += self.noise_heard[k, v] * self.multiplier[v]
            load[k] = total

    def find_slope(self) -> None:
        """S E^H diag(mu) E S H inv(Q)."""
        cells = self.cells
        if cells.moved:
            cells.collect(self.error)
        if cells.moved or not self.heard:
            self.find_receivers()
        cells.moved = False
        cells.take_multipliers(self.multiplier)
        exact = self.room
        energy = 0.0
        for u in range(len(exact)):
            for column in range(0, exact.shape[2], WIDTH):
                lanes = zeros(exact)
                for v in range(len(exact)):
                    factor = get(self.error, v, u).conjugate() * (self.amplitude[u] * self.multiplier[v])
                    lanes = fma(factor, load(self.receivers, v, column), lanes)
                store(exact, u, column, lanes)
            energy += dot(exact, u, exact, u, exact).real
        scale = STEEPEST / max(math.sqrt(energy), STEEPEST)
        for u in range(len(exact)):
            for column in range(0, exact.shape[2], WIDTH):
                store(self.slope, u, column, fma(scale, load(exact, u, column), zeros(exact)))
