"""From levels and points of the polygon to what the elements reflect, and back.

With ideal levels the polygon is the hull of the states. With a table, each vertex stands for one state, a *corner*,
and the centre for their mean. Between them the map is linear, so a point is a mixture of states in every entry.
"""

import math
from typing import Any

import numpy as np
from numpy import ndarray

from .._constants import COARSE, TINY
from .bench import Bench, Entry
from .jit import inlined, routine
from .lanes import get, put


def outline_of(states: ndarray) -> ndarray:
    """A table, [N or 1, K], centred and scaled into the unit disc."""
    offsets = states.astype(complex, order="C") - states.mean(-1, keepdims=True)
    return offsets / abs(offsets).max(-1, keepdims=True).clip(min=TINY)


def find_corners(outline: ndarray) -> ndarray:
    """Its indices in order of angle. Of many states, only the farthest in each direction."""
    if outline.shape[-1] <= COARSE:
        return np.argsort((np.angle(outline) - np.angle(outline[:, :1])) % (2 * math.pi), -1, kind="stable")
    turns = np.exp(-2j * math.pi / COARSE * np.arange(COARSE))
    return np.stack([(outline * turn).real.argmax(-1) for turn in turns], -1)


@inlined
def look_up(table: ndarray, n: int, column: int) -> Any:
    """For the caller's element n, in a table [N or 1, any]."""
    return table[min(n, len(table) - 1), column]


@inlined
def state(bench: Bench, entry: Entry, n: int, level: int) -> tuple[int, complex]:
    """Which of the caller's element n's terms is not 0 at this level, and its value."""
    if bench.ideal:
        return 0, bench.vertices[level]
    return (level, 1 + 0j) if bench.apart else (0, look_up(entry.states, n, level))


@inlined
def corner(bench: Bench, slot: int, vertex: int) -> int:
    """The level that a vertex stands for."""
    return vertex if bench.ideal else look_up(bench.corners, bench.elements[slot], vertex)


@routine
def vertex_of(bench: Bench, slot: int, level: int) -> int:
    """The vertex that stands for a level, or 0 if there is none."""
    if bench.ideal:
        return level
    for vertex in range(len(bench.vertices)):
        if corner(bench, slot, vertex) == level:
            return vertex
    return 0


@routine
def nearest(z: complex, count: int) -> int:
    """Of `count` equally spaced phases."""
    turns = math.atan2(z.imag, z.real) / (2 * math.pi)
    return int(turns * count + count + 0.5) % count if turns >= -1 else 0  # not for a NaN


@routine
def round_to_levels(bench: Bench, point: ndarray, turn: complex) -> None:
    for slot in range(len(bench.indices)):
        bench.indices[slot] = corner(bench, slot, nearest(get(point, 0, slot) * turn, len(bench.vertices)))


@routine
def place(bench: Bench, entry: Entry) -> None:
    """Move the entry's x to the present levels."""
    for term in range(len(bench.terms) if bench.apart else 0):
        put(entry.point, 0, term, 0j)
    for slot in range(len(bench.slots)):
        offset, x = state(bench, entry, bench.elements[slot], bench.indices[slot])
        put(entry.point, 0, slot * bench.width + offset, x)


@routine
def find_shares(bench: Bench) -> None:
    """For a table, write the point as a mixture of the centre and the two vertices beside it."""
    vertices, count = bench.vertices, len(bench.vertices)
    for slot in range(len(bench.slots)):
        z, first = complex(get(bench.point, 0, slot)), 0
        ahead, behind = z.real, -z.real
        if count > 2:
            first = nearest(z * (1 + vertices[1].conjugate()), count)  # turned back by half an edge
            z *= vertices[first].conjugate()
            ahead, behind = z.real - z.imag * vertices[1].real / vertices[1].imag, z.imag / vertices[1].imag
        ahead, behind = max(ahead, 0.0), max(behind, 0.0)
        for vertex in range(count):
            bench.shares[slot, vertex] = (1 - ahead - behind) / count
        bench.shares[slot, first] += ahead
        bench.shares[slot, (first + 1) % count] += behind


@routine
def mix(bench: Bench, entry: Entry) -> None:
    """Move the entry's x to the point, after `find_shares`."""
    for term in range(len(bench.terms)):
        put(entry.point, 0, term, 0j)
    for vertex in range(len(bench.vertices)):
        for slot in range(len(bench.slots)):
            offset, x = state(bench, entry, bench.elements[slot], corner(bench, slot, vertex))
            term = slot * bench.width + offset
            put(entry.point, 0, term, get(entry.point, 0, term) + bench.shares[slot, vertex] * x)


@inlined
def pull(bench: Bench, entry: Entry, slot: int, level: int) -> float:
    """What a level is worth to the entry, to first order about its x."""
    offset, x = state(bench, entry, bench.elements[slot], level)
    return 2 * (x * get(entry.gradient, 0, slot * bench.width + offset).conjugate()).real
