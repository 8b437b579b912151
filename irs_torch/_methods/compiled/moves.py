"""Change one element: which level to try, what it gains at fixed uplink powers, and the update of H and E."""

import math

from numpy import ndarray

from .algebra import add_row, copy_row, dot, invert, squared
from .forms import Cascaded, Factored, Form
from .jit import implements, inlined
from .lanes import WIDTH, conj, fma, get, load, put, store, zeros
from .uplink import AMPLITUDE, MULTIPLIER, Uplink, fill_gram

# The rows of `Factored.move`, for A' = A + delta a b^H + conj(delta) b a^H + |delta|^2 ||F[n]||^2 a a^H.
A, B, EA, EB = range(4)


def propose(form: Form, uplink: Uplink, n: int, level: int, vertices: ndarray) -> tuple[int, float]:
    """The most promising other level for element n, and its gain -sum_u mu_u (E'_uu - E_uu)."""
    raise TypeError("only kernels can call this")


def accept(form: Form, uplink: Uplink, n: int, delta: complex) -> None:
    """Make the move that was proposed last, which changes x_n by `delta`."""
    raise TypeError("only kernels can call this")


@inlined
def _towards(ideal: complex, level: int, vertices: ndarray) -> int:
    """The level nearest in angle to `ideal`, or the neighbour on that side if that is `level` itself."""
    count, turn = len(vertices), ideal * vertices[level].conjugate()
    jump = 1
    if count > 4:
        jump = max(1, int(math.atan2(abs(turn.imag), turn.real) * count / (2 * math.pi) + 0.5))
    level += min(jump, count // 2) * (1 if turn.imag >= 0 else -1)
    return level + count if level < 0 else level - count if level >= count else level


@inlined
def _woodbury(form: Factored, users: int, n: int) -> tuple[float, float, complex]:
    """The 2 x 2 system of a move: a^H E a, ||F[n]||^2 - b^H E b, and a^H E b."""
    move, own, rest, cross = form.move, 0.0, form.energy[n], 0j
    for u in range(users):
        own += (get(move, A, u).conjugate() * get(move, EA, u)).real
        rest -= (get(move, B, u).conjugate() * get(move, EB, u)).real
        cross += get(move, A, u).conjugate() * get(move, EB, u)
    return own, max(rest, 0.0), cross


@implements(propose, Factored)
def _factored_propose(form: Factored, uplink: Uplink, n: int, level: int, vertices: ndarray) -> tuple[int, float]:
    move, table, error, users = form.move, uplink.table, uplink.error, len(uplink.error)
    for u in range(users):
        put(move, A, u, table[AMPLITUDE, u] * get(form.irs_user, n, u))
        put(move, B, u, table[AMPLITUDE, u] * dot(uplink.channel, u, form.bs_irs, n, form.bs_irs))
    for column in range(0, move.shape[2], WIDTH):
        ea = eb = zeros(move)
        for u in range(users):
            of_error = conj(load(error, u, column))  # a column of E, which is Hermitian
            ea, eb = fma(get(move, A, u), of_error, ea), fma(get(move, B, u), of_error, eb)
        store(move, EA, column, ea)
        store(move, EB, column, eb)
    own, rest, cross = _woodbury(form, users, n)
    curvature, slope = 0.0, 0j
    for u in range(users):
        curvature += table[MULTIPLIER, u] * (rest * squared(get(move, EA, u)) - own * squared(get(move, EB, u)))
        slope += table[MULTIPLIER, u] * get(move, EB, u).conjugate() * get(move, EA, u)
    curvature += 2 * (cross * slope).real

    other = _towards(slope.conjugate() - curvature * vertices[level], level, vertices)
    delta = vertices[other] - vertices[level]
    determinant = squared(delta) * own * rest + squared(1 + cross * delta.conjugate())
    return other, (squared(delta) * curvature + 2 * (delta * slope).real) / determinant


@implements(accept, Factored)
def _factored_accept(form: Factored, uplink: Uplink, n: int, delta: complex) -> None:
    move, error, users = form.move, uplink.error, len(uplink.error)
    own, rest, cross = _woodbury(form, users, n)
    corner = cross + delta * (1 / squared(delta))
    scale = -1 / (own * rest + squared(corner))
    for u in range(users):
        add_row(uplink.channel, u, delta * get(form.irs_user, n, u), form.bs_irs, n)
        ea, eb = scale * get(move, EA, u), scale * get(move, EB, u)
        along_a, along_b = ea * rest + eb * corner.conjugate(), ea * corner - eb * own
        for column in range(0, error.shape[2], WIDTH):
            row = fma(along_a, conj(load(move, EA, column)), load(error, u, column))
            store(error, u, column, fma(along_b, conj(load(move, EB, column)), row))


@inlined
def _cascaded_slope(form: Cascaded, uplink: Uplink) -> complex:
    """tr(diag(mu) E S Z S E) for Z = `form.cross`: the first-order gain of a move is 2 Re(delta times this)."""
    table, error, slope = uplink.table, uplink.error, 0j
    for u in range(len(error)):
        for column in range(0, error.shape[2], WIDTH):
            row = zeros(error)
            for v in range(len(error)):
                row = fma(get(error, u, v), load(form.cross, v, column), row)
            store(form.trial, u, column, row)
        slope += table[MULTIPLIER, u] * dot(form.trial, u, error, u, error)
    return slope


@implements(propose, Cascaded)
def _cascaded_propose(form: Cascaded, uplink: Uplink, n: int, level: int, vertices: ndarray) -> tuple[int, float]:
    # The change of A has full rank, so E is found afresh.
    table, cross, trial, users = uplink.table, form.cross, form.trial, len(uplink.error)
    for u in range(users):
        for v in range(users):
            product = dot(form.paths, n * users + u, uplink.channel, v, form.paths)
            put(cross, u, v, product * (table[AMPLITUDE, u] * table[AMPLITUDE, v]))
    other = 1 - level if len(vertices) == 2 else _towards(_cascaded_slope(form, uplink).conjugate(), level, vertices)
    delta = vertices[other] - vertices[level]
    for u in range(users):
        for v in range(users):
            steady = get(uplink.gram, u, v) + squared(delta) * get(form.energy, n * users + u, v)
            mixed = delta * get(cross, u, v) + (delta * get(cross, v, u)).conjugate()
            put(trial, u, v, steady * (table[AMPLITUDE, u] * table[AMPLITUDE, v]) + mixed + (u == v))
    invert(trial)
    gain = 0.0
    for u in range(users):
        gain += table[MULTIPLIER, u] * (get(uplink.error, u, u).real - get(trial, u, u).real)
    return other, gain


@implements(accept, Cascaded)
def _cascaded_accept(form: Cascaded, uplink: Uplink, n: int, delta: complex) -> None:
    users = len(uplink.error)
    for u in range(users):
        add_row(uplink.channel, u, delta, form.paths, n * users + u)
        copy_row(uplink.error, u, form.trial, u)
    fill_gram(uplink.channel, uplink.gram)
