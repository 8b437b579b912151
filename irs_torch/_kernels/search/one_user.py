"""The starts of a run for one user, who has no interference and nothing to invert. They go side by side.

    h = d + sum_n x_n P_n,    rate = sum over the entries of weight log(1 + |h|^2 / gap)
    x = project(sharpness g)

g is the rate's gradient at h + momentum (h - the last h), at unit mean square. It leaves out some of what
each element adds to h itself, which would hold it where it is. The sharpness grows, so that weak elements are
decided last. The channels of all entries are the rows of one matrix, with the elements along its lanes.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np
from numpy import float32

from ..._constants import TINY
from ..algebra import clear, dot, multiply, squared
from ..descent.steps import Descent
from ..entries import Entries
from ..random import uniform
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import LATER, Complexes, DoubleMatrix, Integers, Matrix, Reals, Reals2
from ..sizes import Sizes
from ..surfaces.surface import Surface
from ..task import Plan, Task
from .search import Search

SIDE_BY_SIDE = 6  # starts
STEPS = 30
ROUNDING_STEPS = 4  # the last ones
MOMENTUM = 0.6
FIRST_SHARPNESS = 1.5
LAST_SHARPNESS = 13.0
ROUNDING_SHARPNESS = 1e6
MOST_OWN_SHARE = 0.8  # that the last start leaves out, and the first none. With all of it, some problems swing.


class OneUserSearch(Search):
    """For ideal levels. Row s M + m belongs to antenna m of the s-th entry that can be solved."""

    splits_entries: ClassVar[bool] = False
    takes_joint_steps: ClassVar[bool] = False
    weight: Reals = LATER  # of each entry's rate, [S]
    gap: Reals = LATER
    antennas: int
    path: DoubleMatrix  # one P_n, [1, M]
    direct: Complexes  # d, [S M]
    paths: Matrix  # conj(P), [S M, N]
    energies: Reals2  # |P_n|^2 in each entry, [S, N]
    own: Reals  # [N]
    rows: Integers  # 0 to S M - 1
    points: Matrix  # x of each start, [starts, N]
    channels: Matrix  # h of each, [S M, starts]
    slopes: Matrix  # the gradient in conj(h)
    entry_slopes: Reals  # of each entry's rate in |h|^2, [S]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        rows = sizes.entries * sizes.antennas
        return super().empty(
            sizes,
            antennas=sizes.antennas,
            path=split_matrix(1, sizes.antennas, np.float64),
            direct=np.zeros(rows, complex),
            paths=split_matrix(rows, sizes.elements),
            energies=np.zeros((sizes.entries, sizes.elements)),
            own=np.zeros(sizes.elements),
            rows=np.arange(rows),
            points=split_matrix(SIDE_BY_SIDE, sizes.elements),
            channels=split_matrix(rows, SIDE_BY_SIDE),
            slopes=split_matrix(rows, SIDE_BY_SIDE),
            entry_slopes=np.zeros(sizes.entries),
        )

    def _start_from_descents(
        self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan, first_run: bool
    ) -> None:
        if first_run:
            self._load(entries, surface)
        record = -math.inf
        for _ in range(0, plan.starts, SIDE_BY_SIDE):
            self._descend(entries, surface, descent)
            for start in range(SIDE_BY_SIDE):
                self._form_channel(entries, start, 0.0)
                rate = self._find_slope(entries, start)
                if not rate <= record:
                    record = rate
                    surface.round(self.points[start : start + 1], 1 + 0j, self.indices)
        self._try(entries, surface, False)

    def _load(self, entries: Entries, surface: Surface) -> None:
        path = self.path
        for at in range(len(entries.solvable)):
            entry = entries.solvable[at]
            first = at * self.antennas
            for m in range(self.antennas):
                self.direct[first + m] = get(entry.fixed, 0, m)
            for n in range(len(self.indices)):
                for m in range(self.antennas):
                    put(path, 0, m, 0j)
                entry.form.add_path(surface.position[n], 1 + 0j, entry.scale, path)
                for m in range(self.antennas):
                    put(self.paths, first + m, n, get(path, 0, m).conjugate())
                self.energies[at, n] = dot(path, 0, path, 0, path).real

    def _descend(self, entries: Entries, surface: Surface, descent: Descent) -> None:
        points = self.points
        for start in range(SIDE_BY_SIDE):
            for n in range(points.shape[2]):
                drawn = complex(uniform(self.random) - 0.5, uniform(self.random) - 0.5)
                put(points, start, n, 2 * drawn if n < len(self.indices) else 0j)
        for step in range(STEPS):
            if entries.threads.stop[0]:
                return
            for start in range(SIDE_BY_SIDE):
                self._form_channel(entries, start, MOMENTUM if 0 < step < STEPS - 1 else 0.0)
                self._find_slope(entries, start)
                self._take_own_paths(start, len(entries.solvable))
            multiply(self.slopes, self.paths, self.rows[: len(entries.solvable) * self.antennas], points, True)
            sharpness = FIRST_SHARPNESS * (LAST_SHARPNESS / FIRST_SHARPNESS) ** (step / (STEPS - ROUNDING_STEPS))
            if step >= STEPS - ROUNDING_STEPS:
                sharpness = ROUNDING_SHARPNESS
            for start in range(SIDE_BY_SIDE):
                self._scale(start, sharpness, 1 if surface.levels == 2 else 2)
                descent.polygon.project(points[start : start + 1])

    def _form_channel(self, entries: Entries, start: int, momentum: float) -> None:
        """Set its `channels`, and its `slopes` to the channels ahead."""
        points = self.points
        paths = self.paths
        for row in range(len(entries.solvable) * self.antennas):
            channel = self.direct[row] + dot(points, start, paths, row, points)
            ahead = channel + momentum * (channel - get(self.channels, row, start)) if momentum else channel
            put(self.channels, row, start, channel)
            put(self.slopes, row, start, ahead)

    def _find_slope(self, entries: Entries, start: int) -> float:
        """Turn those into the gradient of log SNR, which no scale makes overflow. Return their rate."""
        slopes = self.slopes
        antennas = self.antennas
        rate = 0.0
        rate_slope = TINY
        for at in range(len(entries.solvable)):
            number = entries.solvable[at].number
            gain = 0.0
            for row in range(at * antennas, (at + 1) * antennas):
                gain += squared(complex(get(slopes, row, start)))
            self.entry_slopes[at] = self.weight[number] / (self.gap[number] + gain)
            rate_slope += self.entry_slopes[at] * gain
            rate += self.weight[number] * math.log1p(gain / self.gap[number])
        for at in range(len(entries.solvable)):
            self.entry_slopes[at] /= rate_slope
            for row in range(at * antennas, (at + 1) * antennas):
                put(slopes, row, start, get(slopes, row, start) * self.entry_slopes[at])
        return rate

    def _take_own_paths(self, start: int, entries: int) -> None:
        """Replace x by minus a share of the gradient that is due to each element's own path."""
        share = MOST_OWN_SHARE * start / (SIDE_BY_SIDE - 1)
        own = self.own
        energies = self.energies
        clear(own, len(own))
        for at in range(entries):
            for n in range(len(own)):
                own[n] -= share * self.entry_slopes[at] * energies[at, n]
        points = self.points
        for part in range(2):
            for n in range(len(own)):
                points[start, part, n] *= float32(own[n])

    def _scale(self, start: int, size: float, parts: int) -> None:
        """To this root mean square of its real part, or of both `parts`."""
        points = self.points
        energy = 1e-60
        for part in range(parts):
            for n in range(points.shape[2]):
                energy += squared(np.float64(points[start, part, n]))
        factor = float32(size / math.sqrt(energy / len(self.indices)))
        for part in range(parts):
            for n in range(points.shape[2]):
                points[start, part, n] *= factor
