"""Maximise over the levels the objective at its best powers, f(indices) = max_q objective(H(indices), q).

A *run* rounds the best of some descents, turns all elements together, and anneals. The best of all runs wins.

For the sum rate, the descent decides the answer: it settles who is served, and who gets the strongest beam. So its
starts each favour other users, and a long descent refines the best of them. Where a line of sight lets one user's
channel *dominate*, nearly every single move spoils a null, and annealing is cut short.
"""

import math
from typing import Any, ClassVar, Self

import numpy as np

from ..._constants import COARSE, LEAST_POWER, START_RADIUS
from ..descent.steps import Descent
from ..entries import Entries
from ..random import Random, uniform
from ..runtime.jit import routine
from ..runtime.lanes import put
from ..runtime.records import Integers, Part, Reals, Reals2
from ..sizes import Sizes
from ..surfaces.surface import Surface, look_up, turned_level
from ..task import Plan, Task
from .annealing import Annealing
from .best import Best

RESTART_SWEEPS = 180  # at most, after a random restart
SHORTENING = 3  # of a short run's sweeps
LATE_REPEATS = 4  # steps for each layer of the last quarter, in a start that takes only those
EVEN_SHRINK = 2.2  # times the refining layers' shrink, if none dominates. If one does, that would switch off the rest.
TOLERANCE = 1e-4  # of the powers. Its square is below the error of H in single precision.


class Search(Part):
    splits_entries: ClassVar[bool] = True  # whether several threads can share one problem
    takes_joint_steps: ClassVar[bool] = True  # if so, their number tells how long it takes
    is_exact: ClassVar[bool] = False  # whether it finds the optimum in one pass over the paths
    indices: Integers  # the present levels, and in the end the best, [N]
    best: Best
    best_of_run: Best
    random: Random
    annealing: Annealing
    random_power: Reals  # of each user at a restart, [U L]

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        return cls(
            indices=np.zeros(sizes.elements, np.int64),
            best=Best.empty(sizes),
            best_of_run=Best.empty(sizes),
            random=Random(),
            annealing=Annealing.empty(sizes.elements),
            random_power=np.zeros(sizes.all_streams),
            **given,
        )

    def run(self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan) -> None:
        """Go on from where the descent ended. The entries are left with the powers of the best levels."""
        self.random.state = plan.seed
        self.best.value = -math.inf
        descents = 0
        second = third = -math.inf  # of the runs' values
        for run in range(plan.runs + plan.random_restarts):
            if entries.threads.stop[0]:
                return
            if self.best.value - third < plan.agreement:
                break
            record = self.best.value
            self.best_of_run.value = -math.inf
            sweeps = plan.sweeps if run >= plan.short_runs else plan.sweeps // SHORTENING
            if descents * (plan.runs + plan.random_restarts) <= run * plan.runs:  # the two kinds take turns
                descents += 1
                self._start_from_descents(entries, surface, descent, task, plan, run == 0)
                if len(task.refining_layers):
                    dominated = self._is_dominated(entries, surface)
                    self._refine(entries, surface, descent, task.refining_layers, 1.0 if dominated else EVEN_SHRINK)
                    sweeps = sweeps // 4 if dominated else sweeps
                if plan.turns:
                    self._turn(entries, surface)
                    self._return_to_best_of_run(entries, surface)
            else:
                self._start_at_random(entries, surface, plan.power_skew)
                sweeps = min(sweeps, RESTART_SWEEPS)
            if plan.warm and run == 0:
                for n in range(len(self.indices)):
                    self.indices[n] = surface.start_level(task.start, n)
                self._try(entries, surface, True)
            self._return_to_best_of_run(entries, surface)
            self.annealing.run(entries, surface, self.indices, self.best_of_run, self.random, plan, sweeps)
            self._return_to_best_of_run(entries, surface)  # annealing scores its settings only roughly
            beaten = min(record, self.best_of_run.value)
            third = max(third, min(second, beaten))
            second = max(second, beaten)
        self.go_on(entries, surface, descent, task, plan)
        self.best.restore(entries, self.indices)

    def go_on(self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan) -> None:
        """After the runs, a subclass may offer further settings as the best."""

    def try_all(self, entries: Entries, surface: Surface) -> None:
        """Every setting, in place of `run`."""
        indices = self.indices
        levels = surface.levels
        self.best.value = -math.inf
        for code in range(int(math.pow(float(levels), float(len(indices))) + 0.5)):
            if entries.threads.stop[0]:
                return
            digits = code
            for n in range(len(indices)):
                digits, indices[n] = digits // levels, digits % levels
            surface.set_channels(entries, self.indices)
            for entry in entries.solvable:
                entry.station.explore()
            self.best.offer(entries, indices, entries.settle(TOLERANCE, self.best.value))
        self.best.restore(entries, indices)

    def _try(self, entries: Entries, surface: Surface, select: bool) -> bool:
        """Offer the present levels as the best of this run, and say if they are. It may `select` the users anew."""
        surface.set_channels(entries, self.indices)
        if select:
            for entry in entries.solvable:
                entry.station.select()
        return self.best_of_run.offer(entries, self.indices, entries.settle(TOLERANCE, self.best_of_run.value))

    def _return_to_best_of_run(self, entries: Entries, surface: Surface) -> None:
        """And offer it as the best of all."""
        self.best_of_run.restore(entries, self.indices)
        surface.set_channels(entries, self.indices)
        self.best.offer(entries, self.indices, entries.settle(TOLERANCE, -math.inf))

    def _start_from_descents(
        self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan, first_run: bool
    ) -> None:
        for start in range(plan.starts):
            if start or not first_run:
                self._descend_at_random(entries, surface, descent, task.layers, plan, start)
            self._try_descent(entries, surface, descent, plan.reselects)
            if len(task.refining_layers) and surface.levels <= COARSE:  # rounding spoils nulls, and would rank wrongly
                self.annealing.run(entries, surface, self.indices, self.best_of_run, self.random, plan, 0)

    def _is_dominated(self, entries: Entries, surface: Surface) -> bool:
        """At the best levels of the run, and in most entries."""
        self._return_to_best_of_run(entries, surface)
        entries.sums[0] = 0.0
        for entry in entries.solvable:
            entries.sums[0] += 1.0 if entry.station.is_dominated() else -1.0
        entries.threads.all_reduce(entries.sums, 1)
        return entries.sums[0] > 0

    def _refine(
        self, entries: Entries, surface: Surface, descent: Descent, layers: Reals2, shrink_factor: float
    ) -> None:
        """Descend from the present levels, drawn well into the polygon."""
        for n in range(len(self.indices)):
            vertex = look_up(surface.vertex_at, surface.position[n], self.indices[n])
            put(descent.point, 0, n, START_RADIUS * surface.vertices[vertex])
        descent.run(entries, surface, layers, 1, shrink_factor, False)
        self._try_descent(entries, surface, descent, True)

    def _descend_at_random(
        self, entries: Entries, surface: Surface, descent: Descent, layers: Reals2, plan: Plan, start: int
    ) -> None:
        """The early layers forget a random point. An emphasis, or the late layers alone, reach other basins."""
        radius = START_RADIUS
        first_layer = 0
        repeats = 1
        if plan.late_starts and start % 3 != 0:
            radius = 1.0
            first_layer = 3 * len(layers) // 4
            repeats = LATE_REPEATS
        for n in range(len(self.indices)):
            put(descent.point, 0, n, radius * _phase(uniform(self.random)))
        emphasised = plan.emphasis > 0
        if emphasised:
            for u in range(len(descent.emphasis)):
                descent.emphasis[u] = plan.emphasis * (uniform(self.random) - 0.5)
        descent.run(entries, surface, layers[first_layer:], repeats, 1.0, emphasised)

    def _try_descent(self, entries: Entries, surface: Surface, descent: Descent, reselects: bool) -> None:
        surface.round(descent.point, 1 + 0j, self.indices)
        self._try(entries, surface, False)
        if reselects:  # the joint steps may have kept the wrong users
            self._try(entries, surface, True)

    def _start_at_random(self, entries: Entries, surface: Surface, power_skew: float) -> None:
        """With a skew, a random few of the users start with the power."""
        for n in range(len(self.indices)):
            self.indices[n] = int(uniform(self.random) * surface.levels)
        for u in range(len(self.random_power)):
            self.random_power[u] = math.pow(uniform(self.random), power_skew) + LEAST_POWER if power_skew else 1.0
        for entry in entries.solvable:
            entry.station.start_from(self.random_power)
        self._try(entries, surface, False)

    def _turn(self, entries: Entries, surface: Surface) -> None:
        """Turn all elements together, which single moves cannot do where the direct link is weak. Coarse to fine."""
        count = len(surface.vertices)
        stride = (count + 7) // 8
        shifts = range(stride, count, stride)
        while True:
            turned = 0
            for shift in shifts:
                self.best_of_run.restore(entries, self.indices)
                for n in range(len(self.indices)):
                    self.indices[n] = turned_level(surface, n, self.indices[n], shift - turned)
                turned = shift if self._try(entries, surface, False) else turned
            if stride == 1:
                return
            stride = (stride + 1) // 2
            shifts = range(-stride, 2 * stride, 2 * stride)


@routine
def _phase(turns: float) -> complex:
    return complex(math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns))
