"""Spread a batch over threads, each with its own `Worker`."""

import functools
import itertools
from collections.abc import Callable
from typing import Any

from .compiling import load_parts
from .forms import FORMS
from .mean_power import PooledEntries
from .objectives import OBJECTIVES
from .reductions.factoring import Factoring
from .reductions.row_space import RowSpace
from .runtime.loading import pack
from .runtime.memory import Packed
from .runtime.threads import cores, on_threads
from .search.choice import SEARCHES
from .solver import Solver, entries_for
from .stations.choice import STATIONS, station_kinds
from .surfaces.ideal_levels import IdealLevels
from .surfaces.state_table import StateTable
from .task import Answer, Batch, Plan
from .transfer import no_answers, transfer_for
from .worker import Worker, idle_solvers, reducer_for, sizes_of, surface_of

LARGEST_KEPT = 10**6  # numbers in a solver that waits for the next call, at most
BRIEF_WORK = 10**7  # multiplications, which take some hundredths of a second with all that goes on around them
LEAST_SHARE = 16  # entries times users for each thread of one problem, below which it would mostly wait for the others
LEAST_SHARE_WITHOUT_SEARCH = 100  # below which starting a thread takes as long as it saves
_CHOICES = *FORMS.values(), *OBJECTIVES.values(), *SEARCHES.values(), IdealLevels, StateTable
PARTS = Solver, *_CHOICES, *STATIONS, PooledEntries, Factoring, RowSpace


def solve_batch(batch: Batch, plan_for: Callable[[int], Plan], history: bool, threads: int) -> Answer:
    count, entries, users, antennas = batch.tasks.direct.shape
    if not count * entries:
        return no_answers(batch, history)
    whole = sizes_of(batch)
    surface = surface_of(batch)
    search = SEARCHES[batch.search]
    # Here, so that the wait is told once and Ctrl-C can end it.
    stations = [kind for kind in station_kinds(whole) if kind is not None]
    kinds: list[Any] = [Solver, entries_for(whole), FORMS[tuple(batch.links)], OBJECTIVES[batch.objective], *stations]
    kinds += [surface, search, *reducer_for(batch, whole).kinds]
    _load_once(threads, *kinds)

    free = (batch.tasks.stuck[:, 0] < 0).sum(1).tolist()
    least_share = LEAST_SHARE if any(free) else LEAST_SHARE_WITHOUT_SEARCH
    shares = _threads_of_each(batch, threads, least_share) if search.splits_entries else 1
    transfer = transfer_for(batch, history, shares, surface.most_sums(whole))
    plans = {elements: _packed_plan(plan_for(elements)) for elements in set(free)}
    waiting = itertools.product(range(count), zip(transfer.spans, transfer.shares, strict=True))

    def work() -> None:
        worker = Worker(batch, whole)
        while not transfer.stop[0] and (place := next(waiting, None)) is not None:
            sample, (span, share) = place
            worker.solve(sample, span, free[sample], int(share.addresses[sample]), plans[free[sample]])

    threads = min(threads, count * shares)
    try:
        if threads == 1 and all(_is_brief(batch, plan.record) for plan in plans.values()):
            work()
        else:
            on_threads(work, threads, transfer.stop)
    finally:
        if entries * (batch.terms + users) * users * (antennas + users) > LARGEST_KEPT:
            idle_solvers.cache_clear()
    return transfer.finished()


@functools.lru_cache(16)
def _packed_plan(plan: Plan) -> Packed:
    """By its identity, so it spares packing where the caller keeps its plans."""
    return pack(plan)


def _is_brief(batch: Batch, plan: Plan) -> bool:
    """Whether Ctrl-C can wait for the end of a problem. The caller's thread then solves it, and starts no other."""
    _, entries, rows, antennas = batch.tasks.direct.shape
    steps = plan.starts * batch.tasks.layers.shape[2] + batch.tasks.refining_layers.shape[2]
    passes = max(plan.runs + plan.random_restarts, 1) * (steps + plan.sweeps)
    passes += plan.nulling.runs * batch.tasks.nulling_layers.shape[2]
    rounds = (1 + plan.nulling.runs) * plan.nulling.rounds
    work = passes * (batch.terms + rows**2) * rows * (antennas + rows) + rounds * batch.terms * rows**4
    enumerates = plan.exhaustive and not SEARCHES[batch.search].is_exact
    return not enumerates and entries * work < BRIEF_WORK


@functools.cache
def _load_once(threads: int, *kinds: type) -> None:
    load_parts(kinds, threads)


def _threads_of_each(batch: Batch, threads: int, least_share: int) -> int:
    """Where there are fewer problems than threads, several split the entries of one."""
    count, entries, users, _ = batch.tasks.direct.shape
    useful = min(entries * users // least_share, entries)
    return 1 if useful <= 1 else max(min(min(threads, cores()) // count, useful), 1)
