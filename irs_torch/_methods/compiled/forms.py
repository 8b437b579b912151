"""One channel in either form, with H(x) and its adjoint. A point x is a split matrix of one row."""

from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .algebra import add_row, copy_row, dot, three_rows
from .jit import implements
from .lanes import WIDTH, conj, fill, fma, get, load, put, split_matrix, store, total, zeros


class Factored(NamedTuple):
    direct: ndarray  # D, [U, M]
    bs_irs: ndarray  # F, [N, M]
    irs_user: ndarray  # G transposed, [N, U]
    energy: ndarray  # ||F[n]||^2, a plain array
    lit: ndarray  # room for G * x, [N, U]
    move: ndarray  # room for the vectors of one move, [4, U]

    @classmethod
    def empty(cls, users: int, elements: int, antennas: int) -> "Factored":
        links = split_matrix(users, antennas), split_matrix(elements, antennas), split_matrix(elements, users)
        return cls(*links, np.zeros(elements), split_matrix(elements, users), split_matrix(4, users, np.float64))

    def hold(self, direct: ndarray, bs_irs: ndarray, irs_user: ndarray) -> None:
        fill(self.direct, direct)
        fill(self.bs_irs, bs_irs)
        fill(self.irs_user, irs_user.T)
        rows = self.bs_irs.reshape(len(bs_irs), -1)
        self.energy[:] = np.einsum("nm,nm->n", rows, rows)


class Cascaded(NamedTuple):
    direct: ndarray  # D, [U, M]
    paths: ndarray  # row n U + u is the path to user u by element n, [N U, M]
    energy: ndarray  # each element's paths times their conjugate transpose, [N U, U]
    cross: ndarray  # room for an element's paths times H^H, [U, U]
    trial: ndarray  # room for E after a move, [U, U]

    @classmethod
    def empty(cls, users: int, elements: int, antennas: int) -> "Cascaded":
        links = split_matrix(users, antennas), split_matrix(elements * users, antennas)
        squares = (split_matrix(rows, users, np.float64) for rows in (elements * users, users, users))
        return cls(*links, *squares)

    def hold(self, direct: ndarray, paths: ndarray) -> None:
        paths = paths.swapaxes(0, 1).astype(np.complex128, order="C")
        fill(self.direct, direct)
        fill(self.paths, paths.reshape(len(self.paths), -1))
        fill(self.energy, (paths @ paths.conj().swapaxes(1, 2)).reshape(len(self.paths), -1))


Form = Factored | Cascaded


def effective(form: Form, point: ndarray, channel: ndarray) -> None:
    """Set `channel` to H(x)."""
    raise TypeError("only kernels can call this")


def adjoint(form: Form, slope: ndarray, gradient: ndarray) -> None:
    """Set `gradient`, [1, N], from the gradient with respect to H, [U, M]."""
    raise TypeError("only kernels can call this")


@implements(effective, Factored)
def _factored_effective(form: Factored, point: ndarray, channel: ndarray) -> None:
    lit, bs_irs = form.lit, form.bs_irs
    for n in range(len(lit)):
        for column in range(0, lit.shape[2], WIDTH):
            store(lit, n, column, fma(get(point, 0, n), load(form.irs_user, n, column), zeros(lit)))
    # Three users at a time share each load of F, and keep the multipliers busy.
    for column in range(0, channel.shape[2], WIDTH):
        for first in range(0, len(channel), 3):
            u, v, w = three_rows(first, len(channel))
            a, b, c = load(form.direct, u, column), load(form.direct, v, column), load(form.direct, w, column)
            for n in range(len(lit)):
                feed = load(bs_irs, n, column)
                a, b, c = fma(get(lit, n, u), feed, a), fma(get(lit, n, v), feed, b), fma(get(lit, n, w), feed, c)
            store(channel, u, column, a)
            store(channel, v, column, b)
            store(channel, w, column, c)


@implements(adjoint, Factored)
def _factored_adjoint(form: Factored, slope: ndarray, gradient: ndarray) -> None:
    irs_user, bs_irs = form.irs_user, form.bs_irs
    for first in range(0, len(bs_irs), 3):
        i, j, k = three_rows(first, len(bs_irs))
        sum_a = sum_b = sum_c = zeros(slope)
        for column in range(0, slope.shape[2], WIDTH):
            a = b = c = zeros(slope)
            for u in range(len(slope)):
                pull = conj(load(slope, u, column))
                a = fma(get(irs_user, i, u), pull, a)
                b = fma(get(irs_user, j, u), pull, b)
                c = fma(get(irs_user, k, u), pull, c)
            sum_a = fma(a, load(bs_irs, i, column), sum_a)
            sum_b = fma(b, load(bs_irs, j, column), sum_b)
            sum_c = fma(c, load(bs_irs, k, column), sum_c)
        put(gradient, 0, i, total(conj(sum_a)))
        put(gradient, 0, j, total(conj(sum_b)))
        put(gradient, 0, k, total(conj(sum_c)))


@implements(effective, Cascaded)
def _cascaded_effective(form: Cascaded, point: ndarray, channel: ndarray) -> None:
    users = len(channel)
    for u in range(users):
        copy_row(channel, u, form.direct, u)
    for n in range(len(form.paths) // users):
        for u in range(users):
            add_row(channel, u, get(point, 0, n), form.paths, n * users + u)


@implements(adjoint, Cascaded)
def _cascaded_adjoint(form: Cascaded, slope: ndarray, gradient: ndarray) -> None:
    users = len(slope)
    for n in range(len(form.paths) // users):
        pull = 0j
        for u in range(users):
            pull += dot(slope, u, form.paths, n * users + u, slope)
        put(gradient, 0, n, pull)
