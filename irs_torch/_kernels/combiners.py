"""Users with R antennas and L streams each. Stream s = u L + l is a user with one antenna, whose channel is c_s H_u.

Its combiner c_s has unit norm. Together they are the block-diagonal matrix C, [U L, U R].
"""

import math
from typing import Self

import numpy as np
from numpy import ndarray

from .._constants import TINY
from .algebra import as_returned, diagonalise, fill_gram, multiply, squared
from .runtime.jit import inlined
from .runtime.lanes import WIDTH, fma, get, load, put, split_matrix, store, zeros
from .runtime.records import Complexes, Complexes2, DoubleMatrix, Integers, Matrix, Mutable, Part, Reals
from .sizes import Sizes

EIGEN_SWEEPS = 12  # at most; Jacobi's method converges quadratically


class Combiners(Part):
    streams: int  # L
    vectors: Complexes2  # c_s, [U L, R]
    unset: Mutable[bool]  # whether they are left from another problem, and must first be aligned
    row_gram: DoubleMatrix  # G = H H^H, [U R, U R]
    cross_gram: DoubleMatrix  # C G, [U L, U R]
    stream_channel: Matrix  # C H, [U L, M]
    stream_slope: Matrix  # the gradient in its conjugate, [U L, M]
    block: Complexes2  # of one user, [R, R]
    directions: Complexes2  # its eigenvectors, [R, R]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        antennas, streams = sizes.user_antennas, sizes.all_streams
        return cls(
            streams=sizes.streams,
            unset=True,
            vectors=np.zeros((streams, antennas), complex),
            row_gram=split_matrix(sizes.rows, sizes.rows, np.float64),
            cross_gram=split_matrix(streams, sizes.rows, np.float64),
            **{name: split_matrix(streams, sizes.antennas) for name in ("stream_channel", "stream_slope")},
            **{name: np.zeros((antennas, antennas), complex) for name in ("block", "directions")},
        )

    def find_gram(self, channel: Matrix, gram: DoubleMatrix) -> None:
        """Keep G for this `channel`, and set `gram` to the streams' own."""
        fill_gram(channel, self.row_gram)
        self.combine_gram(gram)

    def combine_gram(self, gram: DoubleMatrix) -> None:
        """Set `gram` to C G C^H."""
        if self.unset:
            self.align()
        vectors, cross_gram = self.vectors, self.cross_gram
        self.combine(self.row_gram, cross_gram)
        for t in range(len(vectors)):
            first = first_row(self, t)
            for s in range(t + 1):
                entry = 0j
                for r in range(vectors.shape[1]):
                    entry += get(cross_gram, s, first + r) * vectors[t, r].conjugate()
                put(gram, t, s, entry.conjugate())
                put(gram, s, t, entry if s != t else max(entry.real, 0.0) + 0j)

    def combine(self, rows: DoubleMatrix, target: DoubleMatrix) -> None:
        """target = C rows."""
        _combine(self, rows, target)

    def combine_row(self, matrix: DoubleMatrix, source: int, scale: Reals, target: int) -> None:
        """matrix[target] = diag(scale) C matrix[source], where that row has an entry for each antenna."""
        for s in range(len(self.vectors)):
            entry, first = 0j, first_row(self, s)
            for r in range(self.vectors.shape[1]):
                entry += self.vectors[s, r] * get(matrix, source, first + r)
            put(matrix, target, s, scale[s] * entry)

    def find_slope(self, factor: Matrix, order: Integers, channel: Matrix, slope: Matrix) -> None:
        """slope = C^H factor^T C H. `order` counts the streams."""
        vectors, streams, stream_slope = self.vectors, self.streams, self.stream_slope
        _combine(self, channel, self.stream_channel)
        multiply(factor, self.stream_channel, order, stream_slope, False)
        for first in range(0, len(vectors), streams):
            for r in range(vectors.shape[1]):
                for column in range(0, slope.shape[2], WIDTH):
                    lanes = zeros(slope)
                    for s in range(first, first + streams):
                        lanes = fma(vectors[s, r].conjugate(), load(stream_slope, s, column), lanes)
                    store(slope, first_row(self, first) + r, column, lanes)

    def align(self) -> None:
        """With each user's strongest singular vectors, which are best where it has the base station to itself."""
        block, directions, antennas = self.block, self.directions, len(self.block)
        for stream in range(0, len(self.vectors), self.streams):
            first = first_row(self, stream)
            for i in range(antennas):
                for j in range(antennas):
                    block[i, j], directions[i, j] = -get(self.row_gram, first + i, first + j), 1.0 if i == j else 0.0
            diagonalise(block, directions, EIGEN_SWEEPS)
            for at in range(self.streams):
                for r in range(antennas):
                    self.vectors[stream + at, r] = directions[at, r]
        self.unset = False

    def point(self, stream: int, direction: Complexes) -> float:
        """Give a stream's combiner this direction, unless it is none. Returns its squared norm."""
        energy = 0.0
        for r in range(len(direction)):
            energy += squared(direction[r])
        if TINY < energy < math.inf:
            for r in range(len(direction)):
                self.vectors[stream, r] = direction[r] * (1 / math.sqrt(energy))
        return energy

    def report(self, single: bool, target: Complexes2) -> None:
        """Copy them, each turned so that its largest entry is real and positive, and take those for their own."""
        vectors = self.vectors
        for s in range(len(vectors)):
            largest = 0j
            for r in range(vectors.shape[1]):
                largest = vectors[s, r] if squared(vectors[s, r]) > squared(largest) * (1 + 1e-6) else largest
            turn = largest.conjugate() * (1 / math.sqrt(squared(largest)))
            for r in range(vectors.shape[1]):
                target[s, r] = vectors[s, r] = as_returned(vectors[s, r] * turn, single)


@inlined
def first_row(combiners: Combiners, stream: int) -> int:
    """Of the user whose stream it is."""
    return stream // combiners.streams * combiners.vectors.shape[1]


@inlined
def _combine(combiners: Combiners, rows: ndarray, target: ndarray) -> None:
    vectors = combiners.vectors
    for s in range(len(vectors)):
        first = first_row(combiners, s)
        for column in range(0, target.shape[2], WIDTH):
            lanes = zeros(target)
            for r in range(vectors.shape[1]):
                lanes = fma(vectors[s, r], load(rows, first + r, column), lanes)
            store(target, s, column, lanes)
