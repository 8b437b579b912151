"""The *entries*, which are the channels that share one setting of the surface. Usually there is one.

Several maximise the sum of their rates R_s. Each counts its gains in its own log SINR, so together they gain

    sum_s c_s gain_s,    c_s = dR_s / d(log SINR).
"""

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .algebra import clear, copy, squared
from .forms.form import Form
from .runtime.lanes import aligned_zeros, get, put, split_matrix
from .runtime.records import LATER, Complexes2, DoubleMatrix, Integers, Matrix, Mutable, Part, Reals, Record, Stack
from .runtime.threads import Threads
from .sizes import Sizes
from .stations.station import Station

COMMON = {"users", "states", "bounds", "cell_of", "limit_of"}  # arrays that are filled once, for all entries


class Entry(Record):
    number: int = LATER  # among the entries of this thread
    states: Complexes2  # what each level reflects, [caller's N or 1, K]
    form: Form  # that is searched
    given_form: Mutable[Form] = LATER  # with the caller's links. It is the same one unless they were reduced.
    reduced_direct: Complexes2 = LATER  # D, if they were, [U, M]
    station: Station
    scale: Reals  # of each user's row, to unit power and noise, [U]
    fixed: DoubleMatrix  # D and the stuck elements, scaled, [U, M]
    given_fixed: DoubleMatrix  # the same of the caller's links
    point: Matrix  # x, [1, terms]
    formed: Matrix  # the x to which the base station's H belongs, [1, terms]
    gradient: Matrix  # of its log SINR in conj(x), [1, terms]
    rate_weight: Mutable[float] = 1.0  # c_s, up to a common factor
    # Where the entries draw on one budget, this one would take level * width - ground of the mean power.
    width: Mutable[float] = 0.0
    ground: Mutable[float] = 0.0


class Entries(Part):
    """Those of one thread."""

    all: Stack[Entry]
    solvable: Mutable[Stack[Entry]] = LATER  # those whose status is OK, in `room`
    room: Stack[Entry]
    count: Mutable[int] = 0  # of the whole problem's entries
    shared: bool  # whether the whole problem has several entries
    reduced: bool  # whether the search runs on other links than the caller's
    threads: Mutable[Threads] = LATER
    terms: Integers  # 0 to terms - 1
    moved: Integers  # the terms at which an entry's x has changed
    change: Matrix  # by how much, [1, terms]
    sums: Reals  # of the rates and of their slopes

    @classmethod
    def empty(
        cls,
        sizes: Sizes,
        form: type[Form],
        given_form: type[Form] | None,
        station: Station,
        states: Complexes2,
    ) -> Self:
        """`given_form` is that of the caller's links, if they were reduced to `form`."""
        given_sizes = sizes._replace(antennas=sizes.given_antennas, elements=0)
        one = Entry(
            states=states,
            form=form.empty(sizes),
            given_form=given_form.empty(given_sizes) if given_form else LATER,
            station=station,
            scale=np.zeros(sizes.rows),
            fixed=split_matrix(sizes.rows, sizes.antennas, np.float64),
            given_fixed=split_matrix(sizes.rows, sizes.given_antennas, np.float64),
            point=split_matrix(1, sizes.terms),
            formed=split_matrix(1, sizes.terms),
            gradient=split_matrix(1, sizes.terms),
        )
        stacked = _stacked(one, sizes.entries, form.common(sizes.same) | COMMON)
        stacked = stacked if given_form else replace(stacked, given_fixed=stacked.fixed)
        return cls(
            all=Stack(replace(stacked, number=np.arange(sizes.entries)), sizes.entries),
            room=Stack.room(sizes.entries),
            shared=sizes.shared,
            reduced=given_form is not None,
            terms=np.arange(sizes.terms),
            moved=np.arange(sizes.terms),
            change=split_matrix(1, sizes.terms),
            sums=np.zeros(2),
        )

    def form_channel(self, entry: Entry) -> None:
        """Bring H to the entry's x, and hand it to the base station."""
        self.move_channel(entry)
        entry.station.take_channel()

    def move_channel(self, entry: Entry) -> None:
        """Only the first of those. Most elements soon rest on a state, so only the others are added."""
        point, formed = entry.point, entry.formed
        channel = entry.station.channel
        moved = self.moved
        count = 0
        for term in range(len(moved)):
            change = get(point, 0, term) - get(formed, 0, term)
            put(self.change, 0, term, change)
            moved[count] = term
            count += 0 if squared(change) < 1e-13 else 1
        afresh = count > 0.8 * len(moved) - 1  # which also clears the rounding errors
        if afresh:
            copy(channel, entry.fixed)
        terms = self.terms if afresh else moved[:count]
        entry.form.reflect(point if afresh else self.change, terms, channel)
        for at in range(len(terms)):
            put(formed, 0, terms[at], get(point, 0, terms[at]))

    def after_step(self, shrink: float) -> None:
        """Update what the entries share, once each base station has taken its step."""

    def settle(self, tolerance: float, floor: float) -> float:
        """`Station.settle` for each, which for several returns the log of the sum of their rates."""
        if not self.shared:
            return self.solvable[0].station.settle(tolerance, floor)
        return self.settle_each(tolerance)

    def settle_each(self, tolerance: float) -> float:
        sums = self.sums
        clear(sums, 2)
        for entry in self.solvable:
            value = entry.station.settle(tolerance, -math.inf)
            entry.rate_weight = entry.station.rate_slope()
            sums[0] += entry.station.rate(value)
            sums[1] += entry.rate_weight
        self.threads.all_reduce(sums, 2)
        for entry in self.solvable:
            entry.rate_weight /= sums[1]
        return math.log(sums[0])

    def find_slopes(self) -> None:
        for entry in self.solvable:
            entry.station.find_slope()

    def find_gradients(self, terms: Integers) -> None:
        """Each entry's own, from its slope."""
        for entry in self.solvable:
            entry.form.adjoint(entry.station.slope, terms, entry.gradient)


def _stacked(one: Any, count: int, common: set[str]) -> Any:
    """A stack of records like `one`, which share the arrays in `common`. The others are zero.

    An array that is in two fields stays one array.
    """
    stacks: dict[int, np.ndarray] = {}

    def stack(name: str, value: Any) -> Any:
        if isinstance(value, Record):
            return replace(value, **{own: stack(own, field) for own, field in vars(value).items()})  # type: ignore[type-var]
        if not isinstance(value, np.ndarray):
            return value
        if count == 1 or name in common:
            return value[None]
        if id(value) not in stacks:
            stacks[id(value)] = aligned_zeros((count, *value.shape), value.dtype)
        return stacks[id(value)]

    return stack("", one)
