"""The form H(x) = D + (G * x) F, in which a change of one element has rank one. See `rank_one.py`."""

import math
from typing import Self

import numpy as np

from ..._constants import TINY
from ..algebra import add_row, dot, multiply, read_row, squared, three_rows
from ..rank_one import EA, EB, A, B, Probe, gain_of, probed, update_error
from ..runtime.jit import inlined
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
from ..runtime.records import LATER, Complexes2, DoubleMatrix, Integers, Matrix, Mutable, Reals
from ..sizes import Sizes
from ..station import BaseStation
from .form import Form, Move

BLOCK = 32  # rows of F, which stay in the nearest cache


class Factored(Form):
    bs_irs: Complexes2 = LATER  # F, [N, M]
    irs_user: Complexes2 = LATER  # G, [U, N]
    incoming: Matrix  # F with rows of unit norm, [N, M]
    outgoing: Matrix  # G transposed, scaled, and times those norms, [N, U]
    reflected: Matrix  # a block of `outgoing` times x, [BLOCK, U]
    exact_row: DoubleMatrix  # one row of the caller's F, [1, M]

    # The `Probe` of the term that was probed last.
    vectors: DoubleMatrix  # a, b, E a and E b, [4, U]
    aa: Mutable[float] = 0.0
    bb: Mutable[float] = 0.0
    ab: Mutable[complex] = 0j
    gradient: Mutable[complex] = 0j
    curvature: Mutable[float] = 0.0

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(
            incoming=split_matrix(sizes.terms, sizes.antennas),
            outgoing=split_matrix(sizes.terms, sizes.rows),
            reflected=split_matrix(BLOCK, sizes.rows),
            exact_row=split_matrix(1, sizes.antennas, np.float64),
            vectors=split_matrix(4, sizes.rows, np.float64),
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
            store(self.incoming, term, column, fma(1 / norm if norm else 0.0, load(row, 0, column), zeros(row)))
        for u in range(len(scale)):
            path = self.irs_user[u, n] * (scale[u] * norm)
            put(self.outgoing, term, u, path)
            energy[u] += squared(path)

    def add_path(self, n: int, x: complex, scale: Reals, channel: DoubleMatrix) -> None:
        read_row(self.bs_irs, n, self.exact_row)
        for u in range(len(scale)):
            add_row(channel, u, self.irs_user[u, n] * x * scale[u], self.exact_row, 0)

    def reflect(self, point: Matrix, terms: Integers, channel: Matrix) -> None:
        outgoing, reflected = self.outgoing, self.reflected
        for first in range(0, len(terms), BLOCK):
            block = terms[first : first + BLOCK]
            for at in range(len(block)):
                for column in range(0, reflected.shape[2], WIDTH):
                    lanes = fma(get(point, 0, block[at]), load(outgoing, block[at], column), zeros(reflected))
                    store(reflected, at, column, lanes)
            multiply(reflected, self.incoming, block, channel, True)

    def adjoint(self, slope: Matrix, terms: Integers, gradient: Matrix) -> None:
        outgoing, incoming = self.outgoing, self.incoming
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

    def probe(self, station: BaseStation, term: int, curvature: float) -> tuple[complex, float]:
        uplink = station.uplink
        outgoing, incoming = self.outgoing, self.incoming
        vectors = self.vectors
        channel = uplink.channel
        amplitude = uplink.amplitude
        if uplink.combined:
            for row in range(len(channel)):  # the places of E a and E b are still free
                put(vectors, EA, row, get(outgoing, term, row))
                put(vectors, EB, row, dot(channel, row, incoming, term, incoming))
            uplink.combiners.combine_row(vectors, EA, amplitude, A)
            uplink.combiners.combine_row(vectors, EB, amplitude, B)
        else:
            for u in range(len(channel)):
                put(vectors, A, u, amplitude[u] * get(outgoing, term, u))
                put(vectors, B, u, amplitude[u] * dot(channel, u, incoming, term, incoming))
        self.aa, self.bb, self.ab, self.gradient, self.curvature = probed(vectors, uplink.error, uplink.multiplier, 1.0)
        return self.gradient, self.curvature

    def score(self, station: BaseStation, move: Move) -> float:
        return gain_of(_last_probe(self), move.after - move.before)

    def accept(self, station: BaseStation, move: Move) -> None:
        outgoing, incoming = self.outgoing, self.incoming
        channel = station.uplink.channel
        term = move.entering
        delta = move.after - move.before
        if not squared(delta) > TINY:  # two states may be the same in one entry
            return
        for u in range(len(channel)):
            add_row(channel, u, delta * get(outgoing, term, u), incoming, term)
        update_error(_last_probe(self), delta, self.vectors, station.uplink.error)


@inlined
def _last_probe(form: Factored) -> Probe:
    return Probe(form.aa, form.bb, form.ab, form.gradient, form.curvature)
