"""The exact optimum for one user and one antenna, after Ren, Shen, Zhang, Li, Chen and Luo (2022).

    maximise |h|,    h = d + sum_n c[n, k_n]

At the optimum, each element has the term that reaches furthest in the direction of h. As a direction turns, that
term steps round the corners of the convex hull of the element's K terms. So one turn, which takes the steps of all
elements in order of angle, passes the optimum. Ideal levels repeat after 2 pi / K, and so need only the angles within
pi / K of d.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np

from ..algebra import squared
from ..entries import Entries, Entry
from ..runtime.jit import inlined
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import Complexes, Complexes2, DoubleMatrix, Integers, Integers2, Reals, Reals2
from ..sizes import Sizes
from ..surfaces.surface import Surface, look_up, nearest
from .search import Search

TURN = 2 * math.pi


class OneAntennaSearch(Search):
    """The term c[n, k] is `factor[n]` times a point. Elements that share a table share one row of each hull."""

    is_exact: ClassVar[bool] = True
    is_ideal: bool
    channel: DoubleMatrix  # one path, [1, 1]
    factor: Complexes  # [N]
    points: Complexes2  # [N or 1, K]
    corners: Integers2  # the levels on each hull, anticlockwise, [N or 1, 2 K]
    normals: Reals2  # the angle of the edge after each corner, rising from -pi to pi
    corner_count: Integers  # [N or 1]
    order: Integers  # of one hull's levels, from left to right, [K]
    corner: Integers  # at which each element is, [N]
    next_step: Reals  # the angle at which it leaves that, [N]
    heap: Integers  # the elements, with the earliest step first, [N]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        hulls = sizes.elements if sizes.width > 1 or sizes.tables > 1 else 1
        levels = sizes.levels or 0
        return super().empty(
            sizes,
            is_ideal=sizes.tables == 0,
            channel=split_matrix(1, 1, np.float64),
            factor=np.zeros(sizes.elements, complex),
            points=np.zeros((hulls, levels), complex),
            corners=np.zeros((hulls, 2 * levels), np.int64),
            normals=np.zeros((hulls, 2 * levels)),
            corner_count=np.zeros(hulls, np.int64),
            order=np.zeros(levels, np.int64),
            corner=np.zeros(sizes.elements, np.int64),
            next_step=np.zeros(sizes.elements),
            heap=np.zeros(sizes.elements, np.int64),
        )

    def try_all(self, entries: Entries, surface: Surface) -> None:
        """The best of all settings, without trying each."""
        entry = entries.solvable[0]
        direct = get(entry.fixed, 0, 0)
        for n in range(len(self.indices)):
            self.factor[n] = self._path(entry, surface.position[n]) if surface.width == 1 else 1 + 0j
        if surface.continuous:
            for n in range(len(self.indices)):
                self.indices[n] = nearest((direct if direct else 1 + 0j) * self.factor[n].conjugate(), surface.levels)
            return

        for hull in range(min(len(self.points), len(self.indices))):
            position = surface.position[hull]
            for level in range(surface.levels):
                if surface.width == 1:
                    self.points[hull, level] = look_up(entry.states, position, level)
                else:
                    self.points[hull, level] = self._path(entry, position * surface.width + level)
            self._find_hull(hull)
        span = TURN / surface.levels if self.is_ideal else TURN
        first = math.atan2(direct.imag, direct.real) - span / 2
        best_steps = self._sweep(direct, first, first + span, len(self.indices) * (surface.levels + 1))
        self._sweep(direct, first, first + span, best_steps)

    def _path(self, entry: Entry, term: int) -> complex:
        put(self.channel, 0, 0, 0j)
        entry.form.add_path(term, 1 + 0j, entry.scale, self.channel)
        return get(self.channel, 0, 0)

    def _find_hull(self, hull: int) -> None:
        """Andrew's monotone chain: from left to right along the bottom, and back along the top."""
        points = self.points[hull]
        corners = self.corners[hull]
        order = self.order
        for level in range(len(points)):
            at = level
            while at and _is_left_of(points[level], points[order[at - 1]]):
                order[at] = order[at - 1]
                at -= 1
            order[at] = level

        corners[0] = order[0]
        last = 0
        for side in (-1, 1):
            first = last
            for at in range(1, len(points)):
                level = order[at] if side < 0 else order[len(points) - 1 - at]
                while last > first and not _turns_left(points[corners[last - 1]], points[corners[last]], points[level]):
                    last -= 1
                last += 1
                corners[last] = level
            for at in range(first, last):
                edge = points[corners[at + 1]] - points[corners[at]]
                self.normals[hull, at] = side * math.atan2(abs(edge.real), edge.imag)
        self.corner_count[hull] = last

    def _sweep(self, direct: complex, first: float, last: float, most_steps: int) -> int:
        """Turn from the angle `first` to `last`, or for so many steps. Return after how many |h| was largest."""
        heap = self.heap
        channel = direct
        for n in range(len(heap)):
            channel += self._face(n, first)
            heap[n] = n
        for at in range(len(heap) // 2 - 1, -1, -1):
            self._sift_down(at)

        best = squared(channel)
        best_steps = 0
        for step in range(most_steps):
            if not self.next_step[heap[0]] < last:
                break
            channel += self._step(heap[0])
            self._sift_down(0)
            if squared(channel) > best:
                best = squared(channel)
                best_steps = step + 1
        return best_steps

    def _face(self, n: int, direction: float) -> complex:
        """Put element n at the corner that reaches furthest in this direction, and return its term."""
        hull = n if len(self.points) > 1 else 0
        factor = self.factor[n]
        angle = (direction - math.atan2(factor.imag, factor.real) + math.pi) % TURN - math.pi
        corner = 0
        while corner < self.corner_count[hull] and self.normals[hull, corner] < angle:
            corner += 1
        if corner == self.corner_count[hull]:
            corner = 0
            angle -= TURN
        self.corner[n] = corner
        self.next_step[n] = direction + self.normals[hull, corner] - angle
        self.indices[n] = self.corners[hull, corner]
        return factor * self.points[hull, self.indices[n]]

    def _step(self, n: int) -> complex:
        """Move element n to its next corner, and return the change of its term."""
        hull = n if len(self.points) > 1 else 0
        before = self.points[hull, self.indices[n]]
        self.next_step[n] -= self.normals[hull, self.corner[n]]
        self.corner[n] += 1
        if self.corner[n] == self.corner_count[hull]:
            self.corner[n] = 0
            self.next_step[n] += TURN
        self.next_step[n] += self.normals[hull, self.corner[n]]
        self.indices[n] = self.corners[hull, self.corner[n]]
        return self.factor[n] * (self.points[hull, self.indices[n]] - before)

    def _sift_down(self, at: int) -> None:
        """Restore the heap's order below this place."""
        heap = self.heap
        next_step = self.next_step
        element = heap[at]
        while 2 * at + 1 < len(heap):
            child = 2 * at + 1
            if child + 1 < len(heap) and next_step[heap[child + 1]] < next_step[heap[child]]:
                child += 1
            if not next_step[heap[child]] < next_step[element]:
                break
            heap[at] = heap[child]
            at = child
        heap[at] = element


@inlined
def _is_left_of(first: complex, second: complex) -> bool:
    return first.real < second.real or (first.real == second.real and first.imag < second.imag)


@inlined
def _turns_left(first: complex, second: complex, third: complex) -> bool:
    """Clearly, since a fused product leaves a rounding error even where two of the points are the same."""
    ahead = second - first
    onward = third - second
    return (ahead.conjugate() * onward).imag > 1e-14 * abs(ahead) * abs(onward)
