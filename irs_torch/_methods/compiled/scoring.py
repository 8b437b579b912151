"""The exact objective of a discrete point, and of all of them."""

import math

from numpy import ndarray

from .forms import Form, effective
from .jit import inlined, kernel
from .lanes import put
from .uplink import BEST_POWER, POWER, Uplink, balance, fill_gram

EXACT = 1e-6  # a tolerance from which the final precoder needs only one more update


@inlined
def place(form: Form, uplink: Uplink, point: ndarray, indices: ndarray, vertices: ndarray) -> None:
    """Set x, H and H H^H to those of `indices`."""
    for n in range(len(indices)):
        put(point, 0, n, vertices[indices[n]])
    effective(form, point, uplink.channel)
    fill_gram(uplink.channel, uplink.gram)


@inlined
def _best_allocation(uplink: Uplink, floor: float) -> float:
    """`balance` from the present powers and, for the sum rate, from the model's further starts."""
    table, users, best = uplink.table, len(uplink.gram), -math.inf
    for lead in range(-1, users + 1 if uplink.sum_rate else 0):
        for u in range(users if lead >= 0 else 0):
            table[POWER, u] = (u == lead) + 1e-3
        value = balance(uplink, EXACT, floor)
        if value > best:
            best = value
            for u in range(users):
                table[BEST_POWER, u] = table[POWER, u]
    for u in range(users):
        table[POWER, u] = table[BEST_POWER, u]
    return best


@kernel
def evaluate(form: Form, uplink: Uplink, point: ndarray, indices: ndarray, vertices: ndarray) -> float:
    """The log of the objective at `indices`. It leaves the best uplink powers in `uplink`."""
    place(form, uplink, point, indices, vertices)
    return _best_allocation(uplink, -math.inf)


@kernel
def enumerate_range(
    form: Form,
    uplink: Uplink,
    point: ndarray,
    indices: ndarray,
    vertices: ndarray,
    free: ndarray,
    codes: tuple[int, int],
    floor: float,
) -> tuple[int, float]:
    """The best code in a range and its value, or (-1, floor). A code's digits are the levels of the `free` elements."""
    winner = -1
    for code in range(codes[0], codes[1]):
        digits = code
        for place_value in range(len(free)):
            digits, indices[free[place_value]] = digits // len(vertices), digits % len(vertices)
        place(form, uplink, point, indices, vertices)
        value = _best_allocation(uplink, floor)
        if value > floor:
            winner, floor = code, value
    return winner, floor
