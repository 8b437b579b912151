"""Spread a batch over threads, each with its own `Solver`."""

import functools
import itertools
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from .forms import FORMS
from .objectives import OBJECTIVES
from .runtime.loading import entry_point, load, pack
from .runtime.memory import Packed, fields_of
from .runtime.threads import Threads, cores, on_threads
from .sizes import Sizes
from .solver import Share, Solver
from .surfaces.ideal_levels import IdealLevels
from .surfaces.state_table import StateTable
from .task import Answer, Batch, Plan, Task

LARGEST_KEPT = 10**6  # numbers in a solver that waits for the next call, at most
LEAST_SHARE = 16  # entries times users for each thread of one problem, below which it would mostly wait for the others


def compile_all() -> set[Path | None]:
    return load([Solver, *FORMS.values(), *OBJECTIVES.values(), IdealLevels, StateTable])


def solve_batch(batch: Batch, plan_for: Callable[[int], Plan], history: bool, threads: int) -> Answer:
    (count, entries, users, antennas), answers = batch.tasks.direct.shape, _empty_answers(batch, history)
    if not count * entries:
        return answers
    surface = IdealLevels if batch.states is None else StateTable
    kinds: tuple[Any, ...] = FORMS[tuple(batch.links)], OBJECTIVES[batch.objective], surface
    load([Solver, *kinds])

    whole, free, stop = _sizes(batch), (batch.tasks.stuck[:, 0] < 0).sum(1).tolist(), np.zeros(1, bool)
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
    waiting, solve = itertools.product(range(count), enumerate(spans)), entry_point(Solver, "solve")

    def work() -> None:
        while not stop[0] and (place := next(waiting, None)) is not None:
            sample, (rank, span) = place
            sizes = whole._replace(elements=free[sample], entries=span.stop - span.start)
            idle = _idle_solvers(sizes, kinds)
            try:
                solver = idle.pop()
            except IndexError:
                solver = pack(Solver.empty(sizes, *kinds))
            given = _given(batch, sample, span)  # this keeps the arrays alive
            for path, fields in given.items():
                solver.part(*path).set(**fields)
            solve(solver.address, int(shares[rank].addresses[sample]), plans[free[sample]].address)
            idle.append(solver)

    try:
        on_threads(work, min(threads, count * len(spans)), stop)
    finally:
        if entries * (batch.terms + users) * users * (antennas + users) > LARGEST_KEPT:
            _idle_solvers.cache_clear()
    return answers


def _empty_answers(batch: Batch, history: bool) -> Answer:
    (count, entries, users, antennas), terms = batch.tasks.direct.shape, batch.terms

    def zeros(dtype: type, *shape: int) -> ndarray:
        return np.zeros((count, entries, *shape), dtype)

    return Answer(
        indices=zeros(np.int64, batch.tasks.stuck.shape[-1]),
        reflection=zeros(complex, terms),
        relaxed=zeros(complex, terms),
        precoder=zeros(complex, antennas, users),
        sinr=zeros(float, users),
        status=zeros(np.int64, 1),
        trail=zeros(complex, batch.tasks.layers.shape[2] if history else 0, terms),
    )


def _sizes(batch: Batch) -> Sizes:
    """Of a whole problem with no stuck elements."""
    (_, entries, users, antennas), elements = batch.tasks.direct.shape, batch.tasks.stuck.shape[-1]
    same = {name for name, link in batch.links.items() if _is_shared(link)}
    same |= {"scale"} if _is_shared(batch.tasks.power) and _is_shared(batch.tasks.noise_power) else set()
    return Sizes(
        users, antennas, elements, batch.terms // elements, batch.levels, entries, entries > 1, frozenset(same)
    )


def _spans(entries: int, users: int, threads: int) -> list[slice]:
    """The entries that each thread of one problem takes, for so many `threads` at most."""
    size = max(min(threads, entries * users // LEAST_SHARE, entries), 1)
    return [slice(rank * entries // size, (rank + 1) * entries // size) for rank in range(size)]


@functools.lru_cache(1)
def _idle_solvers(*_: Hashable) -> list[Packed]:
    """Those of the last size. A small one takes longer to build than to run, so it waits for the next call."""
    return []


def _is_shared(array: Any) -> bool:
    return array.shape[1] == 1 or array.strides[1] == 0


def _converted(tasks: Task) -> Task:
    """In the types that the solver takes. What the problems share is not copied for each."""

    def converted(name: str, array: ndarray) -> ndarray:
        compact = array[tuple(slice(None if stride else 1) for stride in array.strides[:2])]
        return np.ascontiguousarray(compact, fields_of(Task)[name].dtype)

    return Task(**{name: converted(name, array) for name, array in vars(tasks).items()})  # type: ignore[arg-type]


def _given(batch: Batch, sample: int, span: slice) -> dict[tuple[str, ...], dict[str, ndarray]]:
    """The fields that the solver's parts take from one problem. Only strided or single-precision arrays are copied."""

    def own(array: ndarray, dtype: type) -> ndarray:
        return np.ascontiguousarray(array[sample, :1] if _is_shared(array) else array[sample, span], dtype)

    given: dict[tuple[str, ...], dict[str, ndarray]] = {
        ("entries", "all", "form"): {name: own(link, complex) for name, link in batch.links.items()},
        ("entries", "all", "objective"): {name: own(values, float) for name, values in batch.parameters.items()},
    }
    if batch.states is not None:
        given["entries", "all"] = {"states": own(batch.states, complex)}
        given["surface",] = StateTable.fields_for(batch.states[sample, batch.states.shape[1] // 2])
    return given
