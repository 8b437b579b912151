"""One thread's work on a batch. For each problem it takes four steps:

1. Cut the problem's arrays out of the batch.
2. Reduce its links, if they allow it.
3. Take an idle `Solver` of its sizes, or build one.
4. Give each part of that solver its arrays, and run it.
"""

import functools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy import ndarray

from .forms import FORMS
from .objectives import OBJECTIVES
from .reductions.reducer import REDUCIBLE_FORMS, Reduced, Reducer, most_dimensions
from .runtime.loading import entry_point, pack
from .runtime.memory import Packed
from .runtime.records import Record, Stack
from .search.choice import SEARCHES
from .sizes import Sizes
from .solver import Solver
from .surfaces.ideal_levels import IdealLevels
from .surfaces.state_table import StateTable
from .task import Batch, Plan
from .transfer import numbers_of

LEAST_FREE = 0.25  # of the elements. With fewer, a reduction would take longer than the search that it shortens.
SHORT_SEARCH, FEW_ANTENNAS = 64, 64  # steps and sweeps, and M. Within both, a low rank would save too little.
LARGEST_COPIED = 2**12  # numbers

Arrays = Mapping[str, ndarray]  # by the names of the fields that take them


def surface_of(batch: Batch) -> Any:
    return IdealLevels if batch.states is None else StateTable


def sizes_of(batch: Batch) -> Sizes:
    """Of a whole problem, with no stuck elements and no reduction."""
    _, entries, rows, antennas = batch.tasks.direct.shape
    elements = batch.tasks.stuck.shape[-1]
    has_one_scale = _is_shared(batch.tasks.power) and _is_shared(batch.tasks.noise_power)
    return Sizes(
        rows=rows,
        user_antennas=batch.user_antennas,
        streams=batch.streams,
        antennas=antennas,
        given_antennas=antennas,
        elements=elements,
        width=batch.terms // elements,
        levels=batch.levels,
        tables=0 if batch.states is None else batch.states.shape[-2],
        entries=entries,
        shared=entries > 1,
        same=frozenset({"scale"} if has_one_scale else ()),
        budget=batch.budget,
    )


def reducer_for(batch: Batch, sizes: Sizes) -> Reducer:
    reducible = OBJECTIVES[batch.objective].reducible and tuple(batch.links) in REDUCIBLE_FORMS
    reducible = reducible and not SEARCHES[batch.search].is_exact  # which must read each path as it is
    factors = reducible and "paths" in batch.links and sizes.width == 1  # a factored move changes only one term
    projects = reducible and sizes.budget.is_isotropic
    return Reducer(factors, most_dimensions(sizes.rows, sizes.antennas) if projects else 0, sizes.antennas)


class PackedSolver:
    """A `Solver` where compiled code can read it. Each of its parts goes by the name of the field that holds it."""

    def __init__(self, solver: Solver) -> None:
        self.packed = pack(solver)
        self._parts = _parts_by_name(self.packed)
        self._copies: dict[tuple[str, str], ndarray] = {}

    def give(self, part_name: str, arrays: Arrays) -> None:
        """The caller must keep them alive. A small one is copied, which is quicker than pointing its field anew."""
        for name, array in arrays.items():
            copy = self._copies.get((part_name, name))
            if copy is not None and copy.shape == array.shape:
                copy[...] = array
                continue
            part = self._parts[part_name]
            kind: type = type(part.record)
            if array.size <= LARGEST_COPIED and name not in numbers_of(kind):
                array = self._copies[part_name, name] = array.copy()
            else:
                self._copies.pop((part_name, name), None)
            part.set(**{name: array})


def _parts_by_name(solver: Packed) -> dict[str, Packed]:
    """Of two with one name, the outer one. It hands the inner one what that needs."""
    parts: dict[str, Packed] = {}
    waiting = [solver]
    for owner in waiting:
        for name, value in vars(owner.record).items():
            if isinstance(value, (Record, Stack)):
                waiting.append(owner.part(name))
                parts.setdefault(name, owner.part(name))
    return parts


class Worker:
    def __init__(self, batch: Batch, whole: Sizes) -> None:
        self.batch = batch
        self.whole = whole
        self.search = SEARCHES[batch.search]
        self.reducer = reducer_for(batch, whole)

    def solve(self, sample: int, span: slice, free: int, share_address: int, plan: Packed) -> None:
        """The entries `span` of one problem, which has so many `free` elements."""
        batch = self.batch
        inputs = self._inputs(sample, span)

        given_form = None
        antennas = self.whole.antennas
        direct = _own(batch.tasks.direct, sample, span)
        if reduced := self._reduced(direct, inputs["form"], free, plan.record):
            given_form = FORMS[tuple(batch.links)]
            antennas = reduced.direct.shape[-1]
            inputs["given_form"] = inputs["form"]
            inputs["form"] = reduced.links
            inputs["all"] = {**inputs["all"], "reduced_direct": reduced.direct}

        same = self.whole.same | {name for name, link in inputs["form"].items() if len(link) == 1}
        sizes = self.whole._replace(antennas=antennas, elements=free, entries=span.stop - span.start, same=same)
        form = FORMS[tuple(inputs["form"])]
        kinds: Any = form, given_form, OBJECTIVES[batch.objective], surface_of(batch), self.search
        idle = idle_solvers(sizes, kinds)
        try:
            solver = idle.pop()
        except IndexError:  # another thread may take the last one at any time
            solver = PackedSolver(Solver.empty(sizes, *kinds))

        for part_name, arrays in inputs.items():
            solver.give(part_name, arrays)
        entry_point(Solver, "solve")(solver.packed.address, share_address, plan.address)
        idle.append(solver)

    def _inputs(self, sample: int, span: slice) -> dict[str, Arrays]:
        """By the name of the part that takes them. The part "all" has the entries."""
        batch = self.batch

        def own(arrays: Arrays) -> Arrays:
            return {name: _own(array, sample, span) for name, array in arrays.items()}

        inputs = {
            "form": own(batch.links),
            "objective": own(batch.parameters),
            "errors": own(batch.errors),
            "search": {name: np.array(values[sample], float) for name, values in batch.rates.items()},
            "all": {},
        }
        if batch.allowance is not None:
            inputs["prices"] = own({"allowance": batch.allowance})
        if batch.states is not None:
            inputs["all"] = own({"states": batch.states})
            inputs["surface"] = StateTable.fields_for(batch.states[sample, batch.states.shape[1] // 2])
        return inputs

    def _reduced(self, direct: ndarray, links: Arrays, free: int, plan: Plan) -> Reduced | None:
        """Where looking for structure costs little beside the search."""
        if free < LEAST_FREE * self.whole.elements:
            return None
        is_short = self.search.takes_joint_steps and self.batch.tasks.layers.shape[2] + plan.sweeps < SHORT_SEARCH
        return self.reducer.reduced(direct, dict(links), project=not is_short or self.whole.antennas > FEW_ANTENNAS)


@functools.lru_cache(2)
def idle_solvers(*_: Hashable) -> list[PackedSolver]:
    """Those of the last sizes. A small one takes longer to build than to run, so it waits for the next call."""
    return []


def _own(array: ndarray, sample: int, span: slice) -> ndarray:
    """One problem's entries, in double precision. Only strided or single-precision arrays are copied."""
    entries = array[sample, :1] if _is_shared(array) else array[sample, span]
    return np.ascontiguousarray(entries, complex if array.dtype.kind == "c" else float)


def _is_shared(array: Any) -> bool:
    return array.shape[1] == 1 or array.strides[1] == 0
