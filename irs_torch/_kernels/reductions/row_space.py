"""Every H(x) lies in the space that the rows of the links span. For F of rank r, that has r + U dimensions at most.

With an orthonormal basis Q of it, H = H' Q and so H H^H = H' H'^H, which is all that an objective depends on.
Gram-Schmidt finds Q row by row, and gives up once Q is too large to save anything.
"""

import math

from ..._constants import NEGLIGIBLE_ENERGY
from ..algebra import add_row, dot, read_row, squared
from ..runtime.lanes import WIDTH, fma, load, store, zeros
from ..runtime.records import LATER, Complexes2, Complexes3, DoubleMatrix, Part

SCATTER = 1_000_003  # a prime stride through the rows: neighbours are nearly parallel, and would make a poor basis
TOO_LARGE = -1


class RowSpace(Part):
    rows: Complexes3 = LATER  # of F or of the cascaded paths, [S or 1, any, M]
    direct: Complexes3 = LATER  # [S or 1, U, M]
    reduced_rows: Complexes3 = LATER  # in the basis, [S or 1, any, most], zero at first
    reduced_direct: Complexes3 = LATER  # [S if either has it, U, most], likewise
    basis: DoubleMatrix  # Q, [most, M]
    row: DoubleMatrix  # [1, M]

    def run(self) -> int:
        """Returns the most dimensions that an entry needs, or `TOO_LARGE`."""
        widest, rank = 0, 0
        for entry in range(len(self.reduced_direct)):
            if entry < len(self.rows):  # or else they keep the first entry's basis
                rank = self._project(self.rows[entry], self.reduced_rows[entry], 0)
            if rank == TOO_LARGE:
                return TOO_LARGE
            width = self._project(self.direct[min(entry, len(self.direct) - 1)], self.reduced_direct[entry], rank)
            if width == TOO_LARGE:
                return TOO_LARGE
            widest = max(widest, width)
        return widest

    def _project(self, rows: Complexes2, reduced: Complexes2, rank: int) -> int:
        """Express the rows in the first `rank` rows of the basis, and in more as needed. Returns the new rank."""
        basis, row = self.basis, self.row
        for at in range(len(rows)):
            i = at * SCATTER % len(rows) if len(rows) % SCATTER else at
            read_row(rows, i, row)
            energy = left = dot(row, 0, row, 0, row).real
            if not energy < math.inf:  # a NaN is passed on, for the entry's status
                reduced[i, 0] = math.nan
                continue
            for k in range(rank):
                reduced[i, k] = dot(row, 0, basis, k, row)
                left -= squared(reduced[i, k])
            if left > NEGLIGIBLE_ENERGY * energy:
                if rank == len(basis):
                    return TOO_LARGE
                for k in range(rank):
                    add_row(row, 0, -reduced[i, k], basis, k)
                reduced[i, rank] = self._extend(rank, left < energy / 2)
                rank += 1
        return rank

    def _extend(self, rank: int, cancelled: bool) -> float:
        """Make what is left of the row the next of the basis, and return its norm."""
        basis, row = self.basis, self.row
        if cancelled:  # a second pass removes what rounding left of the basis
            for k in range(rank):
                add_row(row, 0, -dot(row, 0, basis, k, row), basis, k)
        norm = math.sqrt(dot(row, 0, row, 0, row).real)
        for column in range(0, row.shape[2], WIDTH):
            store(basis, rank, column, fma(1 / norm, load(row, 0, column), zeros(row)))
        return norm
