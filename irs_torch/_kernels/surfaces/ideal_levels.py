"""K equally spaced phases of unit amplitude. The polygon is their convex hull, so x is the point itself."""

import math
from typing import Self

import numpy as np

from ..algebra import clear, copy, squared
from ..entries import Entries
from ..forms.form import Move
from ..runtime.jit import inlined
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import Complexes, Integers, Matrix
from ..sizes import Sizes
from .surface import Gains, Surface, polygon_vertices

CONTINUOUS_GRID = 2**14  # the levels on which the search treats continuous phases; rounding to it costs 1e-7 dB


class IdealLevels(Surface):
    summed_gradient: Matrix  # sum_s c_s g_s, [1, N]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        levels = sizes.levels or CONTINUOUS_GRID
        return cls(
            levels=levels,
            continuous=sizes.levels is None,
            width=1,
            vertices=polygon_vertices(levels),
            **dict.fromkeys(("level_at", "vertex_at"), np.arange(levels)[None]),
            **{name: np.arange(sizes.elements) for name in ("elements", "position")},
            sums=np.zeros(cls.most_sums(sizes)),
            summed_gradient=split_matrix(1, sizes.elements),
        )

    @staticmethod
    def most_sums(sizes: Sizes) -> int:
        return max(3, 2 * sizes.elements)

    def relax(self, entries: Entries, point: Matrix) -> None:
        for entry in entries.all:
            copy(entry.point, point)

    def place_for_trail(self, entries: Entries, point: Matrix) -> None:
        self.relax(entries, point)

    def find_ascent(self, entries: Entries, ascent: Matrix) -> None:
        self._find_gradient(entries, self.elements)
        copy(ascent, self.summed_gradient if entries.shared else entries.solvable[0].gradient)

    def _find_gradient(self, entries: Entries, elements: Integers) -> None:
        """Each entry's, and their sum if there are several."""
        entries.find_gradients(elements)
        if not entries.shared:
            return
        sums = self.sums
        clear(sums, 2 * len(elements))
        for entry in entries.solvable:
            weight = entry.rate_weight
            for at in range(len(elements)):
                gradient = get(entry.gradient, 0, elements[at])
                sums[2 * at] += weight * gradient.real
                sums[2 * at + 1] += weight * gradient.imag
        entries.threads.all_reduce(sums, 2 * len(elements))
        for at in range(len(elements)):
            put(self.summed_gradient, 0, elements[at], complex(sums[2 * at], sums[2 * at + 1]))

    def estimate_gains(self, entries: Entries, indices: Integers, elements: Integers, fine: bool, gains: Gains) -> None:
        """Of the move to the better of the two neighbouring levels."""
        self._find_gradient(entries, elements)
        gradient, step = self.summed_gradient if entries.shared else entries.solvable[0].gradient, self.vertices[1]
        for n in elements:
            turned = get(gradient, 0, n) * np.complex64(self.vertices[indices[n]]).conjugate()
            gains.gain[n] = 2 * (step.imag * abs(turned.imag) + (1 - step.real) * (gains.curvature[n] - turned.real))

    def propose(self, entries: Entries, indices: Integers, n: int, fine: bool, gains: Gains) -> int:
        """On the unit circle the gain is largest at the phase of g - curvature x."""
        if entries.shared:
            return self._propose_for_several(entries, indices[n], n, gains)
        entry, here = entries.solvable[0], self.vertices[indices[n]]
        gradient, curvature = entry.form.probe(entry.station, n, gains.curvature[n])
        other = _towards(gradient - curvature * here, indices[n], self.vertices)
        gain = entry.form.score(entry.station, Move(n, here, n, self.vertices[other]))
        delta = self.vertices[other] - here
        gains.gain[n], gains.curvature[n] = gain, (gain - 2 * (delta * gradient.conjugate()).real) / squared(delta)
        return other

    def _propose_for_several(self, entries: Entries, level: int, n: int, gains: Gains) -> int:
        aim, other = 0j, 1 - level
        for entry in entries.solvable:
            gradient, curvature = entry.form.probe(entry.station, n, gains.curvature[n])
            put(entry.gradient, 0, n, gradient)
            aim += entry.rate_weight * (gradient - curvature * self.vertices[level])
        if self.levels > 2:
            self.sums[0], self.sums[1] = aim.real, aim.imag
            entries.threads.all_reduce(self.sums, 2)
            other = _towards(complex(self.sums[0], self.sums[1]), level, self.vertices)
        self.score_move(entries, n, level, other, gains)
        return other


@inlined
def _towards(aim: complex, level: int, vertices: Complexes) -> int:
    """The level nearest in angle to `aim`, or the neighbour on that side if that is `level` itself."""
    count, turn = len(vertices), aim * vertices[level].conjugate()
    angle = math.atan2(abs(turn.imag), turn.real) if count > 4 else 0.0
    jump = int(angle * count / (2 * math.pi) + 0.5) if angle > 0 else 1  # also for a NaN
    level += max(1, min(jump, count // 2)) * (1 if turn.imag >= 0 else -1)
    return level + count if level < 0 else level - count if level >= count else level
