"""The noise of the dual uplink under prices and errors of the channel, within each cell:

Q = diag(price / allowance) + sum_u q_u R_u

It is used through a whitener T with T T^H = inv(Q). The inverse itself would lose twice as many digits.
"""

import math
from typing import Self

import numpy as np

from ..runtime.lanes import NARROW, WIDTH, fma, get, load, narrow_load, put, split_matrix, store, zeros
from ..runtime.records import LATER, DoubleMatrix, Integers, Mutable, Part, Reals
from ..sizes import Sizes
from .errors import Errors, room_for_dense
from .prices import Prices


class Noise(Part):
    prices: Prices
    errors: Mutable[Errors] = LATER  # those of the base station, which come with each channel
    limit_of: Integers  # each antenna, [M]
    apart: bool  # whether each limit is that of a cell
    weight: Reals  # T, if there are no dense errors and so it is diagonal, [M]
    whitener: DoubleMatrix  # or else T, [M or 0, M]
    adjoint: DoubleMatrix  # T^H
    packed: Reals  # room for a matrix in the form of `Errors.dense`, [M M or 0]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        budget = sizes.budget
        rows = sizes.antennas if "dense" in budget.errors else 0
        return cls(
            prices=Prices.empty(len(budget.antennas)),
            limit_of=np.repeat(np.arange(len(budget.antennas)), budget.antennas),
            apart=budget.cells is not None,
            weight=np.zeros(sizes.antennas),
            whitener=split_matrix(rows, sizes.antennas, np.float64),
            packed=room_for_dense(sizes),
            adjoint=split_matrix(rows, sizes.antennas, np.float64),
        )

    def update(self, amplitude: Reals) -> None:
        """For these sqrt(q). It multiplies by the allowances and never divides, since one may be 0."""
        weight = self.weight
        allowance = self.prices.allowance
        price = self.prices.price
        variance = self.errors.diagonal
        limit_of = self.limit_of
        for m in range(len(weight)):
            error = 0.0
            for u in range(len(variance)):
                error += amplitude[u] * amplitude[u] * variance[u, m]
            own = allowance[limit_of[m]]
            weight[m] = math.sqrt(own / (price[limit_of[m]] + own * error))
        if len(self.whitener):
            self._factor(amplitude)

    def _factor(self, amplitude: Reals) -> None:
        """T^H = inv(L) D, where L L^H = I + D (sum_u q_u dense[u]) D and D = diag(weight)."""
        matrix = self.whitener
        adjoint = self.adjoint
        dense = self.errors.dense
        weight = self.weight
        antennas = len(weight)
        total = self.packed
        for at in range(len(total)):
            total[at] = 0.0
        for u in range(len(dense)):
            power = amplitude[u] * amplitude[u]
            for at in range(len(total)):
                total[at] += power * dense[u, at]
        for m in range(antennas):
            for n in range(m + 1):
                error = 0j
                if not self.apart or self.limit_of[m] == self.limit_of[n]:
                    below, above = total[m * antennas + n], total[n * antennas + m]
                    error = complex(0.5 * (below + above), 0.5 * (below - above))
                error *= weight[m] * weight[n]
                put(matrix, n, m, error.conjugate())
                put(matrix, m, n, 1 + error.real if m == n else error)
                put(adjoint, n, m, 0j)
                put(adjoint, m, n, weight[m] if m == n else 0.0)
        for k in range(antennas):
            pivot = max(get(matrix, k, k).real, 1.0)
            for m in range(k + 1, antennas):
                factor = get(matrix, m, k) * (-1 / pivot)
                for column in range(k - k % NARROW, antennas, NARROW):
                    store(
                        matrix, m, column, fma(factor, narrow_load(matrix, k, column), narrow_load(matrix, m, column))
                    )
                for column in range(0, k + 1, NARROW):
                    lanes = fma(factor, narrow_load(adjoint, k, column), narrow_load(adjoint, m, column))
                    store(adjoint, m, column, lanes)
            scale = 1 / math.sqrt(pivot)
            for n in range(k + 1):
                put(adjoint, k, n, get(adjoint, k, n) * scale)
        for m in range(antennas):
            for n in range(antennas):
                put(matrix, m, n, get(adjoint, n, m).conjugate())

    def whiten(self, source: DoubleMatrix, target: DoubleMatrix) -> None:
        """target = source T."""
        self._multiply(source, self.whitener, target)

    def to_antennas(self, source: DoubleMatrix, target: DoubleMatrix) -> None:
        """target = source T^H."""
        self._multiply(source, self.adjoint, target)

    def _multiply(self, source: DoubleMatrix, matrix: DoubleMatrix, target: DoubleMatrix) -> None:
        weight = self.weight
        for row in range(len(source)):
            if not len(matrix):
                for part in range(2):
                    for m in range(len(weight)):
                        target[row, part, m] = source[row, part, m] * weight[m]
                continue
            for column in range(0, source.shape[2], WIDTH):
                lanes = zeros(target)
                for m in range(len(matrix)):
                    lanes = fma(get(source, row, m), load(matrix, m, column), lanes)
                store(target, row, column, lanes)
