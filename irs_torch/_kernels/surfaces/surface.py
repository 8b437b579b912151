"""From levels and points of the polygon to what the elements reflect, and back.

Here n counts the free elements, and `indices` are their present levels, [N].
"""

import functools
import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np
from numpy import ndarray

from ..algebra import squared
from ..entries import Entries, Entry
from ..forms.form import Move
from ..runtime.jit import inlined, routine
from ..runtime.lanes import get, put
from ..runtime.records import LATER, Complexes, Integers, Integers2, Matrix, Part, Reals, Record, Singles
from ..sizes import Sizes

BLOCK = 12  # elements whose moves are estimated at once


class Gains(Record):
    """What is known of each element's best move. A change delta gains 2 Re(delta conj(g)) + curvature |delta|^2."""

    gain: Singles  # in log SINR, exact or estimated, [N]
    curvature: Singles  # when the element was last tried, [N]


class Surface(Part):
    levels: int  # K, or for continuous phases those of a fine grid
    continuous: bool
    width: int  # terms of an element
    vertices: Complexes  # of the polygon, [L]
    level_at: Integers2 = LATER  # the level that each vertex stands for, [caller's N or 1, L]
    vertex_at: Integers2 = LATER  # the vertex that stands for each level, or else 0, [caller's N or 1, K]
    elements: Integers  # 0 to N - 1
    position: Integers  # of each among the caller's elements, [N]
    sums: Reals  # over the entries

    @classmethod
    @abstractmethod
    def empty(cls, sizes: Sizes) -> Self: ...

    @staticmethod
    @abstractmethod
    def most_sums(sizes: Sizes) -> int: ...

    @abstractmethod
    def relax(self, entries: Entries, point: Matrix) -> None:
        """Move every entry's x to this point of the polygon, [1, N]."""

    @abstractmethod
    def place_for_trail(self, entries: Entries, point: Matrix) -> None:
        """Likewise, but as `Answer.trail` wants it."""

    @abstractmethod
    def find_ascent(self, entries: Entries, ascent: Matrix) -> None:
        """The direction in which the point should move, [1, N], from the entries' slopes."""

    @abstractmethod
    def estimate_gains(self, entries: Entries, indices: Integers, elements: Integers, fine: bool, gains: Gains) -> None:
        """For a block of `elements`, from one product with the slopes. Unless `fine`, short moves do not count."""

    @abstractmethod
    def propose(self, entries: Entries, indices: Integers, n: int, fine: bool, gains: Gains) -> int:
        """The most promising other level of element n. It sets that move's exact gain and curvature."""

    def round(self, point: Matrix, turn: complex, indices: Integers) -> None:
        """Set `indices` to the levels nearest in angle to `point` times `turn`."""
        for n in range(len(indices)):
            vertex = nearest(get(point, 0, n) * turn, len(self.vertices))
            indices[n] = look_up(self.level_at, self.position[n], vertex)

    def start_level(self, start: Complexes, n: int) -> int:
        return nearest(start[self.position[n]], self.levels)

    def place(self, entry: Entry, indices: Integers) -> None:
        """Move the entry's x to these levels."""
        point, states, positions, width = entry.point, entry.states, self.position, self.width
        for n in range(len(indices)):
            if width == 1:
                put(point, 0, n, look_up(states, positions[n], indices[n]))
            else:
                for level in range(width):
                    put(point, 0, n * width + level, 1.0 if level == indices[n] else 0.0)

    def set_channels(self, entries: Entries, indices: Integers) -> None:
        """Bring every channel to these levels, and hand it to its base station."""
        for entry in entries.solvable:
            self.place(entry, indices)
            entries.form_channel(entry)

    def report(self, entry: Entry, target: Complexes) -> None:
        """Copy the entry's x to the caller's terms."""
        for n in range(len(self.position)):
            for offset in range(self.width):
                target[self.position[n] * self.width + offset] = get(entry.point, 0, n * self.width + offset)

    def score_move(self, entries: Entries, n: int, level: int, other: int, gains: Gains) -> None:
        """Over all entries, after each has probed element n and kept the gradient."""
        gain, linear, distance, sums = 0.0, 0.0, 0.0, self.sums
        for entry in entries.solvable:
            move, weight, position = _move(self, entry, n, level, other), entry.rate_weight, self.position[n]
            gain += weight * entry.form.score(entry.station, move)
            linear += weight * (move.after * get(entry.gradient, 0, move.entering).conjugate()).real
            linear -= weight * (move.before * get(entry.gradient, 0, move.leaving).conjugate()).real
            distance += weight * squared(
                look_up(entry.states, position, other) - look_up(entry.states, position, level)
            )
        sums[0], sums[1], sums[2] = gain, gain - 2 * linear, distance
        entries.threads.all_reduce(sums, 3)
        gains.gain[n], gains.curvature[n] = sums[0], sums[1] / sums[2] if sums[2] else 0.0

    def make_move(self, entries: Entries, indices: Integers, n: int, other: int) -> None:
        """The one that was proposed last."""
        for entry in entries.solvable:
            move = _move(self, entry, n, indices[n], other)
            entry.form.accept(entry.station, move)
            put(entry.point, 0, move.leaving, 0j)
            put(entry.formed, 0, move.leaving, 0j)
            put(entry.point, 0, move.entering, move.after)
            put(entry.formed, 0, move.entering, move.after)
        indices[n] = other


@functools.cache
def polygon_vertices(count: int) -> ndarray:
    """As the model's `Polygon` has them."""
    parts = np.exp(1j * (np.arange(count) * (2 * math.pi / count))).view(float)
    return np.where(abs(parts) < 1e-12, 0, parts).view(complex)


@inlined
def look_up(table: ndarray, position: int, column: int) -> Any:
    """For one of the caller's elements, in a table that has a row for each or one for all."""
    return table[position if len(table) > 1 else 0, column]


@inlined
def turned_level(surface: Surface, n: int, level: int, vertices: int) -> int:
    """The level of element n that is so many `vertices` further round."""
    position = surface.position[n]
    vertex = look_up(surface.vertex_at, position, level) + vertices
    return look_up(surface.level_at, position, vertex % len(surface.vertices))


@inlined
def term_of(width: int, states: ndarray, position: int, level: int) -> tuple[int, complex]:
    """Which of an element's `width` terms is not 0 at this level, and its value."""
    return (level, 1 + 0j) if width > 1 else (0, look_up(states, position, level))


@inlined
def _move(surface: Surface, entry: Entry, n: int, level: int, other: int) -> Move:
    leaving, before = term_of(surface.width, entry.states, surface.position[n], level)
    entering, after = term_of(surface.width, entry.states, surface.position[n], other)
    return Move(n * surface.width + leaving, before, n * surface.width + entering, after)


@routine
def nearest(z: complex, count: int) -> int:
    """Of `count` equally spaced phases."""
    turns = math.atan2(z.imag, z.real) / (2 * math.pi)
    return int(turns * count + count + 0.5) % count if turns >= -1 else 0  # not for a NaN
