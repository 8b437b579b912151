"""Moves of one element: which to try, what it gains over all entries, and making it."""

import math

from numpy import ndarray

from .algebra import squared
from .bench import Bench, Entry, sound_entry
from .entries import find_gradients
from .form import Move, accept, probe, score
from .jit import inlined, routine
from .lanes import get, put
from .surface import look_up, pull, state
from .team import clear, pool

SHORT = 0.5  # a squared distance in the outline, just below the side of an octagon
LAST_RESORT = 1e6


@routine
def estimate_gains(bench: Bench, slots: ndarray, fine: bool) -> None:
    """Of each element's best move, from one product and the curvature that it last showed."""
    find_gradients(bench, slots)
    if bench.ideal:  # to the better of its neighbouring levels
        step = bench.vertices[1]
        for at in range(len(slots)):
            turn = get(bench.gradient, 0, slots[at]) * get(bench.point, 0, slots[at]).conjugate()
            inward = bench.curvature[slots[at]] - turn.real
            bench.gain[slots[at]] = 2 * (step.imag * abs(turn.imag) + (1 - step.real) * inward)
        return
    clear(bench.sums, len(slots) * bench.levels)
    for number in range(bench.sound[0]):
        for at in range(len(slots)):
            _add_gains(
                bench, sound_entry(bench, number), slots[at], float(bench.curvature[slots[at]]), at * bench.levels
            )
    pool(bench.team, bench.sums, len(slots) * bench.levels)
    for at in range(len(slots)):
        bench.gain[slots[at]] = bench.sums[at * bench.levels + _best_other(bench, slots[at], at * bench.levels, fine)]


@inlined
def _add_gains(bench: Bench, entry: Entry, slot: int, curvature: float, first: int) -> None:
    """Add the entry's gain from each state of the table, to second order, to the sums from `first` on."""
    n, present = bench.elements[slot], bench.indices[slot]
    here, share, gradient = look_up(entry.states, n, present), entry.worth[0], get(entry.gradient, 0, slot)
    for level in range(bench.levels):
        delta = look_up(entry.states, n, level) - here
        linear = 2 * (delta * gradient.conjugate()).real
        if bench.apart:
            linear = pull(bench, entry, slot, level) - pull(bench, entry, slot, present)
        bench.sums[first + level] += share * (linear + curvature * squared(delta))


@inlined
def _best_other(bench: Bench, slot: int, first: int, fine: bool) -> int:
    """By those sums. Short moves are cheap but lead nowhere, so they count only if they gain, and only when `fine`."""
    n, present = bench.elements[slot], bench.indices[slot]
    here, best, record = look_up(bench.outline, n, present), (present + 1) % bench.levels, -math.inf
    for level in range(bench.levels):
        gain = bench.sums[first + level]
        if squared(look_up(bench.outline, n, level) - here) < SHORT and not (fine and gain > 0):
            gain -= LAST_RESORT
        if gain > record and level != present:
            best, record = level, gain
    return best


@routine
def _towards(ideal: complex, level: int, vertices: ndarray) -> int:
    """The level nearest in angle to `ideal`, or the neighbour on that side if that is `level` itself."""
    count, turn = len(vertices), ideal * vertices[level].conjugate()
    angle = math.atan2(abs(turn.imag), turn.real) if count > 4 else 0.0
    jump = int(angle * count / (2 * math.pi) + 0.5) if angle > 0 else 1  # also for a NaN
    level += max(1, min(jump, count // 2)) * (1 if turn.imag >= 0 else -1)
    return level + count if level < 0 else level - count if level >= count else level


@routine
def propose(bench: Bench, slot: int, fine: bool) -> int:
    """The most promising other level. Its exact gain and the curvature go to the bench."""
    sums, level, count = bench.sums, bench.indices[slot], 2 if bench.ideal else bench.levels
    if bench.ideal and not bench.shared:  # the same as below with nothing to sum
        entry, here = sound_entry(bench, 0), bench.vertices[level]
        gradient, curvature = probe(entry.form, entry.uplink, slot, float(bench.curvature[slot]))
        other = _towards(gradient - curvature * here, level, bench.vertices)
        bench.gain[slot] = gain = score(entry.form, entry.uplink, Move(slot, here, slot, bench.vertices[other]))
        delta = bench.vertices[other] - here
        bench.curvature[slot] = (gain - 2 * (delta * gradient.conjugate()).real) / squared(delta)
        return other
    clear(sums, count)
    for number in range(bench.sound[0]):
        entry, gradient, curvature = sound_entry(bench, number), 0j, 0.0
        for term in range(slot * bench.width, (slot + 1) * bench.width):
            gradient, curvature = probe(entry.form, entry.uplink, term, float(bench.curvature[slot]))
            put(entry.gradient, 0, term, gradient)
        if bench.ideal:
            aim = entry.worth[0] * (gradient - curvature * bench.vertices[level])
            sums[0], sums[1] = sums[0] + aim.real, sums[1] + aim.imag
        elif bench.levels > 2:
            _add_gains(bench, entry, slot, curvature, 0)
    other = 1 - level
    if bench.levels > 2:
        pool(bench.team, sums, count)
        if bench.ideal:
            other = _towards(complex(sums[0], sums[1]), level, bench.vertices)
        else:
            other = _best_other(bench, slot, 0, fine)
    _score_move(bench, slot, other)
    return other


@routine
def _move(bench: Bench, entry: Entry, slot: int, other: int) -> Move:
    leaving, before = state(bench, entry, bench.elements[slot], bench.indices[slot])
    entering, after = state(bench, entry, bench.elements[slot], other)
    return Move(slot * bench.width + leaving, before, slot * bench.width + entering, after)


@routine
def _score_move(bench: Bench, slot: int, other: int) -> None:
    gain, linear, distance, n, sums = 0.0, 0.0, 0.0, bench.elements[slot], bench.sums
    for number in range(bench.sound[0]):
        entry = sound_entry(bench, number)
        move, share = _move(bench, entry, slot, other), entry.worth[0]
        delta = move.after - move.before
        if bench.apart:
            delta = look_up(entry.states, n, other) - look_up(entry.states, n, bench.indices[slot])
        gain += share * score(entry.form, entry.uplink, move)
        linear += share * (move.after * get(entry.gradient, 0, move.entering).conjugate()).real
        linear -= share * (move.before * get(entry.gradient, 0, move.leaving).conjugate()).real
        distance += share * squared(delta)
    sums[0], sums[1], sums[2] = gain, gain - 2 * linear, distance
    pool(bench.team, sums, 3)
    bench.gain[slot], bench.curvature[slot] = sums[0], sums[1] / sums[2] if sums[2] else 0.0


@routine
def make_move(bench: Bench, slot: int, other: int) -> None:
    """The one that was proposed last."""
    for number in range(bench.sound[0]):
        entry = sound_entry(bench, number)
        move = _move(bench, entry, slot, other)
        accept(entry.form, entry.uplink, move)
        put(entry.point, 0, move.leaving, 0j)
        put(entry.formed, 0, move.leaving, 0j)
        put(entry.point, 0, move.entering, move.after)
        put(entry.formed, 0, move.entering, move.after)
    bench.indices[slot] = other
