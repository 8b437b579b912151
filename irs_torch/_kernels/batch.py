"""Spread a batch over threads, each with its own bench."""

import functools
import itertools
import os
import threading
from collections.abc import Callable, Hashable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy import ndarray

from .task import Answer, Plan, Task

if TYPE_CHECKING:  # these import Numba, which is left until the first solve
    from .bench import Bench, Shape

LARGEST_KEPT = 10**6  # numbers in a bench, at most
LEAST_SHARE = 16  # entries times users for each thread of a team, below which it would mostly wait for the others


def solve_batch(
    tasks: Task,
    form: tuple[str, ...],
    objective: str,
    surface: ndarray | int | None,
    plan_for: Callable[[int], Plan],
    history: bool,
    threads: int,
) -> Answer:
    """Solve B problems. `tasks.power` has the whole shape, [B, S, 1].

    Args:
        form: The names of the links.
        surface: Tables of states, [B, S or 1, N or 1, K], a number of ideal levels, or `None` for continuous phases.
        plan_for: Takes the number of free elements.
    """
    from .bench import Bench, most_sums
    from .solving import solve_problem
    from .team import Team

    (count, entries, _), (users, antennas) = tasks.power.shape, tasks.direct.shape[2:]
    answers = _empty_answers(tasks, history)
    if not count * entries:
        return answers

    whole, free = _shape(tasks, form, objective, surface), (tasks.stuck[:, 0] < 0).sum(1).tolist()
    parts, stop = _shares(entries, users, min(threads, _cores()) // count), np.zeros(1, bool)
    teams = [Team.of(len(parts), most_sums(whole, max(free)), stop) for _ in range(count if len(parts) > 1 else 1)]
    shapes = [whole._replace(entries=part.stop - part.start) for part in parts]

    def run(sample: int, rank: int, kernel: Callable[..., Any]) -> Any:
        team, part, idle = teams[sample % len(teams)][rank], parts[rank], _idle_benches(shapes[rank], free[sample])
        try:
            kept = idle.pop()
        except IndexError:
            kept = Bench.empty(shapes[rank], free[sample], team)
        bench = _with_table(kept, surface, sample, part) if isinstance(surface, ndarray) else kept
        own_answers = Answer._make(array[sample, part] for array in answers)
        result = kernel(bench._replace(team=team), _one(tasks, sample, part), plan_for(free[sample]), own_answers)
        idle.append(kept)
        return result

    def work() -> None:
        while not stop[0] and (place := next(waiting, None)) is not None:
            run(*place, kernel)

    waiting = itertools.product(range(count), range(len(parts)))
    kernel = solve_problem.compiled((form, objective, whole.plain), lambda: run(0, 0, lambda *arguments: arguments))
    try:
        _on_threads(work, min(threads, count * len(parts)), stop)
    finally:
        if entries * (tasks.links[0].shape[-2] + users) * users * (antennas + users) > LARGEST_KEPT:
            _idle_benches.cache_clear()
    return answers


def _empty_answers(tasks: Task, history: bool) -> Answer:
    elements, terms, (users, antennas) = tasks.stuck.shape[-1], tasks.links[0].shape[-2], tasks.direct.shape[2:]
    shapes = [elements], [terms], [terms], [antennas, users], [users], [1], [tasks.layers.shape[2] * history, terms]
    dtypes, batch = (np.int64, complex, complex, complex, float, np.int64, complex), tasks.power.shape[:2]
    return Answer._make(np.zeros((*batch, *own), dtype) for own, dtype in zip(shapes, dtypes, strict=True))


def _shape(tasks: Task, form: tuple[str, ...], objective: str, surface: ndarray | int | None) -> "Shape":
    """Of a bench for all entries of a problem."""
    from .bench import Shape
    from .solving import FORMS, OBJECTIVES

    same = {name for name, link in zip(form, tasks.links, strict=True) if _is_shared(link)}
    same |= {"scale"} if _is_shared(tasks.power) and _is_shared(tasks.noise_power) else set()
    return Shape(
        form=FORMS[form],
        objective=OBJECTIVES[objective],
        users=tasks.direct.shape[2],
        antennas=tasks.direct.shape[3],
        entries=tasks.power.shape[1],
        same=frozenset(same),
        levels=surface.shape[-1] if isinstance(surface, ndarray) else surface,
        ideal=not isinstance(surface, ndarray),
        width=tasks.links[0].shape[-2] // tasks.stuck.shape[-1],
        shared=tasks.power.shape[1] > 1,
    )


def _shares(entries: int, users: int, threads: int) -> list[slice]:
    """The entries of each thread of a team, which has so many `threads` at most."""
    size = max(min(threads, entries * users // LEAST_SHARE, entries), 1)
    return [slice(rank * entries // size, (rank + 1) * entries // size) for rank in range(size)]


def _with_table(bench: "Bench", tables: ndarray, sample: int, part: slice) -> "Bench":
    from .surface import find_corners, outline_of

    outline = outline_of(tables[sample, tables.shape[1] // 2])
    entries = bench.entries._replace(states=_own(tables, sample, part, complex))
    return bench._replace(entries=entries, outline=outline, corners=find_corners(outline))


def _on_threads(work: Callable[[], None], threads: int, stop: ndarray) -> None:
    """This thread only waits, so it can take Ctrl-C. A forked process inherits no pool."""
    started = threading.Event()  # a thread that set to work at once would take the core from the one starting the next
    pool = ThreadPoolExecutor(threads, initializer=started.wait)
    try:
        running = {pool.submit(work) for _ in range(threads)}
        started.set()
        while running:  # a wait without a limit can be deaf to a signal
            done, running = wait(running, 0.1, FIRST_EXCEPTION)
            for future in done:
                future.result()
    finally:
        stop[0] = True
        started.set()
        pool.shutdown()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.lru_cache(1)
def _idle_benches(*_: Hashable) -> list[Any]:
    """Those of the last size. A small one takes a good part of a solve to build, so it waits for the next call."""
    return []


def _is_shared(array: ndarray) -> bool:
    return array.shape[1] == 1 or array.strides[1] == 0


def _own(array: ndarray, sample: int, part: slice, dtype: Any) -> ndarray:
    """A view of the caller's memory. Only strided or single-precision arrays are copied, so one kernel serves all."""
    return np.ascontiguousarray(array[sample, :1] if _is_shared(array) else array[sample, part], dtype)


def _one(tasks: Task, sample: int, part: slice) -> Task:
    direct, *links, start = (_own(array, sample, part, complex) for array in (tasks.direct, *tasks.links, tasks.start))
    noise_power, power, weights, layers = (
        _own(array, sample, part, float) for array in (tasks.noise_power, tasks.power, tasks.weights, tasks.layers)
    )
    stuck = _own(tasks.stuck, sample, part, np.int64)
    return Task(direct, tuple(links), noise_power, power, weights, stuck, start, layers)
