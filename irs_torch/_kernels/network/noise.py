"""The noise of the dual uplink under prices and errors of the channel, within each cell:

Q = diag(price / allowance) + sum_u q_u R_u,    R_u = diag(error_diagonal[u]) + error_dense[u]

It is used through a whitener T with T T^H = inv(Q). The inverse itself would lose twice as many digits.
"""

import math
from typing import Self

import numpy as np

from ..algebra import squared
from ..runtime.lanes import NARROW, WIDTH, fma, get, load, narrow_load, put, split_matrix, store, zeros
from ..runtime.records import LATER, DoubleMatrix, Integers, Part, Reals, Reals2
from ..sizes import Sizes
from .prices import Prices


class Noise(Part):
    prices: Prices
    error_diagonal: Reals2 = LATER  # [U or 0, M]
    error_dense: Reals2 = LATER  # Re + Im of each, which are its symmetric part and the rest, [U or 0, M M]
    limit_of: Integers  # each antenna, [M]
    apart: bool  # whether each limit is that of a cell
    weight: Reals  # T, if there are no dense errors and so it is diagonal, [M]
    whitener: DoubleMatrix  # or else T, [M or 0, M]
    adjoint: DoubleMatrix  # T^H
    packed: Reals  # room for a matrix in the form of `error_dense`, [M M or 0]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        budget = sizes.budget
        rows = sizes.antennas if budget.dense_errors else 0
        return cls(
            prices=Prices.empty(len(budget.antennas)),
            limit_of=np.repeat(np.arange(len(budget.antennas)), budget.antennas),
            apart=budget.cells is not None,
            weight=np.zeros(sizes.antennas),
            whitener=split_matrix(rows, sizes.antennas, np.float64),
            packed=np.zeros(rows * rows),
            adjoint=split_matrix(rows, sizes.antennas, np.float64),
        )

    def update(self, amplitude: Reals) -> None:
        """For these sqrt(q). It multiplies by the allowances and never divides, since one may be 0."""
        weight = self.weight
        allowance = self.prices.allowance
        price = self.prices.price
        variance = self.error_diagonal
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
        """T^H = inv(L) D, where L L^H = I + D (sum_u q_u error_dense[u]) D and D = diag(weight)."""
        matrix = self.whitener
        adjoint = self.adjoint
        dense = self.error_dense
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

    def add_errors(self, beams: DoubleMatrix, leakage: Reals2) -> None:
        """Add w_v^H R_u w_v to leakage[u, v], where row v of `beams` is w_v^H."""
        variance = self.error_diagonal
        dense = self.error_dense
        outer = self.packed
        antennas = len(self.weight)
        for v in range(len(beams)):
            for u in range(len(variance)):
                total = 0.0
                for m in range(antennas):
                    total += variance[u, m] * squared(get(beams, v, m))
                leakage[u, v] += total
            if not len(dense):
                continue
            for m in range(antennas):  # Re - Im of the beam's outer product
                own = get(beams, v, m)
                row = outer[m * antennas : (m + 1) * antennas]
                for n in range(antennas):
                    row[n] = (own.real - own.imag) * beams[v, 0, n] + (own.real + own.imag) * beams[v, 1, n]
            for u in range(len(dense)):
                total = 0.0
                for at in range(len(outer)):
                    total += dense[u, at] * outer[at]
                leakage[u, v] += max(total, 0.0)
