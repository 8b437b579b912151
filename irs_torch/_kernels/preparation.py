"""Before the stages: scale each entry to unit power and noise, fold in the stuck elements, and find its status.

fixed = diag(sqrt(P / noise_power)) (D + sum over the stuck n of x_n P_n)
"""

import math

from .._constants import OK
from .algebra import as_returned, dot
from .entries import Entries, Entry
from .runtime.lanes import put
from .runtime.records import Complexes2, DoubleMatrix, Part, Reals, Stack
from .surfaces.surface import Surface, term_of
from .task import Answer, Plan, Task


class Preparation(Part):
    energy: Reals  # of each row's free paths, [U R]

    def run(self, entries: Entries, surface: Surface, tasks: Stack[Task], plan: Plan, answers: Stack[Answer]) -> bool:
        """Say whether any entry of the whole problem can be solved."""
        stuck = tasks[0].stuck
        free = 0
        for position in range(len(stuck)):
            if stuck[position] < 0:
                surface.position[free] = position
                free += 1
        count = 0
        for entry in entries.all:
            answer = answers[entry.number]
            self._load(entry, entries.reduced, surface, tasks[entry.number], plan, answer)
            answer.status[0] = self._status(entry)
            if answer.status[0] == OK:
                entries.room[count] = entry
                count += 1
        entries.solvable = entries.room[:count]
        entries.sums[0] = count
        entries.sums[1] = len(entries.all)
        entries.threads.all_reduce(entries.sums, 2)
        entries.count = int(entries.sums[1])
        return entries.sums[0] > 0

    def _load(self, entry: Entry, reduced: bool, surface: Surface, task: Task, plan: Plan, answer: Answer) -> None:
        """It also gives the answer a first setting, with the free elements at level 0."""
        scale, width, term = entry.scale, surface.width, 0
        entry.rate_weight = 1.0
        for u in range(len(scale)):
            scale[u] = math.sqrt(task.power / task.noise_power[u]) if task.noise_power[u] < math.inf else math.nan
            self.energy[u] = 0.0
        self._scale_rows(task.direct, scale, entry.given_fixed)
        if reduced:
            self._scale_rows(entry.reduced_direct, scale, entry.fixed)
        else:
            entry.given_form = entry.form
        for position in range(len(task.stuck)):
            answer.indices[position], first = max(task.stuck[position], 0), position * width
            offset, x = term_of(width, entry.states, position, answer.indices[position])
            answer.reflection[first + offset] = answer.relaxed[first + offset] = x
            if task.stuck[position] >= 0:
                entry.given_form.add_path(first + offset, as_returned(x, plan.single), scale, entry.given_fixed)
                if reduced:
                    entry.form.add_path(first + offset, x, scale, entry.fixed)
                continue
            for offset in range(width):
                entry.form.load_path(first + offset, term, scale, self.energy)
                put(entry.formed, 0, term, math.nan)
                term += 1

    def _scale_rows(self, direct: Complexes2, scale: Reals, target: DoubleMatrix) -> None:
        for u in range(len(scale)):
            for m in range(target.shape[2]):  # the padding too, where a bad channel may have left a NaN
                put(target, u, m, direct[u, m] * scale[u] if m < direct.shape[1] else 0j)

    def _status(self, entry: Entry) -> int:
        for row in range(len(self.energy)):
            self.energy[row] += dot(entry.fixed, row, entry.fixed, row, entry.fixed).real
        return entry.station.status(self.energy)
