"""The last stage: from a setting to the answer, in double precision and from the caller's own links.

By duality the best precoder is the uplink's MMSE receiver, with powers p that give each user its uplink SINR:

    W = H^H S E diag(sqrt(p)),    (diag(E_uu) - |E|^2) p = q,    scaled to ||W||^2 = P.
"""

import math
from typing import Self

import numpy as np

from .._constants import TINY
from .algebra import as_returned, assign, copy, dot, fill_gram, squared
from .entries import Entries, Entry
from .runtime.lanes import aligned_zeros, get, put, split_matrix
from .runtime.records import Complexes, DoubleMatrices, DoubleMatrix, Integers, Matrix, Part, Reals, Stack
from .sizes import Sizes
from .surfaces.surface import Surface, term_of
from .task import Answer, Plan, Task

TOLERANCE = 1e-9  # of the final powers


class Finishing(Part):
    indices: Integers  # the setting, [N]
    phases: Complexes  # the same for continuous phases, which need not lie on the grid, [N]
    channels: DoubleMatrices  # H of each entry, [S, U R, M]
    stream_channel: DoubleMatrix  # C H, where users have several antennas, [U L, M]
    streams: DoubleMatrix  # W^H, [U L, M]
    stream_power: Reals  # p, [U L]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        streams = split_matrix(sizes.all_streams, sizes.given_antennas, np.float64)
        return cls(
            indices=np.zeros(sizes.elements, np.int64),
            phases=np.zeros(sizes.elements, complex),
            channels=aligned_zeros((sizes.entries, sizes.rows, *streams.shape[1:]), np.float64),
            stream_channel=aligned_zeros(streams.shape, np.float64),
            streams=streams,
            stream_power=np.zeros(sizes.all_streams),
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
            if not entries.reduced:  # for `ToneRates`, which reads H itself
                copy(entry.uplink.channel, channel)
            fill_gram(channel, entry.uplink.combiners.row_gram if entry.uplink.combined else entry.uplink.gram)
            if entry.uplink.combined:
                entry.uplink.combiners.combine_gram(entry.uplink.gram)
            entry.objective.explore(entry.uplink)
        value = entries.allocate(TOLERANCE, -math.inf)
        if not (value > floor or floor == -math.inf):
            return floor
        for entry in entries.all:  # a bad entry has the setting too
            self._write_setting(entry, surface, answers[entry.number])
        for entry in entries.solvable:
            self._write_precoder(entry, tasks[entry.number].power, plan.single, answers[entry.number])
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

    def _write_precoder(self, entry: Entry, budget: float, single: bool, answer: Answer) -> None:
        """And the SINR of that precoder as it is returned."""
        uplink, channel, streams, power = entry.uplink, self.channels[entry.number], self.streams, self.stream_power
        (antennas, users), spent = answer.precoder.shape, TINY
        if uplink.combined:
            uplink.combiners.report(single, answer.combiner)
            uplink.combiners.combine(channel, self.stream_channel)
            channel = self.stream_channel
            fill_gram(channel, uplink.gram)
            uplink.receive()
        uplink.couple()
        uplink.decouple(uplink.power, power)
        uplink.times_error(uplink.amplitude, channel, streams)
        for u in range(users):
            power[u] = max(power[u], TINY)
            spent += power[u] * dot(streams, u, streams, u, streams).real
        for u in range(users):
            amplitude = math.sqrt(power[u] / spent * budget * uplink.share)
            for m in range(antennas):
                answer.precoder[m, u] = as_returned(get(streams, u, m).conjugate() * amplitude, single)
                put(streams, u, m, answer.precoder[m, u].conjugate())
        for u in range(users):
            signal, disturbance = 0.0, budget
            for v in range(users):
                received = squared(dot(channel, u, streams, v, channel))
                signal, disturbance = (received, disturbance) if v == u else (signal, disturbance + received)
            answer.sinr[u] = signal / disturbance
