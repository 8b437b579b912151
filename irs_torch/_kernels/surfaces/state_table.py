"""Any K reflection coefficients, which may differ with the element and the entry.

Each vertex of the polygon stands for one state, and the centre for their mean. Between them the map is linear, so a
point is the same mixture of states in every entry.
"""

import math
from typing import Self

import numpy as np
from numpy import ndarray

from ..._constants import COARSE, TINY
from ..algebra import clear, squared
from ..entries import Entries, Entry
from ..runtime.jit import inlined
from ..runtime.lanes import get, put
from ..runtime.records import LATER, Complexes2, Integers, Matrix, Reals2
from ..sizes import Sizes
from .surface import BLOCK, Gains, Surface, look_up, nearest, polygon_vertices, term_of

SHORT = 0.5  # a squared distance in the outline, just below the side of an octagon
LAST_RESORT = 1e6  # taken from the gain of a move that should lose to any other


class StateTable(Surface):
    outline: Complexes2 = LATER  # one entry's table, centred and scaled into the unit disc, [caller's N or 1, K]
    mixture: Reals2  # the point as a mixture of the vertices, [N, L]
    rounded: Integers  # the point's nearest levels, [N]
    terms: Integers  # those of some elements

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        assert sizes.levels is not None
        count = min(sizes.levels, COARSE)
        return cls(
            levels=sizes.levels,
            continuous=False,
            width=sizes.width,
            vertices=polygon_vertices(count),
            **{name: np.arange(sizes.elements) for name in ("elements", "position", "rounded")},
            sums=np.zeros(cls.most_sums(sizes)),
            mixture=np.zeros((sizes.elements, count)),
            terms=np.arange(sizes.terms),
        )

    @staticmethod
    def most_sums(sizes: Sizes) -> int:
        assert sizes.levels is not None
        return max(min(sizes.levels, COARSE) * sizes.elements, sizes.levels * BLOCK)

    @staticmethod
    def fields_for(states: ndarray) -> dict[str, ndarray]:
        """The vertices take the states in order of angle. Of many states, they take the farthest in their direction."""
        offsets = states.astype(complex, order="C") - states.mean(-1, keepdims=True)
        outline = offsets / abs(offsets).max(-1, keepdims=True).clip(min=TINY)
        if outline.shape[-1] <= COARSE:
            level_at = np.argsort((np.angle(outline) - np.angle(outline[:, :1])) % (2 * math.pi), -1, kind="stable")
        else:
            turns = np.exp(-2j * math.pi / COARSE * np.arange(COARSE))
            level_at = np.stack([(outline * turn).real.argmax(-1) for turn in turns], -1)
        vertex_at, rows = np.zeros(outline.shape, np.int64), np.arange(len(outline))
        for vertex in reversed(range(level_at.shape[-1])):  # of several for one level, the first counts
            vertex_at[rows, level_at[:, vertex]] = vertex
        return {"outline": outline, "level_at": level_at, "vertex_at": vertex_at}

    def relax(self, entries: Entries, point: Matrix) -> None:
        self._find_mixture(point)
        width, positions, level_at, mixture = self.width, self.position, self.level_at, self.mixture
        for entry in entries.all:
            x_of_entry, states = entry.point, entry.states
            for term in range(len(entries.terms)):
                put(x_of_entry, 0, term, 0j)
            for vertex in range(len(self.vertices)):
                for n in range(len(positions)):
                    offset, x = term_of(width, states, positions[n], look_up(level_at, positions[n], vertex))
                    put(
                        x_of_entry,
                        0,
                        n * width + offset,
                        get(x_of_entry, 0, n * width + offset) + mixture[n, vertex] * x,
                    )

    def _find_mixture(self, point: Matrix) -> None:
        """Write the point as a mixture of the centre and the two vertices beside it."""
        vertices, count = self.vertices, len(self.vertices)
        for n in range(len(self.position)):
            z, first = complex(get(point, 0, n)), 0
            ahead, behind = z.real, -z.real
            if count > 2:
                first = nearest(z * (1 + vertices[1].conjugate()), count)  # turned back by half an edge
                z *= vertices[first].conjugate()
                ahead, behind = z.real - z.imag * vertices[1].real / vertices[1].imag, z.imag / vertices[1].imag
            ahead, behind = max(ahead, 0.0), max(behind, 0.0)
            for vertex in range(count):
                self.mixture[n, vertex] = (1 - ahead - behind) / count
            self.mixture[n, first] += ahead
            self.mixture[n, (first + 1) % count] += behind

    def place_for_trail(self, entries: Entries, point: Matrix) -> None:
        self.round(point, 1 + 0j, self.rounded)
        for entry in entries.all:
            self.place(entry, self.rounded)

    def find_ascent(self, entries: Entries, ascent: Matrix) -> None:
        """Towards the vertices whose states gain more than the mean."""
        entries.find_gradients(entries.terms)
        sums, elements, count = self.sums, len(self.position), len(self.vertices)
        clear(sums, count * elements)
        for entry in entries.solvable:
            weight = entry.rate_weight
            for n in range(elements):
                for vertex in range(count):
                    level = look_up(self.level_at, self.position[n], vertex)
                    sums[n * count + vertex] += weight * _linear_gain(self, entry, n, level)
        entries.threads.all_reduce(sums, count * elements)
        for n in range(elements):
            mean, direction = 0.0, 0j
            for vertex in range(count):
                mean += sums[n * count + vertex] / count
            for vertex in range(count):
                direction += max(sums[n * count + vertex] - mean, 0.0) * self.vertices[vertex]
            put(ascent, 0, n, direction)

    def estimate_gains(self, entries: Entries, indices: Integers, elements: Integers, fine: bool, gains: Gains) -> None:
        for at in range(len(elements)):
            for offset in range(self.width):
                self.terms[at * self.width + offset] = elements[at] * self.width + offset
        entries.find_gradients(self.terms[: len(elements) * self.width])
        clear(self.sums, len(elements) * self.levels)
        for entry in entries.solvable:
            for at in range(len(elements)):
                n = elements[at]
                _add_gains(self, entry, n, indices[n], float(gains.curvature[n]), at * self.levels)
        entries.threads.all_reduce(self.sums, len(elements) * self.levels)
        for at in range(len(elements)):
            n, first = elements[at], at * self.levels
            gains.gain[n] = self.sums[first + _best_other(self, n, indices[n], first, fine)]

    def propose(self, entries: Entries, indices: Integers, n: int, fine: bool, gains: Gains) -> int:
        level, other = indices[n], 1 - indices[n]
        clear(self.sums, self.levels)
        for entry in entries.solvable:
            curvature = 0.0
            for term in range(n * self.width, (n + 1) * self.width):
                gradient, curvature = entry.form.probe(entry.station, term, gains.curvature[n])
                put(entry.gradient, 0, term, gradient)
            if self.levels > 2:
                _add_gains(self, entry, n, level, curvature, 0)
        if self.levels > 2:
            entries.threads.all_reduce(self.sums, self.levels)
            other = _best_other(self, n, level, 0, fine)
        self.score_move(entries, n, level, other, gains)
        return other


@inlined
def _linear_gain(table: StateTable, entry: Entry, n: int, level: int) -> float:
    """Of a level, to first order about the entry's x, and up to a constant."""
    offset, x = term_of(table.width, entry.states, table.position[n], level)
    return 2 * (x * get(entry.gradient, 0, n * table.width + offset).conjugate()).real


@inlined
def _add_gains(table: StateTable, entry: Entry, n: int, present: int, curvature: float, first: int) -> None:
    """Add the entry's gain from each state, to second order, to the sums from `first` on."""
    position, weight = table.position[n], entry.rate_weight
    here, gradient = look_up(entry.states, position, present), get(entry.gradient, 0, n)
    for level in range(table.levels):
        delta = look_up(entry.states, position, level) - here
        linear = 2 * (delta * gradient.conjugate()).real
        if table.width > 1:
            linear = _linear_gain(table, entry, n, level) - _linear_gain(table, entry, n, present)
        table.sums[first + level] += weight * (linear + curvature * squared(delta))


@inlined
def _best_other(table: StateTable, n: int, present: int, first: int, fine: bool) -> int:
    """By those sums. Short moves are cheap but lead nowhere, so they count only if they gain, and only when `fine`."""
    position = table.position[n]
    here, best, record = look_up(table.outline, position, present), (present + 1) % table.levels, -math.inf
    for level in range(table.levels):
        gain = table.sums[first + level]
        if squared(look_up(table.outline, position, level) - here) < SHORT and not (fine and gain > 0):
            gain -= LAST_RESORT
        if gain > record and level != present:
            best, record = level, gain
    return best
