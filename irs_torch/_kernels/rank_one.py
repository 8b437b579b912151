"""How E changes when H gains delta g f, for a column g and a row f. A = S H H^H S then changes by rank 2:

    A' = A + delta a b^H + conj(delta) b a^H + |delta|^2 |f|^2 a a^H,    a = S g,    b = S H f^H.

So Woodbury's identity gives the new E, and the gain of the change, from E a, E b and a 2 x 2 system.
"""

from typing import NamedTuple, Self

from .algebra import squared
from .runtime.jit import inlined
from .runtime.lanes import NARROW, conj, fma, get, narrow_load, narrow_zeros, split_matrix, store
from .runtime.records import DoubleMatrix, Matrix, Reals, Record

A, B, EA, EB = range(4)  # the rows of `vectors`: a, b, E a and E b


class Paths(Record):
    """The g and f of each term. One record is much quicker to pass to a method than two matrices."""

    outgoing: Matrix  # each g, as a row, [terms, U]
    incoming: Matrix  # each f, with unit norm, [terms, M]

    @classmethod
    def empty(cls, terms: int, rows: int, antennas: int) -> Self:
        return cls(outgoing=split_matrix(terms, rows), incoming=split_matrix(terms, antennas))


class Probe(NamedTuple):
    aa: float  # a^H E a
    bb: float  # |f|^2 - b^H E b
    ab: complex  # a^H E b
    gradient: complex  # of the gain in conj(delta)
    curvature: float  # of the gain in |delta|^2


@inlined
def probed(vectors: DoubleMatrix, error: DoubleMatrix, multiplier: Reals, energy: float) -> Probe:
    """From a, b and the `energy` |f|^2. It sets E a and E b."""
    users = len(error)
    for column in range(0, users, NARROW):
        times_a = times_b = narrow_zeros(vectors)
        for u in range(users):  # conjugated, a row of E is its column
            row = narrow_load(error, u, column)
            times_a = fma(get(vectors, A, u).conjugate(), row, times_a)
            times_b = fma(get(vectors, B, u).conjugate(), row, times_b)
        store(vectors, EA, column, conj(times_a))
        store(vectors, EB, column, conj(times_b))
    aa = along_a = along_b = 0.0
    bb = energy
    ab = gradient = 0j
    for u in range(users):
        a, b = get(vectors, A, u).conjugate(), get(vectors, B, u).conjugate()
        ea, eb = get(vectors, EA, u), get(vectors, EB, u)
        aa += (a * ea).real
        bb -= (b * eb).real
        ab += a * eb
        gradient += multiplier[u] * eb * ea.conjugate()
        along_a += multiplier[u] * squared(ea)
        along_b += multiplier[u] * squared(eb)
    bb = max(bb, 0.0)
    curvature = bb * along_a - aa * along_b + 2 * (ab * gradient.conjugate()).real
    return Probe(aa, bb, ab, gradient, curvature)


@inlined
def gain_of(probe: Probe, delta: complex) -> float:
    """-sum_u mu_u (E'_uu - E_uu)."""
    determinant = squared(delta) * probe.aa * probe.bb + squared(1 + probe.ab * delta.conjugate())
    return (squared(delta) * probe.curvature + 2 * (delta * probe.gradient.conjugate()).real) / determinant


@inlined
def update_error(probe: Probe, delta: complex, vectors: DoubleMatrix, error: DoubleMatrix) -> None:
    """For a delta that is not 0."""
    ab = probe.ab + delta * (1 / squared(delta))
    scale = -1 / (probe.aa * probe.bb + squared(ab))
    for column in range(0, len(error), NARROW):
        ea = conj(narrow_load(vectors, EA, column))
        eb = conj(narrow_load(vectors, EB, column))
        with_ea = fma(scale * probe.bb, ea, fma(scale * ab, eb, narrow_zeros(error)))
        with_eb = fma(-scale * probe.aa, eb, fma(scale * ab.conjugate(), ea, narrow_zeros(error)))
        for u in range(len(error)):
            row = fma(get(vectors, EA, u), with_ea, narrow_load(error, u, column))
            store(error, u, column, fma(get(vectors, EB, u), with_eb, row))
