"""The form H(x) = D + (G * x) F.

A change delta of element n changes A by rank 2. With a = S G[:, n] and b = S H conj(F[n]), for |F[n]| = 1,

    A' = A + delta a b^H + conj(delta) b a^H + |delta|^2 a a^H,

so Woodbury's identity gives the new E, and the gain of the move, from E a, E b and a 2 x 2 system.
"""

import math
from typing import Self

import numpy as np

from ..._constants import TINY
from ..algebra import add_row, dot, multiply, read_row, squared, three_rows
from ..dual_uplink import as_sent
from ..runtime.lanes import (
    NARROW,
    WIDTH,
    conj,
    fma,
    get,
    load,
    load_part,
    narrow_load,
    narrow_zeros,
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

A, B, EA, EB = range(4)  # the rows of `Factored.vectors`
BLOCK = 32  # rows of F, which stay in the nearest cache


class Factored(Form):
    bs_irs: Complexes2 = LATER  # F, [N, M]
    irs_user: Complexes2 = LATER  # G, [U, N]
    incoming: Matrix  # F with rows of unit norm, [N, M]
    outgoing: Matrix  # G transposed, scaled, and times those norms, [N, U]
    reflected: Matrix  # a block of `outgoing` times x, [BLOCK, U]
    exact_row: DoubleMatrix  # one row of the caller's F, [1, M]

    # Of the term that was probed last.
    vectors: DoubleMatrix  # a, b, E a and E b, [4, U]
    aa: Mutable[float] = 0.0  # a^H E a
    bb: Mutable[float] = 0.0  # 1 - b^H E b
    ab: Mutable[complex] = 0j  # a^H E b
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
        outgoing, incoming, vectors = self.outgoing, self.incoming, self.vectors
        channel, error, multiplier = uplink.channel, uplink.error, uplink.multiplier
        users = len(error)
        for row in range(len(channel)):  # the places of E a and E b are still free
            put(vectors, EA, row, get(outgoing, term, row))
            put(vectors, EB, row, dot(channel, row, incoming, term, incoming))
        as_sent(uplink, vectors, EA, A)
        as_sent(uplink, vectors, EB, B)
        for column in range(0, users, NARROW):
            times_a = times_b = narrow_zeros(vectors)
            for u in range(users):  # conjugated, a row of E is its column
                row = narrow_load(error, u, column)
                times_a = fma(get(vectors, A, u).conjugate(), row, times_a)
                times_b = fma(get(vectors, B, u).conjugate(), row, times_b)
            store(vectors, EA, column, conj(times_a))
            store(vectors, EB, column, conj(times_b))
        aa, bb, ab, gradient, along_a, along_b = 0.0, 1.0, 0j, 0j, 0.0, 0.0
        for u in range(users):
            a, b = get(vectors, A, u).conjugate(), get(vectors, B, u).conjugate()
            ea, eb = get(vectors, EA, u), get(vectors, EB, u)
            aa, bb, ab = aa + (a * ea).real, bb - (b * eb).real, ab + a * eb
            gradient += multiplier[u] * eb * ea.conjugate()
            along_a, along_b = along_a + multiplier[u] * squared(ea), along_b + multiplier[u] * squared(eb)
        self.aa, self.bb, self.ab, self.gradient = aa, max(bb, 0.0), ab, gradient
        self.curvature = self.bb * along_a - aa * along_b + 2 * (ab * gradient.conjugate()).real
        return gradient, self.curvature

    def score(self, station: BaseStation, move: Move) -> float:
        delta = move.after - move.before
        determinant = squared(delta) * self.aa * self.bb + squared(1 + self.ab * delta.conjugate())
        return (squared(delta) * self.curvature + 2 * (delta * self.gradient.conjugate()).real) / determinant

    def accept(self, station: BaseStation, move: Move) -> None:
        outgoing, incoming, vectors = self.outgoing, self.incoming, self.vectors
        channel, error = station.uplink.channel, station.uplink.error
        term = move.entering
        delta = move.after - move.before
        if not squared(delta) > TINY:  # two states may be the same in one entry
            return
        aa, bb, ab = self.aa, self.bb, self.ab + delta * (1 / squared(delta))
        scale = -1 / (aa * bb + squared(ab))
        for u in range(len(channel)):
            add_row(channel, u, delta * get(outgoing, term, u), incoming, term)
        for u in range(len(error)):
            ea, eb = scale * get(vectors, EA, u), scale * get(vectors, EB, u)
            along_a, along_b = ea * bb + eb * ab.conjugate(), ea * ab - eb * aa
            for column in range(0, len(error), NARROW):
                row = fma(along_a, conj(narrow_load(vectors, EA, column)), narrow_load(error, u, column))
                store(error, u, column, fma(along_b, conj(narrow_load(vectors, EB, column)), row))
