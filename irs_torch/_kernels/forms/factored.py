"""The form H(x) = D + (G * x) F, in which a change of one element has rank one. See `rank_one.py`."""

import math
from typing import Self

import numpy as np

from ..._constants import TINY
from ..algebra import add_row, dot, multiply, read_row, squared, three_rows
from ..rank_one import Paths
from ..runtime.lanes import (
    WIDTH,
    conj,
    fma,
    get,
    load,
    load_part,
    put,
    split_matrix,
    store,
    times_j,
    total,
    zeros,
)
from ..runtime.records import LATER, Complexes2, DoubleMatrix, Integers, Matrix, Reals
from ..sizes import Sizes
from ..stations.station import Station
from .form import Form, Move

BLOCK = 32  # rows of F, which stay in the nearest cache


class Factored(Form):
    bs_irs: Complexes2 = LATER  # F, [N, M]
    irs_user: Complexes2 = LATER  # G, [U, N]
    paths: Paths  # F with rows of unit norm, and G transposed, scaled, and times those norms
    reflected: Matrix  # a block of `outgoing` times x, [BLOCK, U]
    exact_row: DoubleMatrix  # one row of the caller's F, [1, M]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(
            paths=Paths.empty(sizes.terms, sizes.rows, sizes.antennas),
            reflected=split_matrix(BLOCK, sizes.rows),
            exact_row=split_matrix(1, sizes.antennas, np.float64),
        )

    @staticmethod
    def common(same: frozenset[str]) -> set[str]:
        needs = {"incoming": {"bs_irs"}, "outgoing": {"bs_irs", "irs_user", "scale"}}
        return {"reflected", "exact_row"} | {name for name, needed in needs.items() if same >= needed}

    def load_path(self, n: int, term: int, scale: Reals, energy: Reals) -> None:
        row = self.exact_row
        read_row(self.bs_irs, n, row)
        norm = math.sqrt(dot(row, 0, row, 0, row).real)
        for column in range(0, row.shape[2], WIDTH):
            store(self.paths.incoming, term, column, fma(1 / norm if norm else 0.0, load(row, 0, column), zeros(row)))
        for u in range(len(scale)):
            path = self.irs_user[u, n] * (scale[u] * norm)
            put(self.paths.outgoing, term, u, path)
            energy[u] += squared(path)

    def add_path(self, n: int, x: complex, scale: Reals, channel: DoubleMatrix) -> None:
        read_row(self.bs_irs, n, self.exact_row)
        for u in range(len(scale)):
            add_row(channel, u, self.irs_user[u, n] * x * scale[u], self.exact_row, 0)

    def reflect(self, point: Matrix, terms: Integers, channel: Matrix) -> None:
        outgoing, reflected = self.paths.outgoing, self.reflected
        for first in range(0, len(terms), BLOCK):
            block = terms[first : first + BLOCK]
            for at in range(len(block)):
                for column in range(0, reflected.shape[2], WIDTH):
                    lanes = fma(get(point, 0, block[at]), load(outgoing, block[at], column), zeros(reflected))
                    store(reflected, at, column, lanes)
            multiply(reflected, self.paths.incoming, block, channel, True)

    def adjoint(self, slope: Matrix, terms: Integers, gradient: Matrix) -> None:
        outgoing, incoming = self.paths.outgoing, self.paths.incoming
        for first in range(0, len(terms), 3):
            i, j, k = three_rows(first, len(terms))
            i, j, k = terms[i], terms[j], terms[k]
            sum_a = sum_b = sum_c = zeros(slope)
            for column in range(0, slope.shape[2], WIDTH):
                a = b = c = zeros(slope)
                for part in range(2):  # leaves j G conj(slope)
                    a, b, c = times_j(a), times_j(b), times_j(c)
                    for u in range(len(slope)):
                        shared = load_part(slope, u, column, part)
                        a, b = fma(get(outgoing, i, u), shared, a), fma(get(outgoing, j, u), shared, b)
                        c = fma(get(outgoing, k, u), shared, c)
                sum_a = fma(a, load(incoming, i, column), sum_a)
                sum_b = fma(b, load(incoming, j, column), sum_b)
                sum_c = fma(c, load(incoming, k, column), sum_c)
            put(gradient, 0, i, total(times_j(conj(sum_a))))
            put(gradient, 0, j, total(times_j(conj(sum_b))))
            put(gradient, 0, k, total(times_j(conj(sum_c))))

    def probe(self, station: Station, term: int, curvature: float) -> tuple[complex, float]:
        return station.probe(self.paths, term)

    def score(self, station: Station, move: Move) -> float:
        return station.gain_of_move(move.after - move.before)

    def accept(self, station: Station, move: Move) -> None:
        delta = move.after - move.before
        if squared(delta) > TINY:  # two states may be the same in one entry
            station.take_move(delta, self.paths, move.entering)
