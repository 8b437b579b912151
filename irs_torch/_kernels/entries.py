"""What the entries say together: the sum of their rates, and its gradient. Gains are in units of log SINR."""

import math

from numpy import ndarray

from .algebra import copy, fill_gram, squared
from .bench import Bench, Entry, sound_entry
from .form import adjoint, reflect
from .jit import routine
from .lanes import get, put
from .surface import corner, pull
from .team import clear, pool
from .uplink import balance, find_slope, rate, select_users, worth


@routine
def form_channel(bench: Bench, entry: Entry) -> None:
    """Bring H and H H^H to the entry's x. Most elements soon rest on a state, so only the others' change is added."""
    point, formed, moved, count = entry.point, entry.formed, bench.some_terms, 0
    for term in range(len(moved)):
        change = get(point, 0, term) - get(formed, 0, term)
        put(bench.change, 0, term, change)
        moved[count] = term
        count += not squared(change) < 1e-13
    afresh = count > 0.8 * len(moved) - 1  # which also clears the rounding errors
    if afresh:
        copy(entry.uplink.channel, entry.direct)
    terms = bench.terms if afresh else moved[:count]
    reflect(entry.form, point if afresh else bench.change, terms, entry.uplink.channel)
    for at in range(len(terms)):
        put(formed, 0, terms[at], get(point, 0, terms[at]))
    fill_gram(entry.uplink.channel, entry.uplink.gram)


@routine
def settle_all(bench: Bench, select: bool, tolerance: float, floor: float) -> float:
    """`balance` each entry and find its worth. Returns the log of the objective, for several entries of their rates.

    With `select`, it first chooses anew who is served.
    """
    if select:
        for at in range(bench.sound[0]):
            select_users(sound_entry(bench, at).uplink)
    if not bench.shared:
        return balance(sound_entry(bench, 0).uplink, tolerance, floor)
    sums = bench.sums
    clear(sums, 2)
    for at in range(bench.sound[0]):
        entry = sound_entry(bench, at)
        value = balance(entry.uplink, tolerance, -math.inf)
        entry.worth[0] = worth(entry.uplink)
        sums[0] += rate(entry.uplink, value)
        sums[1] += entry.worth[0]
    pool(bench.team, sums, 2)
    for at in range(bench.sound[0]):
        sound_entry(bench, at).worth[0] /= sums[1]
    return math.log(sums[0])


@routine
def find_slopes(bench: Bench) -> None:
    for at in range(bench.sound[0]):
        find_slope(sound_entry(bench, at).uplink)


@routine
def find_gradients(bench: Bench, slots: ndarray) -> None:
    """Each entry's own at the `slots`, from its slope. With ideal levels, also their sum."""
    terms = slots
    if bench.apart:
        terms = bench.some_terms[: len(slots) * bench.width]
        for at in range(len(terms)):
            terms[at] = slots[at // bench.width] * bench.width + at % bench.width
    for number in range(bench.sound[0]):
        entry = sound_entry(bench, number)
        adjoint(entry.form, entry.uplink.slope, terms, entry.gradient)
    if bench.ideal and bench.shared:
        _sum_gradients(bench, slots)


@routine
def _sum_gradients(bench: Bench, slots: ndarray) -> None:
    sums = bench.sums
    clear(sums, 2 * len(slots))
    for number in range(bench.sound[0]):
        entry = sound_entry(bench, number)
        for at in range(len(slots)):
            sums[2 * at] += entry.worth[0] * get(entry.gradient, 0, slots[at]).real
            sums[2 * at + 1] += entry.worth[0] * get(entry.gradient, 0, slots[at]).imag
    pool(bench.team, sums, 2 * len(slots))
    for at in range(len(slots)):
        put(bench.gradient, 0, slots[at], complex(sums[2 * at], sums[2 * at + 1]))


@routine
def find_ascent(bench: Bench) -> None:
    """The direction in which the point should move. With a table, that is towards the corners that beat the mean."""
    find_gradients(bench, bench.slots)
    if bench.ideal:
        return
    sums, count = bench.sums, len(bench.vertices)
    clear(sums, count * len(bench.slots))
    for number in range(bench.sound[0]):
        entry = sound_entry(bench, number)
        for slot in range(len(bench.slots)):
            for vertex in range(count):
                sums[slot * count + vertex] += entry.worth[0] * pull(bench, entry, slot, corner(bench, slot, vertex))
    pool(bench.team, sums, count * len(bench.slots))
    for slot in range(len(bench.slots)):
        mean, ascent = 0.0, 0j
        for vertex in range(count):
            mean += sums[slot * count + vertex] / count
        for vertex in range(count):
            ascent += max(sums[slot * count + vertex] - mean, 0.0) * bench.vertices[vertex]
        put(bench.gradient, 0, slot, ascent)
