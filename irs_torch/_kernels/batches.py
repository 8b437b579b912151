"""Spread a batch over threads, each with its own `Worker`."""

import gc
import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .budgets.choice import STATIONS, entries_for, form_for
from .budgets.factored_by_cell import FactoredByCell
from .budgets.mean_power import PooledEntries
from .combiners import Combiners
from .forms import FORMS
from .network.cells import Cells
from .objectives import OBJECTIVES
from .objectives.combining import Combining
from .reductions.factoring import Factoring
from .reductions.row_space import RowSpace
from .runtime.loading import load, pack
from .runtime.memory import fields_of
from .runtime.threads import Threads, cores, on_threads
from .solver import Share, Solver
from .surfaces.ideal_levels import IdealLevels
from .surfaces.state_table import StateTable
from .task import Answer, Batch, Plan, Task
from .worker import Worker, idle_solvers, reducer_for, sizes_of, surface_of

LARGEST_KEPT = 10**6  # numbers in a solver that waits for the next call, at most
LEAST_SHARE = 16  # entries times users for each thread of one problem, below which it would mostly wait for the others


def compile_all() -> set[Path | None]:
    choices = [*FORMS.values(), *OBJECTIVES.values(), IdealLevels, StateTable]
    budgets = [*STATIONS.values(), Cells, FactoredByCell, PooledEntries]
    return _load([Solver, *choices, *budgets, Factoring, RowSpace, Combiners, Combining])


def solve_batch(batch: Batch, plan_for: Callable[[int], Plan], history: bool, threads: int) -> Answer:
    (count, entries, users, antennas), answers = batch.tasks.direct.shape, _empty_answers(batch, history)
    if not count * entries:
        return answers
    whole, surface = sizes_of(batch), surface_of(batch)
    # Here, so that the wait is told once and Ctrl-C can end it.
    station = STATIONS[batch.budget.station]
    optional = reducer_for(batch, whole).kinds + station.optional_parts(whole)
    form = form_for(FORMS[tuple(batch.links)], batch.budget)
    chosen = entries_for(batch.budget), form, OBJECTIVES[batch.objective]
    _load([Solver, *chosen, station, surface, *optional])

    free, stop = (batch.tasks.stuck[:, 0] < 0).sum(1).tolist(), np.zeros(1, bool)
    spans = _spans(entries, users, min(threads, cores()) // count)
    partial_sums = Threads.partial_sums_for(count, len(spans), surface.most_sums(whole))
    packed_tasks, packed_answers = pack(_converted(batch.tasks), (count, entries)), pack(answers, (count, entries))
    shares, plans = [], {elements: pack(plan_for(elements)) for elements in set(free)}
    for rank, span in enumerate(spans):
        own_threads = Threads(partial_sums=partial_sums, rank=rank, stop=stop[None])
        stacks: dict[str, Any] = {
            "tasks": packed_tasks.addresses[:, span],
            "answers": packed_answers.addresses[:, span],
        }
        shares.append(pack(Share(**stacks, threads=own_threads), (count,)))
    waiting = itertools.product(range(count), enumerate(spans))

    def work() -> None:
        worker = Worker(batch)
        while not stop[0] and (place := next(waiting, None)) is not None:
            sample, (rank, span) = place
            worker.solve(sample, span, free[sample], int(shares[rank].addresses[sample]), plans[free[sample]])

    try:
        on_threads(work, min(threads, count * len(spans)), stop)
    finally:
        if entries * (batch.terms + users) * users * (antennas + users) > LARGEST_KEPT:
            idle_solvers.cache_clear()
    return answers


def _load(kinds: list[type]) -> set[Path | None]:
    """The compiler makes so many objects that collecting them on the way would take a tenth of its time."""
    if not gc.isenabled():
        return load(kinds)
    gc.disable()
    try:
        return load(kinds)
    finally:
        gc.enable()


def _empty_answers(batch: Batch, history: bool) -> Answer:
    (count, entries, rows, antennas), terms = batch.tasks.direct.shape, batch.terms
    streams = rows // batch.user_antennas * batch.streams
    limits = len(batch.budget.antennas)

    def zeros(dtype: type, *shape: int) -> ndarray:
        return np.zeros((count, entries, *shape), dtype)

    return Answer(
        indices=zeros(np.int64, batch.tasks.stuck.shape[-1]),
        reflection=zeros(complex, terms),
        relaxed=zeros(complex, terms),
        precoder=zeros(complex, antennas, streams),
        combiner=zeros(complex, streams, batch.user_antennas) + np.eye(1, batch.user_antennas),
        sinr=zeros(float, streams),
        duals=zeros(float, streams + limits if limits else 0),
        status=zeros(np.int64, 1),
        trail=zeros(complex, batch.tasks.layers.shape[2] if history else 0, terms),
    )


def _spans(entries: int, users: int, threads: int) -> list[slice]:
    """The entries that each thread of one problem takes, for so many `threads` at most."""
    size = max(min(threads, entries * users // LEAST_SHARE, entries), 1)
    return [slice(rank * entries // size, (rank + 1) * entries // size) for rank in range(size)]


def _converted(tasks: Task) -> Task:
    """In the types that the solver takes. What the problems share is not copied for each."""

    def converted(name: str, array: ndarray) -> ndarray:
        compact = array[tuple(slice(None if stride else 1) for stride in array.strides[:2])]
        return np.ascontiguousarray(compact, fields_of(Task)[name].dtype)

    return Task(**{name: converted(name, array) for name, array in vars(tasks).items()})  # type: ignore[arg-type]
