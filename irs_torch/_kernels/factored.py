"""The form H(x) = D + (G * x) F, in which one element changes A by rank 2."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .._constants import TINY
from .algebra import add_row, dot, multiply, squared, three_rows
from .form import Move, accept, add_path, adjoint, hold, probe, reflect, score
from .jit import implements, inlined
from .lanes import WIDTH, conj, fma, get, load, load_part, put, split_matrix, store, times_j, total, zeros
from .uplink import AMPLITUDE, MULTIPLIER, Uplink

# The rows of `Factored.vectors`, for A' = A + delta a b^H + conj(delta) b a^H + |delta|^2 a a^H.
A, B, EA, EB, SYSTEM = range(5)
# The columns of the last: a^H E a, 1 - b^H E b, a^H E b, and the gain's gradient and curvature.
OWN, REST, CROSS, GRADIENT, CURVATURE = range(5)


class Factored(NamedTuple):
    bs_irs: ndarray  # F with rows of unit norm, [N, M]
    irs_user: ndarray  # G transposed, times those norms, [N, U]
    lit: ndarray  # room for a block of G * x, [32, U]
    feed: ndarray  # room for a row of the caller's F, [1, M]
    vectors: ndarray  # room for those of one move, [5, U]

    @classmethod
    def empty(cls, users: int, elements: int, antennas: int) -> "Factored":
        links = split_matrix(elements, antennas), split_matrix(elements, users), split_matrix(32, users)
        return cls(*links, split_matrix(1, antennas, np.float64), split_matrix(5, users, np.float64))

    @staticmethod
    def common(same: set[str]) -> set[str]:
        """The arrays that the entries can share, if these parts of their tasks are the same."""
        return (
            {"lit", "feed"} | same & {"bs_irs"} | ({"irs_user"} if same >= {"bs_irs", "irs_user", "scale"} else set())
        )


@inlined
def _read_feed(feed: ndarray, bs_irs: ndarray, n: int) -> None:
    for m in range(bs_irs.shape[1]):
        put(feed, 0, m, bs_irs[n, m])


@implements(hold, Factored)
def _hold(form: Factored, links: Any, n: int, term: int, scale: ndarray, reach: ndarray) -> None:
    feed = form.feed
    _read_feed(feed, links[0], n)
    norm = math.sqrt(dot(feed, 0, feed, 0, feed).real)
    for column in range(0, feed.shape[2], WIDTH):
        store(form.bs_irs, term, column, fma(1 / norm if norm else 0.0, load(feed, 0, column), zeros(feed)))
    for u in range(len(scale)):
        path = links[1][u, n] * (scale[u] * norm)
        put(form.irs_user, term, u, path)
        reach[u] += squared(path)


@implements(add_path, Factored)
def _add_path(form: Factored, links: Any, n: int, x: complex, scale: ndarray, channel: ndarray) -> None:
    _read_feed(form.feed, links[0], n)
    for u in range(len(scale)):
        add_row(channel, u, links[1][u, n] * x * scale[u], form.feed, 0)


@implements(reflect, Factored)
def _reflect(form: Factored, point: ndarray, terms: ndarray, channel: ndarray) -> None:
    lit = form.lit
    for first in range(0, len(terms), len(lit)):  # a block of F stays in the nearest cache
        block = terms[first : first + len(lit)]
        for at in range(len(block)):
            for column in range(0, lit.shape[2], WIDTH):
                lanes = fma(get(point, 0, block[at]), load(form.irs_user, block[at], column), zeros(lit))
                store(lit, at, column, lanes)
        multiply(lit, form.bs_irs, block, channel, True)


@implements(adjoint, Factored)
def _adjoint(form: Factored, slope: ndarray, terms: ndarray, gradient: ndarray) -> None:
    irs_user, bs_irs = form.irs_user, form.bs_irs
    for first in range(0, len(terms), 3):
        i, j, k = three_rows(first, len(terms))
        i, j, k = terms[i], terms[j], terms[k]
        sum_a = sum_b = sum_c = zeros(slope)
        for column in range(0, slope.shape[2], WIDTH):
            a = b = c = zeros(slope)
            for part in range(2):  # leaves j G conj(slope)
                a, b, c = times_j(a), times_j(b), times_j(c)
                for u in range(len(slope)):
                    pull = load_part(slope, u, column, part)
                    a, b = fma(get(irs_user, i, u), pull, a), fma(get(irs_user, j, u), pull, b)
                    c = fma(get(irs_user, k, u), pull, c)
            sum_a = fma(a, load(bs_irs, i, column), sum_a)
            sum_b = fma(b, load(bs_irs, j, column), sum_b)
            sum_c = fma(c, load(bs_irs, k, column), sum_c)
        put(gradient, 0, i, total(times_j(conj(sum_a))))
        put(gradient, 0, j, total(times_j(conj(sum_b))))
        put(gradient, 0, k, total(times_j(conj(sum_c))))


@implements(probe, Factored)
def _probe(form: Factored, uplink: Uplink, term: int, curvature: float) -> tuple[complex, float]:
    vectors, table, error, users = form.vectors, uplink.table, uplink.error, len(uplink.error)
    for u in range(users):
        put(vectors, A, u, table[AMPLITUDE, u] * get(form.irs_user, term, u))
        put(vectors, B, u, table[AMPLITUDE, u] * dot(uplink.channel, u, form.bs_irs, term, form.bs_irs))
    for column in range(0, vectors.shape[2], WIDTH):
        for row in range(2):
            product = zeros(vectors)
            for u in range(users):  # conjugated, a row of E is its column
                product = fma(get(vectors, A + row, u).conjugate(), load(error, u, column), product)
            store(vectors, EA + row, column, conj(product))
    own, rest, cross, gradient, along_a, along_b = 0.0, 1.0, 0j, 0j, 0.0, 0.0
    for u in range(users):
        a, ea, eb = get(vectors, A, u).conjugate(), get(vectors, EA, u), get(vectors, EB, u)
        own, rest, cross = own + (a * ea).real, rest - (get(vectors, B, u).conjugate() * eb).real, cross + a * eb
        gradient += table[MULTIPLIER, u] * eb * ea.conjugate()
        along_a, along_b = along_a + table[MULTIPLIER, u] * squared(ea), along_b + table[MULTIPLIER, u] * squared(eb)
    rest = max(rest, 0.0)
    curvature = rest * along_a - own * along_b + 2 * (cross * gradient.conjugate()).real
    put(vectors, SYSTEM, OWN, own)
    put(vectors, SYSTEM, REST, rest)
    put(vectors, SYSTEM, CROSS, cross)
    put(vectors, SYSTEM, GRADIENT, gradient)
    put(vectors, SYSTEM, CURVATURE, curvature)
    return gradient, curvature


@inlined
def _woodbury(vectors: ndarray) -> tuple[float, float, complex]:
    """The 2 x 2 system of the move."""
    return get(vectors, SYSTEM, OWN).real, get(vectors, SYSTEM, REST).real, get(vectors, SYSTEM, CROSS)


@implements(score, Factored)
def _score(form: Factored, uplink: Uplink, move: Move) -> float:
    (own, rest, cross), delta = _woodbury(form.vectors), move.after - move.before
    gradient, curvature = get(form.vectors, SYSTEM, GRADIENT), get(form.vectors, SYSTEM, CURVATURE).real
    determinant = squared(delta) * own * rest + squared(1 + cross * delta.conjugate())
    return (squared(delta) * curvature + 2 * (delta * gradient.conjugate()).real) / determinant


@implements(accept, Factored)
def _accept(form: Factored, uplink: Uplink, move: Move) -> None:
    vectors, error, term, delta = form.vectors, uplink.error, move.entering, move.after - move.before
    own, rest, cross = _woodbury(vectors)
    corner = cross + delta * (1 / squared(delta))
    scale = -1 / (own * rest + squared(corner))
    for u in range(len(error) if squared(delta) > TINY else 0):  # two states may be the same in one entry
        add_row(uplink.channel, u, delta * get(form.irs_user, term, u), form.bs_irs, term)
        ea, eb = scale * get(vectors, EA, u), scale * get(vectors, EB, u)
        along_a, along_b = ea * rest + eb * corner.conjugate(), ea * corner - eb * own
        for column in range(0, error.shape[2], WIDTH):
            row = fma(along_a, conj(load(vectors, EA, column)), load(error, u, column))
            store(error, u, column, fma(along_b, conj(load(vectors, EB, column)), row))
