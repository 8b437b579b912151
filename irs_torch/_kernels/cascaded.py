"""The form with a path for each user and element, in which one element changes A by full rank."""

from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .algebra import add_row, copy, dot, fill_gram, squared
from .form import Move, accept, add_path, adjoint, hold, probe, reflect, score
from .jit import implements, inlined, routine
from .lanes import get, put, split_matrix
from .uplink import MULTIPLIER, Uplink, find_error, find_slope


class Cascaded(NamedTuple):
    paths: ndarray  # row n U + u is the path to user u by element n, [N U, M]
    channel: ndarray  # room for H after a move, [U, M]
    error: ndarray  # room for E after it, [U, U]

    @classmethod
    def empty(cls, users: int, elements: int, antennas: int) -> "Cascaded":
        paths = split_matrix(elements * users, antennas)
        return cls(paths, split_matrix(users, antennas), split_matrix(users, users, np.float64))

    @staticmethod
    def common(same: set[str]) -> set[str]:
        """The arrays that the entries can share, if these parts of their tasks are the same."""
        return {"paths"} if same >= {"paths", "scale"} else set()


@implements(hold, Cascaded)
def _hold(form: Cascaded, links: Any, n: int, term: int, scale: ndarray, reach: ndarray) -> None:
    for u in range(len(scale)):
        energy = 0.0
        for m in range(links[0].shape[2]):
            path = links[0][u, n, m] * scale[u]
            put(form.paths, term * len(scale) + u, m, path)
            energy += squared(path)
        reach[u] += energy


@implements(add_path, Cascaded)
def _add_path(form: Cascaded, links: Any, n: int, x: complex, scale: ndarray, channel: ndarray) -> None:
    for u in range(len(scale)):
        factor = x * scale[u]
        for m in range(links[0].shape[2]):
            put(channel, u, m, get(channel, u, m) + links[0][u, n, m] * factor)


@inlined
def _add_element(paths: ndarray, term: int, x: complex, channel: ndarray) -> None:
    for u in range(len(channel)):
        add_row(channel, u, x, paths, term * len(channel) + u)


@inlined
def _pull(paths: ndarray, term: int, slope: ndarray) -> complex:
    pull = 0j
    for u in range(len(slope)):
        pull += dot(slope, u, paths, term * len(slope) + u, slope)
    return pull


@implements(reflect, Cascaded)
def _reflect(form: Cascaded, point: ndarray, terms: ndarray, channel: ndarray) -> None:
    for at in range(len(terms)):
        _add_element(form.paths, terms[at], get(point, 0, terms[at]), channel)


@implements(adjoint, Cascaded)
def _adjoint(form: Cascaded, slope: ndarray, terms: ndarray, gradient: ndarray) -> None:
    for at in range(len(terms)):
        put(gradient, 0, terms[at], _pull(form.paths, terms[at], slope))


@implements(probe, Cascaded)
def _probe(form: Cascaded, uplink: Uplink, term: int, curvature: float) -> tuple[complex, float]:
    return _pull(form.paths, term, uplink.slope), curvature


@routine
def try_move(form: Cascaded, uplink: Uplink, move: Move) -> None:
    """Set the form's own H to that after the move."""
    apart = move.leaving != move.entering
    copy(form.channel, uplink.channel)
    if apart:
        _add_element(form.paths, move.leaving, -move.before, form.channel)
    _add_element(form.paths, move.entering, move.after if apart else move.after - move.before, form.channel)


@implements(score, Cascaded)
def _score(form: Cascaded, uplink: Uplink, move: Move) -> float:
    gain = 0.0
    try_move(form, uplink, move)
    fill_gram(form.channel, form.error)
    find_error(form.error, uplink.table, form.error)
    for u in range(len(form.error)):
        gain += uplink.table[MULTIPLIER, u] * (get(uplink.error, u, u).real - get(form.error, u, u).real)
    return gain


@implements(accept, Cascaded)
def _accept(form: Cascaded, uplink: Uplink, move: Move) -> None:
    copy(uplink.channel, form.channel)
    copy(uplink.error, form.error)
    find_slope(uplink)
