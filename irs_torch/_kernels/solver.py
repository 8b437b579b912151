"""The solver, which takes one problem from the caller's memory to the finished answer. Each thread has its own."""

import math
from typing import Self

import numpy as np

from .descent.steps import Descent
from .entries import Entries
from .finishing import Finishing
from .forms.form import Form
from .mean_power import PooledEntries
from .objectives.objective import Objective
from .preparation import Preparation
from .runtime.records import Part, Record, Stack
from .runtime.threads import Threads
from .search.search import Search
from .sizes import Sizes
from .stations.choice import empty_station
from .surfaces.surface import Surface
from .task import Answer, Plan, Task


class Share(Record):
    """One thread's share of a problem. Usually that is all of it."""

    tasks: Stack[Task]
    answers: Stack[Answer]
    threads: Threads


def entries_for(sizes: Sizes) -> type[Entries]:
    return PooledEntries if sizes.budget.pooled else Entries


class Solver(Part):
    entries: Entries
    surface: Surface
    preparation: Preparation
    descent: Descent
    search: Search
    finishing: Finishing

    @classmethod
    def empty(
        cls,
        sizes: Sizes,
        form: type[Form],
        given_form: type[Form] | None,
        objective: type[Objective],
        surface: type[Surface],
        search: type[Search],
    ) -> Self:
        own_surface = surface.empty(sizes)
        station = empty_station(sizes, objective)
        return cls(
            entries=entries_for(sizes).empty(sizes, form, given_form, station, own_surface.vertices[None]),
            surface=own_surface,
            preparation=Preparation(energy=np.zeros(sizes.rows)),
            descent=Descent.empty(own_surface, sizes.all_streams),
            search=search.empty(sizes),
            finishing=Finishing.empty(sizes),
        )

    def solve(self, share: Share, plan: Plan) -> None:
        entries, surface, finishing = self.entries, self.surface, self.finishing
        tasks, answers = share.tasks, share.answers
        task = tasks[0]
        entries.threads = share.threads
        if not self.preparation.run(entries, surface, tasks, plan, answers):
            return
        self.descent.run_from_start(entries, surface, task, plan, answers)
        if plan.exhaustive:
            self.search.try_all(entries, surface)
        elif plan.runs:
            self.search.run(entries, surface, self.descent, task, plan)
        if entries.threads.stop[0]:
            return
        if plan.exhaustive or plan.runs:
            finishing.take_levels(surface, self.search.indices)
        else:
            finishing.take_point(surface, self.descent.point)
        value = finishing.run(entries, surface, tasks, plan, -math.inf, answers)
        if plan.warm:
            finishing.take_start(surface, task.start)
            finishing.run(entries, surface, tasks, plan, value, answers)
