"""The covariance of the errors in each row of H, as in the model's `ErrorCovariance`:

R_u = diag(diagonal[u]) + dense[u]
"""

from typing import Self

import numpy as np

from ..algebra import squared
from ..runtime.jit import routine
from ..runtime.lanes import get
from ..runtime.records import LATER, Complexes2, Complexes3, DoubleMatrix, Reals, Reals2, Record
from ..sizes import Sizes


class Errors(Record):
    """Those that the problem lacks have no rows."""

    diagonal: Reals2 = LATER  # [rows, M]
    dense: Reals2 = LATER  # Re + Im of each, which are its symmetric part and the rest, [rows, M M]
    cross: Complexes3 = LATER  # between a row and each other antenna of its user, [rows, R, M]

    @classmethod
    def zeros(cls, sizes: Sizes) -> Self:
        """Room for those of streams."""
        columns = {"diagonal": sizes.antennas, "dense": sizes.antennas**2}
        return cls(**{name: np.zeros((sizes.rows, columns[name])) for name in columns if name in sizes.budget.errors})


def room_for_dense(sizes: Sizes) -> Reals:
    """For one matrix in the form of `dense`."""
    return np.zeros(sizes.antennas**2 if "dense" in sizes.budget.errors else 0)


@routine
def find_let_through(errors: Errors, beams: DoubleMatrix, outer: Reals, let_through: Reals2) -> None:
    """Set let_through[u, v] to w_v^H R_u w_v, where row v of `beams` is w_v^H. `outer` is `room_for_dense`."""
    variance = errors.diagonal
    dense = errors.dense
    antennas = variance.shape[1]
    for v in range(len(beams)):
        for u in range(len(let_through)):
            total = 0.0
            for m in range(antennas):
                total += variance[u, m] * squared(get(beams, v, m))
            let_through[u, v] = total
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
            let_through[u, v] += max(total, 0.0)


@routine
def combine_errors(errors: Errors, combiners: Complexes2, streams: int, target: Errors) -> None:
    """Those of C H, for the `combiners`, [U L, R], of users with so many `streams`."""
    antennas = combiners.shape[1]
    for s in range(len(target.diagonal)):
        first = s // streams * antennas
        for m in range(target.diagonal.shape[1]):
            total = 0.0
            for r in range(antennas):
                total += squared(combiners[s, r]) * errors.diagonal[first + r, m]
                for other in range(errors.cross.shape[1]):
                    total += (
                        combiners[s, r] * errors.cross[first + r, other, m] * combiners[s, other].conjugate()
                    ).real
            target.diagonal[s, m] = max(total, 0.0)
    for s in range(len(target.dense)):
        first = s // streams * antennas
        own = target.dense[s]
        for at in range(len(own)):
            own[at] = 0.0
        for r in range(antennas):
            share = squared(combiners[s, r])
            row = errors.dense[first + r]
            for at in range(len(own)):
                own[at] += share * row[at]
