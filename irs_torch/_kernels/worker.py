"""One thread's work on a batch: for each problem, reduce its links if they allow it, and hand them to a `Solver`."""

import functools
from collections.abc import Hashable
from typing import Any

import numpy as np
from numpy import ndarray

from .budgets.choice import STATIONS, form_for
from .forms import FORMS
from .objectives import OBJECTIVES
from .reductions.reducer import REDUCIBLE_FORMS, Reduced, Reducer, most_dimensions
from .runtime.loading import entry_point, pack
from .runtime.memory import Packed
from .search.choice import SEARCHES
from .sizes import Sizes
from .solver import Solver
from .station import BaseStation
from .surfaces.ideal_levels import IdealLevels
from .surfaces.state_table import StateTable
from .task import Batch, Plan
from .transfer import numbers_of

LEAST_FREE = 0.25  # of the elements. With fewer, a reduction would take longer than the search that it shortens.
SHORT_SEARCH, FEW_ANTENNAS = 64, 64  # steps and sweeps, and M. Within both, a low rank would save too little.
LARGEST_COPIED = 2**12  # numbers
ENTRIES = "entries", "all"  # where a solver has them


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
    projects = reducible and sizes.budget.station != "priced"  # prices and errors tell the antennas apart
    return Reducer(factors, most_dimensions(sizes.rows, sizes.antennas) if projects else 0, sizes.antennas)


class PackedSolver:
    """Pointing a field to another array takes longer than copying a small one, so it keeps room for those."""

    def __init__(self, packed: Packed) -> None:
        self.packed = packed
        self._rooms: dict[tuple[tuple[str, ...], str], ndarray] = {}

    def give(self, path: tuple[str, ...], name: str, array: ndarray) -> None:
        """To the field `name` of the part at this path."""
        room = self._rooms.get((path, name))
        if room is not None and room.shape == array.shape:
            room[...] = array
            return
        part = self.packed.part(*path)
        kind: type = type(part.record)
        if array.size <= LARGEST_COPIED and name not in numbers_of(kind):
            array = self._rooms[path, name] = array.copy()
        else:
            self._rooms.pop((path, name), None)
        part.set(**{name: array})


class Worker:
    def __init__(self, batch: Batch, whole: Sizes) -> None:
        self.batch = batch
        self.whole = whole
        self.search = SEARCHES[batch.search]
        self.reducer = reducer_for(batch, self.whole)
        self.objective_path = (*ENTRIES, "station", *BaseStation.path_to_parameters(self.whole))

    def solve(self, sample: int, span: slice, free: int, share_address: int, plan: Packed) -> None:
        """The entries `span` of one problem, which has so many `free` elements."""
        batch = self.batch

        def own(array: ndarray, dtype: type) -> ndarray:
            """Only strided or single-precision arrays are copied."""
            return np.ascontiguousarray(array[sample, :1] if _is_shared(array) else array[sample, span], dtype)

        links = given_links = {name: own(link, complex) for name, link in batch.links.items()}
        given_form, antennas = None, self.whole.antennas
        fields: dict[tuple[str, ...], dict[str, ndarray]] = {}  # by the path to each of the solver's parts
        fields[self.objective_path] = {name: own(values, float) for name, values in batch.parameters.items()}
        for name, path in STATIONS[batch.budget.station].paths_to_limits().items():
            fields.setdefault((*ENTRIES, "station", *path), {})[name] = own(batch.limits[name], float)
        fields["search",] = {name: np.array(values[sample], float) for name, values in batch.rates.items()}
        if batch.states is not None:
            fields[ENTRIES] = {"states": own(batch.states, complex)}
            fields["surface",] = StateTable.fields_for(batch.states[sample, batch.states.shape[1] // 2])
        if reduced := self._reduced(own(batch.tasks.direct, complex), links, free, plan.record):
            links, given_form, antennas = reduced.links, FORMS[tuple(links)], reduced.direct.shape[-1]
            fields[*ENTRIES, "given_form"] = given_links
            fields.setdefault(ENTRIES, {})["reduced_direct"] = reduced.direct
        fields[*ENTRIES, "form"] = links

        same = self.whole.same | {name for name, link in links.items() if len(link) == 1}
        sizes = self.whole._replace(antennas=antennas, elements=free, entries=span.stop - span.start, same=same)
        form = form_for(FORMS[tuple(links)], batch.budget)
        kinds: Any = form, given_form, OBJECTIVES[batch.objective], surface_of(batch), self.search
        idle = idle_solvers(sizes, kinds)
        try:
            solver = idle.pop()
        except IndexError:
            solver = PackedSolver(pack(Solver.empty(sizes, *kinds)))
        for path, values in fields.items():  # which keep the arrays alive
            for name, array in values.items():
                solver.give(path, name, array)
        entry_point(Solver, "solve")(solver.packed.address, share_address, plan.address)
        idle.append(solver)

    def _reduced(self, direct: ndarray, links: dict[str, ndarray], free: int, plan: Plan) -> Reduced | None:
        """Where looking for structure costs little beside the search."""
        if free < LEAST_FREE * self.whole.elements:
            return None
        is_short = self.search.takes_joint_steps and self.batch.tasks.layers.shape[2] + plan.sweeps < SHORT_SEARCH
        return self.reducer.reduced(direct, links, project=not is_short or self.whole.antennas > FEW_ANTENNAS)


@functools.lru_cache(2)
def idle_solvers(*_: Hashable) -> list[PackedSolver]:
    """Those of the last sizes. A small one takes longer to build than to run, so it waits for the next call."""
    return []


def _is_shared(array: Any) -> bool:
    return array.shape[1] == 1 or array.strides[1] == 0
