"""One thread's memory. Kernels allocate nothing, and arrays of length N have a *slot* for each free element."""

import functools
import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy import ndarray

from .._constants import COARSE
from .jit import inlined, routine
from .lanes import aligned_zeros, split_matrix
from .prox import Hull
from .reference import member
from .team import Team
from .uplink import Uplink

CONTINUOUS_GRID = 2**14  # the levels on which the search treats continuous phases; rounding to it costs 1e-7 dB
RUN, BEST = range(2)  # the points that are kept: the best of this run of the search, and of all
BLOCK = 12  # elements whose moves are estimated at once


class Shape(NamedTuple):
    """All that a bench depends on, but for the free elements."""

    form: Any
    objective: Any
    users: int
    antennas: int
    entries: int  # of this thread
    same: frozenset[str]  # the links that they share, and "scale" if they share the power and the noise
    levels: int | None  # K
    ideal: bool  # whether the levels are equally spaced on the unit circle, and not a table
    width: int  # terms of an element, 1 or K
    shared: bool  # whether the whole problem has several entries

    @property
    def plain(self) -> bool:
        return self.ideal and not self.shared


class Entry(NamedTuple):
    """One of the channels that share a setting."""

    form: Any
    uplink: Uplink
    direct: ndarray  # D and the stuck elements, for unit power and noise, [U, M] in double precision
    exact: ndarray  # room for H in double precision, [U, M]
    point: ndarray  # x, [1, terms]. With ideal levels it is the bench's.
    formed: ndarray  # the x to which H belongs, [1, terms]
    gradient: ndarray  # in conj(x), [1, terms]. The arrays below are plain.
    scale: ndarray  # of each user's row, to unit power and noise, [U]
    kept_power: ndarray  # [2, U]
    worth: ndarray  # how much a gain in its log SINR counts, [1]
    states: ndarray  # the caller's table, [N or 1, K]


class Bench(NamedTuple):
    entries: Entry  # a stack
    team: Team
    hull: Hull
    levels: int
    ideal: bool
    width: int
    apart: bool  # whether each level has a term of its own
    shared: bool
    streams: ndarray  # room for W^H in double precision, [U, M]
    point: ndarray  # in the polygon, [1, N]
    previous: ndarray  # the same one joint step ago, [1, N]
    gradient: ndarray  # the direction in which it should move, [1, N]
    change: ndarray  # room for a difference of two x, [1, terms]. The arrays below are plain.
    vertices: ndarray  # of the polygon, [L]
    outline: ndarray  # of the middle entry's table, [N or 1, K]
    corners: ndarray  # the caller's index at each vertex, [N or 1, L]
    shares: ndarray  # the point as a mixture of the vertices, [N, L]
    phases: ndarray  # the answer for ideal levels, [N]
    sums: ndarray  # room for sums over the entries
    sound: ndarray  # how many entries can be solved, and then which, [1 + S]
    elements: ndarray  # the caller's number of each slot, [N]
    indices: ndarray  # the present levels, [N]
    slots: ndarray  # 0 to N - 1
    chosen: ndarray  # room for some of them
    rested: ndarray  # sweeps since each element was last looked at, [N]
    terms: ndarray  # all of them, from 0
    some_terms: ndarray  # room for some of them
    curvature: ndarray  # of each element's gain in |delta|^2, when it was last tried, [N]
    gain: ndarray  # of each element's best move, exact or estimated, [N]
    kept_indices: ndarray  # [2, N]
    kept_value: ndarray  # the log of the objective, [2]
    random: ndarray  # the generator's state, [1]

    @classmethod
    def empty(cls, shape: Shape, free: int, team: Team) -> "Bench":
        corners = shape.levels if shape.ideal else min(shape.levels or 0, COARSE)
        vertices, terms = _vertices(corners or CONTINUOUS_GRID), free * shape.width
        entries = _empty_entries(shape, terms)
        return (PlainBench if shape.plain else cls)(
            entries=entries,
            team=team,
            hull=Hull.of(corners, free),
            levels=shape.levels or CONTINUOUS_GRID,
            ideal=shape.ideal,
            width=shape.width,
            apart=shape.width > 1,
            shared=shape.shared,
            streams=split_matrix(shape.users, shape.antennas, np.float64),
            point=entries.point[0] if shape.ideal else split_matrix(1, free),
            previous=split_matrix(1, free),
            gradient=entries.gradient[0] if shape.plain else split_matrix(1, free),
            change=split_matrix(1, terms),
            vertices=vertices,
            outline=np.zeros((1, 1), complex),
            corners=np.zeros((1, 1), np.int64),
            shares=np.zeros((free, 0 if shape.ideal else len(vertices))),
            phases=np.zeros(free, complex),
            sums=np.zeros(most_sums(shape, free)),
            sound=np.zeros(1 + shape.entries, np.int64),
            **{name: np.arange(free) for name in ("elements", "indices", "slots", "chosen", "rested")},
            **{name: np.arange(terms) for name in ("terms", "some_terms")},
            **{name: np.zeros(free, np.float32) for name in ("curvature", "gain")},
            kept_indices=np.zeros((2, free), np.int64),
            kept_value=np.zeros(2),
            random=np.zeros(1, np.uint64),
        )


class PlainBench(Bench):
    """Ideal levels and one entry. This usual case gets a kernel of its own, which is faster to compile and to run."""

    KNOWN: ClassVar = {"ideal": True, "shared": False, "apart": False, "width": 1}


def most_sums(shape: Shape, free: int) -> int:
    levels = 0 if shape.ideal else shape.levels or 0
    return max(3, 2 * free, min(levels, COARSE) * free, levels * BLOCK)


def _empty_entries(shape: Shape, terms: int) -> Entry:
    users, antennas = shape.users, shape.antennas
    parts = [shape.form.empty(users, terms, antennas), shape.objective.empty(users, antennas)]
    parts += [split_matrix(users, antennas, np.float64) for _ in range(2)] + [split_matrix(1, terms) for _ in range(3)]
    entry = Entry._make([*parts, np.zeros(users), np.zeros((2, users)), np.zeros(1), np.zeros((1, 1), complex)])
    common = shape.form.common(shape.same) | {"users", "tried", "states"} | ({"point"} if shape.ideal else set())
    return _stacked(entry, shape.entries, common)


def _stacked(one: Any, count: int, common: set[str]) -> Any:
    """A stack of named tuples like `one`, which share the arrays in `common`. The others are zero."""

    def stack(name: str, part: Any) -> Any:
        if isinstance(part, tuple):
            return _stacked(part, count, common)
        return part[None] if count == 1 or name in common else aligned_zeros((count, *part.shape), part.dtype)

    return one._make(map(stack, one._fields, one))


@functools.cache
def _vertices(count: int) -> ndarray:
    """As the model's `Polygon` has them."""
    parts = np.exp(1j * (np.arange(count) * (2 * math.pi / count))).view(float)
    return np.where(abs(parts) < 1e-12, 0, parts).view(complex)


@inlined
def sound_entry(bench: Bench, at: int) -> Entry:
    """For `at` below `bench.sound[0]`."""
    return member(bench.entries, bench.sound[1 + at])


@routine
def uniform(state: ndarray) -> float:
    """A random number in [0, 1), from the linear congruential generator of Knuth's MMIX."""
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(state[0] >> np.uint64(11)) * 2.0**-53
