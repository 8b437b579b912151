"""The dual uplink of one channel, as in the model's `Uplink`, and what the kernel asks of an objective."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import ndarray

from .._constants import LEAST_SLACK, LOADING, MOST_SETS, TINY
from .algebra import invert, multiply, squared
from .jit import implements, routine
from .lanes import WIDTH, fma, get, load, put, split_matrix, store, zeros

# The rows of `Uplink.table`. One array in place of ten keeps calls cheap. The last two are the objective's own.
POWER, AMPLITUDE, WEIGHT, MSE, CAPTURED, MULTIPLIER, SERVED, BEST_POWER, FIRST_SPARE, SECOND_SPARE = range(10)
STEEPEST = 1e30  # where there is next to no channel, a slope would overflow and spoil every sum over the entries


class Uplink(NamedTuple):
    """Each objective has a subclass, which selects its routines."""

    channel: ndarray  # H, [U, M], in single precision
    slope: ndarray  # S E diag(mu) E S H, the gradient in conj(H), likewise
    pull: ndarray  # the factor in front of H there, transposed, [U, U], likewise
    gram: ndarray  # H H^H, [U, U], in double precision like all below
    error: ndarray  # E, [U, U]
    coupling: ndarray  # inv(diag(E_uu) - |E|^2), [U, U]
    sandwich: ndarray  # E diag(mu) E, [U, U]
    table: ndarray  # a plain array with one column a user
    users: ndarray  # 0 to U - 1
    tried: ndarray  # room for the keys of the sets that `select_users` tries

    @classmethod
    def empty(cls, users: int, antennas: int) -> Self:
        single = (split_matrix(users, columns) for columns in (antennas, antennas, users))
        double = (split_matrix(users, users, np.float64) for _ in range(4))
        return cls._make([*single, *double, np.zeros((10, users)), np.arange(users), np.zeros(MOST_SETS + 1, np.int64)])


def hopeless(uplink: Uplink, unreachable: int) -> Any:
    """Whether the objective is zero whatever is done, if so many users have no channel."""


def sensitivity(uplink: Uplink) -> None:
    """Set the multipliers to how fast the objective falls as each E_uu grows, up to a common factor."""


def reallocate(uplink: Uplink, shrink: float) -> None:
    """One cheap update of the powers, in a joint step with this shrink."""


def select_users(uplink: Uplink) -> None:
    """Where the best powers are one of several local optima, go near the best one, whatever the powers were."""


def balance(uplink: Uplink, tolerance: float, floor: float) -> Any:
    """Optimise the powers from where they are, and return the log of the objective, good to about tolerance^2.

    It leaves E and the multipliers at those powers, unless it can prove early that the answer is below `floor`.
    """


def rate(uplink: Uplink, value: float) -> Any:
    """The rate in nats at the `value` that `balance` returned. Entries that share a setting add theirs up."""


def worth(uplink: Uplink) -> Any:
    """How fast that rate grows with log SINR, after `weigh`."""


def find_slope(uplink: Uplink) -> None:
    """The gradient of log SINR in conj(H), after `weigh`."""


@routine
def find_error(gram: ndarray, table: ndarray, error: ndarray) -> None:
    for u in range(len(gram)):
        for v in range(len(gram)):
            put(error, u, v, get(gram, u, v) * (table[AMPLITUDE, u] * table[AMPLITUDE, v]))
        put(error, u, u, 1 + get(error, u, u).real * (1 + LOADING))
    invert(error)


@routine
def receive(uplink: Uplink) -> None:
    """Scale the powers to a sum of 1, and find E, E_uu and 1 - E_uu for them."""
    gram, error, table, users, spent = uplink.gram, uplink.error, uplink.table, len(uplink.gram), 0.0
    for u in range(users):
        spent += table[POWER, u]
    for u in range(users):
        table[POWER, u] = table[POWER, u] / spent if 0 < spent < math.inf else 1 / users
        table[AMPLITUDE, u] = math.sqrt(table[POWER, u])
    find_error(gram, table, error)
    for u in range(users):
        table[MSE, u] = get(error, u, u).real
        captured = 1 - table[MSE, u]
        if captured < 1e-3:  # the difference has cancelled, so take (E A)_uu
            captured = 0.0
            for v in range(users):
                captured += (get(error, u, v) * get(gram, v, u)).real * table[AMPLITUDE, u] * table[AMPLITUDE, v]
        table[CAPTURED, u] = max(captured, TINY)


@routine
def weigh(uplink: Uplink) -> None:
    """Find the multipliers mu, scaled so that -sum_u mu_u dE_uu is a gain in log SINR."""
    sensitivity(uplink)
    table, scale = uplink.table, 0.0
    for u in range(table.shape[1]):
        scale += table[MULTIPLIER, u] * table[MSE, u] * table[CAPTURED, u]
    for u in range(table.shape[1]):
        table[MULTIPLIER, u] /= scale


@routine
def couple(uplink: Uplink) -> None:
    error, coupling, table = uplink.error, uplink.coupling, uplink.table
    for u in range(len(error)):
        leakage = 0.0
        for v in range(len(error)):
            put(coupling, u, v, -squared(get(error, u, v)))
            leakage += squared(get(error, u, v)) if v != u else 0.0
        put(coupling, u, u, max(table[MSE, u] * table[CAPTURED, u], leakage * (1 + LEAST_SLACK)))
    invert(coupling)


@routine
def decoupled(uplink: Uplink, u: int, row: int) -> float:
    """Entry u of the solution z of (diag(E_uu) - |E|^2) z = table[row], after `couple`."""
    result = 0.0
    for v in range(len(uplink.coupling)):
        result += get(uplink.coupling, u, v).real * uplink.table[row, v]
    return result


@routine
def times_error(uplink: Uplink, row: int, source: ndarray, target: ndarray) -> None:
    """target = E diag(table[row]) source."""
    for u in range(len(source)):
        for column in range(0, source.shape[2], WIDTH):
            lanes = zeros(target)
            for v in range(len(source)):
                lanes = fma(get(uplink.error, u, v) * uplink.table[row, v], load(source, v, column), lanes)
            store(target, u, column, lanes)


@implements(find_slope, Uplink)
def _find_slope(uplink: Uplink) -> None:
    times_error(uplink, MULTIPLIER, uplink.error, uplink.sandwich)
    largest = STEEPEST
    for u in range(len(uplink.error)):
        largest = max(largest, get(uplink.sandwich, u, u).real * uplink.table[POWER, u])
    for u in range(len(uplink.error)):
        for v in range(len(uplink.error)):
            scale = uplink.table[AMPLITUDE, u] * uplink.table[AMPLITUDE, v] * (STEEPEST / largest)
            put(uplink.pull, v, u, get(uplink.sandwich, u, v) * scale)
    multiply(uplink.pull, uplink.channel, uplink.users, uplink.slope, False)


@implements(select_users, Uplink)
def _select_users(uplink: Uplink) -> None:
    """With one optimum, any powers will do."""
