"""Users with R antennas and L streams each. Stream s = u L + l is a user with one antenna, whose channel is c_s H_u.

Its combiner c_s has unit norm. Together they are the block-diagonal matrix C, [U L, U R].
"""

import math
from typing import Self

import numpy as np
from numpy import ndarray

from ..._constants import TINY
from ..algebra import as_returned, diagonalise, dot, squared
from ..runtime.jit import inlined, routine
from ..runtime.lanes import WIDTH, fma, get, load, put, split_matrix, store, zeros
from ..runtime.records import Complexes, Complexes2, DoubleMatrix, Matrix, Part, Record
from ..sizes import Sizes

EIGEN_SWEEPS = 12  # at most; Jacobi's method converges quadratically


class ExactRows(Record):
    """A channel in double precision, with room for what follows from it."""

    channel: DoubleMatrix  # H, [U R, M]
    streams: DoubleMatrix  # C H, [U L, M]
    receivers: DoubleMatrix  # those of the streams' uplink, [U L, M]

    @classmethod
    def empty(cls, sizes: Sizes, antennas: int) -> Self:
        rows = {"channel": sizes.rows, "streams": sizes.all_streams, "receivers": sizes.all_streams}
        return cls(**{name: split_matrix(count, antennas, np.float64) for name, count in rows.items()})


class Combiners(Part):
    streams: int  # L
    vectors: Complexes2  # c_s, [U L, R]
    block: Complexes2  # of one user, [R, R]
    directions: Complexes2  # its eigenvectors, [R, R]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        antennas = sizes.user_antennas
        return cls(
            streams=sizes.streams,
            vectors=np.zeros((sizes.all_streams, antennas), complex),
            block=np.zeros((antennas, antennas), complex),
            directions=np.zeros((antennas, antennas), complex),
        )

    def combine_column(self, columns: Matrix, column: int, target: Matrix) -> None:
        """Set the one row of `target` to C g, where g is this row of `columns`."""
        vectors = self.vectors
        for s in range(len(vectors)):
            first = first_row(self, s)
            entry = 0j
            for r in range(vectors.shape[1]):
                entry += vectors[s, r] * get(columns, column, first + r)
            put(target, 0, s, entry)

    def spread(self, of_streams: Matrix, of_rows: Matrix) -> None:
        """of_rows = C^H of_streams."""
        vectors = self.vectors
        for first in range(0, len(vectors), self.streams):
            for r in range(vectors.shape[1]):
                for column in range(0, of_rows.shape[2], WIDTH):
                    lanes = zeros(of_rows)
                    for s in range(first, first + self.streams):
                        lanes = fma(vectors[s, r].conjugate(), load(of_streams, s, column), lanes)
                    store(of_rows, first_row(self, first) + r, column, lanes)

    def align(self, channel: DoubleMatrix) -> None:
        """With each user's strongest singular vectors, which are best where it has the base station to itself."""
        block = self.block
        directions = self.directions
        for stream in range(0, len(self.vectors), self.streams):
            first = first_row(self, stream)
            for i in range(len(block)):
                for j in range(len(block)):
                    block[i, j] = -dot(channel, first + i, channel, first + j, channel)
                    directions[i, j] = 1.0 if i == j else 0.0
            diagonalise(block, directions, EIGEN_SWEEPS)
            for at in range(self.streams):
                for r in range(len(block)):
                    self.vectors[stream + at, r] = directions[at, r]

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


@routine
def combine(combiners: Combiners, rows: ndarray, target: ndarray) -> None:
    """target = C rows."""
    vectors = combiners.vectors
    for s in range(len(vectors)):
        first = first_row(combiners, s)
        for column in range(0, target.shape[2], WIDTH):
            lanes = zeros(target)
            for r in range(vectors.shape[1]):
                lanes = fma(vectors[s, r], load(rows, first + r, column), lanes)
            store(target, s, column, lanes)
