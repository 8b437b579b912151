"""The last stage: from a setting to the answer, in double precision and from the caller's own links."""

import math
from typing import Self

import numpy as np

from .algebra import as_returned, assign, copy
from .entries import Entries, Entry
from .runtime.lanes import aligned_zeros, get
from .runtime.records import Complexes, DoubleMatrices, Integers, Matrix, Part, Stack
from .sizes import Sizes
from .stations.station import Beams
from .surfaces.surface import Surface, term_of
from .task import Answer, Plan, Task

TOLERANCE = 1e-9  # of the final powers


class Finishing(Part):
    indices: Integers  # the setting, [N]
    phases: Complexes  # the same for continuous phases, which need not lie on the grid, [N]
    channels: DoubleMatrices  # H of each entry, [S, U R, M]
    beams: Beams

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        beams = Beams.empty(sizes)
        return cls(
            indices=np.zeros(sizes.elements, np.int64),
            phases=np.zeros(sizes.elements, complex),
            channels=aligned_zeros((sizes.entries, sizes.rows, *beams.streams.shape[1:]), np.float64),
            beams=beams,
        )

    def take_levels(self, surface: Surface, indices: Integers) -> None:
        assign(self.indices, indices)
        if surface.continuous:
            for n in range(len(indices)):
                self.phases[n] = surface.vertices[indices[n]]

    def take_point(self, surface: Surface, point: Matrix) -> None:
        """Round a point of the polygon."""
        surface.round(point, 1 + 0j, self.indices)
        for n in range(len(self.indices)):
            z = complex(get(point, 0, n))
            self.phases[n] = z * (1 / abs(z)) if z != 0 else 1 + 0j

    def take_start(self, surface: Surface, start: Complexes) -> None:
        for n in range(len(self.indices)):
            self.indices[n], self.phases[n] = surface.start_level(start, n), start[surface.position[n]]

    def run(
        self, entries: Entries, surface: Surface, tasks: Stack[Task], plan: Plan, floor: float, answers: Stack[Answer]
    ) -> float:
        """Make the setting the answer, if the log of its objective beats `floor`. Returns the higher of the two."""
        for entry in entries.solvable:
            channel = self.channels[entry.number]
            copy(channel, entry.given_fixed)
            for n in range(len(self.indices)):
                term, x = self._term(entry, surface, n)
                entry.given_form.add_path(term, as_returned(x, plan.single), entry.scale, channel)
            entry.station.take_exact_channel(channel, not entries.reduced)
            entry.station.explore()
        value = entries.settle(TOLERANCE, -math.inf)
        if not (value > floor or floor == -math.inf):
            return floor
        for entry in entries.all:  # a bad entry has the setting too
            self._write_setting(entry, surface, answers[entry.number])
        for entry in entries.solvable:
            at = entry.number
            entry.station.finish(self.channels[at], tasks[at].power, plan.single, self.beams, answers[at])
        return value

    def _term(self, entry: Entry, surface: Surface, n: int) -> tuple[int, complex]:
        """The caller's term that element n sets, and its value."""
        offset, x = term_of(surface.width, entry.states, surface.position[n], self.indices[n])
        return surface.position[n] * surface.width + offset, self.phases[n] if surface.continuous else x

    def _write_setting(self, entry: Entry, surface: Surface, answer: Answer) -> None:
        for n in range(len(self.indices)):
            position, (term, x) = surface.position[n], self._term(entry, surface, n)
            for other in range(position * surface.width, (position + 1) * surface.width):
                answer.reflection[other] = x if other == term else 0j
            answer.indices[position] = self.indices[n]
