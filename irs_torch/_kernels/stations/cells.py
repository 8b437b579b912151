"""Each cell has a dual uplink of its own, on its own columns of H, and hears all users:

    E_c = inv(I + S H_c inv(Q_c) H_c^H S)

A user's receiver and SINR are those in its own cell. Stations that serve all users together are one cell.
"""

from typing import Self

import numpy as np

from ..algebra import add_row, dot, invert
from ..rank_one import A, B, Paths, Probe, gain_of, probed, update_error
from ..runtime.jit import inlined
from ..runtime.lanes import WIDTH, aligned_zeros, get, load, put, split_matrix, store
from ..runtime.records import Complexes2, DoubleMatrices, DoubleMatrix, Integers, Matrix, Mutable, Part, Reals, Reals2
from ..sizes import Sizes
from .noise import Noise

LOADING = 1e-15  # less than the plain uplink's, since a low price multiplies the SNR


class Cells(Part):
    noise: Noise
    bounds: Integers  # the first antenna of each, and then M, [C + 1]
    cell_of: Integers  # each user, [U]
    channel: DoubleMatrix  # H, [U, M]
    whitened: DoubleMatrix  # H T, for the noise's whitener T
    moved: Mutable[bool] = False  # whether `whitened` and `errors` have followed moves, and the uplink has not
    errors: DoubleMatrices  # each E_c, [C, U, U]
    trial_errors: DoubleMatrices  # the same for the channel that was tried last
    multipliers: Reals2  # those of each cell's own users, and 0 for the others, [C, U]

    # Of the change of rank one that was probed last.
    row: DoubleMatrix  # f, [1, M]
    whitened_row: DoubleMatrix  # f T
    vectors: DoubleMatrices  # [C, 4, U]
    probes: Complexes2  # the fields of each cell's `Probe`, [C, 5]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        budget = sizes.budget
        users = sizes.rows
        bounds = np.cumsum([0, *((sizes.antennas,) if budget.cells is None else budget.antennas)])
        count = len(bounds) - 1

        def for_each_cell(rows: int) -> np.ndarray:
            return aligned_zeros((count, *split_matrix(rows, users).shape), np.float64)

        return cls(
            noise=Noise.empty(sizes),
            bounds=bounds,
            cell_of=np.array(budget.cells or [0] * users),
            channel=split_matrix(users, sizes.antennas, np.float64),
            whitened=split_matrix(users, sizes.antennas, np.float64),
            errors=for_each_cell(users),
            trial_errors=for_each_cell(users),
            multipliers=np.zeros((count, users)),
            row=split_matrix(1, sizes.antennas, np.float64),
            whitened_row=split_matrix(1, sizes.antennas, np.float64),
            vectors=for_each_cell(4),
            probes=np.zeros((count, len(Probe._fields)), complex),
        )

    def find_errors(self, amplitude: Reals, gram: DoubleMatrix, errors: DoubleMatrices) -> None:
        """For `channel` and the present Q. Each row of `gram` gets that of H inv(Q) H^H in its user's cell."""
        whitened = self.whitened
        self.noise.whiten(self.channel, whitened)
        for cell in range(len(errors)):
            error = errors[cell]
            for u in range(len(whitened)):
                for v in range(u + 1):
                    entry = _product(whitened, u, whitened, v, self.bounds, cell)
                    if self.cell_of[u] == cell:
                        put(gram, u, v, entry)
                    if self.cell_of[v] == cell:
                        put(gram, v, u, entry.conjugate())
                    entry *= amplitude[u] * amplitude[v]
                    put(error, v, u, entry.conjugate())
                    put(error, u, v, 1 + entry.real * (1 + LOADING) if u == v else entry)
            invert(error)

    def collect(self, error: DoubleMatrix) -> None:
        """Give each row of `error` that of E in its user's cell."""
        for u in range(len(error)):
            own = self.errors[self.cell_of[u]]
            for column in range(0, error.shape[2], WIDTH):
                store(error, u, column, load(own, u, column))

    def silence_others(self, beams: DoubleMatrix) -> None:
        """Leave each user's row only the antennas of its own cell."""
        for u in range(len(beams)):
            cell = self.cell_of[u]
            for m in range(self.bounds[cell]):
                put(beams, u, m, 0j)
            for m in range(self.bounds[cell + 1], self.bounds[-1]):
                put(beams, u, m, 0j)

    def take_multipliers(self, multiplier: Reals) -> None:
        for u in range(len(multiplier)):
            self.multipliers[self.cell_of[u], u] = multiplier[u]

    def trial_gain(self) -> float:
        gain = 0.0
        for u in range(len(self.cell_of)):
            cell = self.cell_of[u]
            fall = get(self.errors[cell], u, u).real - get(self.trial_errors[cell], u, u).real
            gain += self.multipliers[cell, u] * fall
        return gain

    def probe(self, amplitude: Reals, paths: Paths, term: int) -> tuple[complex, float]:
        """As `Station.probe`."""
        outgoing, incoming = paths.outgoing, paths.incoming
        row = self.row
        whitened_row = self.whitened_row
        for column in range(0, row.shape[2], WIDTH):
            store(row, 0, column, load(incoming, term, column))
        self.noise.whiten(row, whitened_row)
        gradient = 0j
        curvature = 0.0
        for cell in range(len(self.errors)):
            vectors = self.vectors[cell]
            for u in range(len(amplitude)):
                put(vectors, A, u, amplitude[u] * get(outgoing, term, u))
                put(vectors, B, u, amplitude[u] * _product(self.whitened, u, whitened_row, 0, self.bounds, cell))
            energy = _product(whitened_row, 0, whitened_row, 0, self.bounds, cell).real
            probe = probed(vectors, self.errors[cell], self.multipliers[cell], energy)
            _keep(probe, self.probes, cell)
            gradient += probe.gradient
            curvature += probe.curvature
        return gradient, curvature

    def score(self, delta: complex) -> float:
        gain = 0.0
        for cell in range(len(self.errors)):
            gain += gain_of(_kept(self.probes, cell), delta)
        return gain

    def accept(self, delta: complex, columns: Matrix, at: int) -> None:
        for u in range(len(self.channel)):
            add_row(self.whitened, u, delta * get(columns, at, u), self.whitened_row, 0)
        for cell in range(len(self.errors)):
            update_error(_kept(self.probes, cell), delta, self.vectors[cell], self.errors[cell])
        self.moved = True


@inlined
def _product(left: DoubleMatrix, i: int, right: DoubleMatrix, j: int, bounds: Integers, cell: int) -> complex:
    """left[i] @ conj(right[j]), over the antennas of one cell."""
    if len(bounds) == 2:
        return dot(left, i, right, j, left)
    total = 0j
    for m in range(bounds[cell], bounds[cell + 1]):
        total += get(left, i, m) * get(right, j, m).conjugate()
    return total


@inlined
def _keep(probe: Probe, probes: Complexes2, cell: int) -> None:
    probes[cell, 0] = probe.aa
    probes[cell, 1] = probe.bb
    probes[cell, 2] = probe.ab
    probes[cell, 3] = probe.gradient
    probes[cell, 4] = probe.curvature


@inlined
def _kept(probes: Complexes2, cell: int) -> Probe:
    return Probe(probes[cell, 0].real, probes[cell, 1].real, probes[cell, 2], probes[cell, 3], probes[cell, 4].real)
