"""The recipe of `method="auto"` for one channel: joint steps, a turn of all elements, then annealing."""

import math
import operator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray

from .._unrolling.start import START_RADIUS

if TYPE_CHECKING:
    from .compiled.workbench import Scored, Workbench


class Effort(NamedTuple):
    steps: int  # joint steps
    starts: int  # of the joint steps in a run, where annealing cannot leave a local optimum: sum rate, fine phases
    alignments: int  # tries of a common phase; with 0, the elements are not turned together at all
    sweeps: int  # of annealing; with 0, there are only two greedy ones
    heat: float  # the first temperature, relative to the mean cost of a move
    runs: int
    scouts: int  # short runs from random levels, since the joint steps tend to end in one basin from any start
    small_surface: int  # below this many elements, runs and scouts multiply so that the work stays about the same
    trained: bool = False  # whether the shipped weights, which have 20 steps, may set the schedules


EFFORTS = {
    "fast": Effort(
        steps=20, starts=2, alignments=0, sweeps=0, heat=0.0, runs=1, scouts=0, small_surface=200, trained=True
    ),
    "balanced": Effort(steps=40, starts=4, alignments=16, sweeps=150, heat=0.55, runs=1, scouts=0, small_surface=500),
    "thorough": Effort(
        steps=200, starts=8, alignments=96, sweeps=1200, heat=0.65, runs=2, scouts=12, small_surface=500
    ),
}
LAST_HEAT = 0.04
MOST_REPEATS = 16
SCOUT_SWEEPS = 180
COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish


_value = operator.attrgetter("value")


class _Start(NamedTuple):
    best: "Scored"
    relaxed: ndarray  # the hull point that was rounded
    gradient: ndarray  # of the last joint step

    @property
    def value(self) -> float:
        return self.best.value


def search(
    bench: "Workbench",
    effort: Effort,
    layers: ndarray,
    *,
    hull_point: ndarray,
    incumbent: ndarray | None,
    free: ndarray,
    seed: int,
) -> tuple["Scored", ndarray]:
    """Go on from the joint steps that just ended at `hull_point`. The `incumbent` reflection competes with it.

    Returns the best point, and the hull point of its run.
    """
    rng, fine, elements = np.random.default_rng(seed), bench.levels > COARSE, max(int(free.sum()), 1)
    repeats = min(max(round(effort.small_surface / elements), 1), MOST_REPEATS)
    visits = max(repeats * effort.runs * effort.sweeps * elements, 2**12)
    if elements * math.log(bench.levels) <= math.log(visits / bench.visits_per_score):
        return bench.enumerate(free), hull_point
    if fine:  # the time goes into starts, since annealing only polishes
        starts = effort.starts + repeats // 2 + effort.scouts
        effort, repeats = effort._replace(starts=starts, sweeps=effort.sweeps // 4, scouts=0), 1
    elif not bench.uplink.sum_rate:
        effort = effort._replace(starts=1)

    def rounded(point: ndarray) -> _Start:
        return _Start(bench.score(bench.nearest(point), bench.uplink_power), point, bench.gradient)

    def afresh(keep_start: bool = False) -> _Start:
        """The early layers forget the start. To reach other basins, spend all steps on the last few instead."""
        phases = np.exp(2j * math.pi * rng.random(bench.elements))
        start, rows = (
            (phases, layers[3 * len(layers) // 4 :].repeat(4, 0)) if keep_start else (START_RADIUS * phases, layers)
        )
        return rounded(bench.descend(start, rows)[-1])

    ends = []
    for run in range(effort.runs * (repeats - repeats // 2)):
        tries = [afresh() if run else rounded(hull_point), *(afresh(at % 3 < 2) for at in range(effort.starts - 1))]
        best, relaxed, gradient = max(tries, key=_value)
        if effort.alignments:
            best = _best_turn(bench, best)
            best = best if fine else _best_alignment(bench, best, gradient, effort.alignments)
        if run == 0 and incumbent is not None:
            best = max(best, bench.score(bench.nearest(incumbent), best.uplink_power), key=_value)
        ends.append((_anneal(bench, best, effort.heat, effort.sweeps, free, rng), relaxed))
    for _ in range(effort.scouts + effort.runs * (repeats // 2)):
        sweeps = min(effort.sweeps, SCOUT_SWEEPS)
        ends.append((_anneal(bench, bench.random_point(rng), effort.heat, sweeps, free, rng), hull_point))
    return max(ends, key=lambda end: end[0].value)


def _best_turn(bench: "Workbench", best: "Scored") -> "Scored":
    """Turn all elements together, which single moves cannot do where the direct link is weak. Coarse to fine."""
    power, stride = best.uplink_power, -(-bench.levels // 8)
    shifts = list(range(stride, bench.levels, stride))
    while True:
        best = max(best, *(bench.score((best.indices + shift) % bench.levels, power) for shift in shifts), key=_value)
        if stride == 1:
            return best
        stride = -(-stride // 2)
        shifts = [-stride, stride]


def _best_alignment(bench: "Workbench", best: "Scored", gradient: ndarray, count: int) -> "Scored":
    """Round the gradient, turned by fractions of a level. For U = M = 1 the optimum is such a point."""
    turns = np.exp(2j * math.pi / bench.levels * np.linspace(-1, 1, count, endpoint=False))
    return max([best, *(bench.score(bench.nearest(gradient * turn), best.uplink_power) for turn in turns)], key=_value)


def _anneal(
    bench: "Workbench", start: "Scored", heat: float, sweeps: int, free: ndarray, rng: np.random.Generator
) -> "Scored":
    # A greedy sweep measures what moves cost, so that one schedule suits any K, N and strength of the direct link.
    start = bench.anneal(start, np.zeros(1 if sweeps else 2), rng)
    if not sweeps:
        return start
    cooling = np.linspace(heat, LAST_HEAT, sweeps) * np.abs(bench.gains[free]).mean()
    return bench.anneal(start, np.append(cooling, np.zeros(1 + (sweeps > 100))), rng)
