"""The recipe of `method="auto"` for one channel: joint steps, a turn of all elements, then annealing."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray

from .._unrolling.start import START_RADIUS

if TYPE_CHECKING:
    from .compiled.workbench import Scored, Workbench


class Effort(NamedTuple):
    steps: int  # joint steps
    starts: int  # of the joint steps in a run, where annealing cannot leave a local optimum: sum rate, fine phases
    alignments: int
    sweeps: int
    heat: float  # the first temperature, relative to the mean cost of a move
    runs: int
    scouts: int  # short runs from random levels, since the joint steps tend to end in one basin from any start
    small_surface: int  # below this many elements, runs and scouts multiply so that the work stays about the same
    trained: bool = False  # whether the shipped weights, which have 20 steps, may set the schedules


EFFORTS = {
    "fast": Effort(
        steps=20, starts=2, alignments=0, sweeps=3, heat=0.1, runs=1, scouts=0, small_surface=200, trained=True
    ),
    "balanced": Effort(steps=50, starts=4, alignments=24, sweeps=180, heat=0.55, runs=1, scouts=0, small_surface=500),
    "thorough": Effort(
        steps=200, starts=8, alignments=96, sweeps=1200, heat=0.65, runs=2, scouts=12, small_surface=500
    ),
}
LAST_HEAT = 0.04
MOST_REPEATS = 16
SCOUT_SWEEPS = 180
COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish


class Found(NamedTuple):
    best: "Scored"
    relaxed: ndarray  # the hull point that led to it


def search(
    bench: "Workbench",
    effort: Effort,
    layers: ndarray,
    *,
    hull_point: ndarray,
    incumbent: ndarray | None,
    free: ndarray,
    seed: int,
) -> Found:
    """Go on from the joint steps that just ended at `hull_point`. The `incumbent` reflection competes with it."""
    rng, fine, elements = np.random.default_rng(seed), bench.levels > COARSE, max(int(free.sum()), 1)
    repeats = min(max(round(effort.small_surface / elements), 1), MOST_REPEATS)
    visits = max(repeats * effort.runs * effort.sweeps * elements, 2**12)
    if elements * math.log(bench.levels) <= math.log(visits / bench.visits_per_score):
        return Found(bench.enumerate(free), hull_point)

    def rounded(point: ndarray) -> Found:
        turned = _best_turn(bench, bench.nearest(point))
        return Found(turned if fine else _best_alignment(bench, turned, effort.alignments), point)

    def afresh() -> Found:
        return rounded(bench.descend(START_RADIUS * np.exp(2j * math.pi * rng.random(bench.elements)), layers)[-1])

    def annealed(start: Found, sweeps: int) -> Found:
        return start._replace(best=_anneal(bench, start.best, effort.heat, sweeps // 3 if fine else sweeps, free, rng))

    ends = []
    for run in range(effort.runs * (repeats - repeats // 2)):
        tries = [afresh() if run else rounded(hull_point)]
        tries += [afresh() for _ in range(effort.starts - 1 if fine or bench.uplink.sum_rate else 0)]
        if run == 0 and incumbent is not None:
            tries.append(Found(bench.score(bench.nearest(incumbent), np.ones(bench.users)), incumbent))
        ends.append(annealed(max(tries, key=_value), effort.sweeps))
    for _ in range(effort.scouts + effort.runs * (repeats // 2)):
        start = afresh() if fine else Found(bench.random_point(rng), hull_point)
        ends.append(annealed(start, min(effort.sweeps, SCOUT_SWEEPS)))
    return max(ends, key=_value)


def _value(found: Found) -> float:
    return found.best.value


def _best_turn(bench: "Workbench", indices: ndarray) -> "Scored":
    """Turn all elements together, which single moves cannot do where the direct link is weak. Coarse to fine."""
    power, stride = bench.uplink_power, -(-bench.levels // 8)
    best, shifts = bench.score(indices, power), list(range(stride, bench.levels, stride))
    while True:
        turned = [bench.score((best.indices + shift) % bench.levels, power) for shift in shifts]
        best = max(best, *turned, key=lambda scored: scored.value)
        if stride == 1:
            return best
        stride = -(-stride // 2)
        shifts = [-stride, stride]


def _best_alignment(bench: "Workbench", best: "Scored", count: int) -> "Scored":
    """Round the last gradient, turned by fractions of a level. For U = M = 1 the optimum is such a point."""
    pull, power = bench.gradient, best.uplink_power
    for fraction in range(count):
        aligned = bench.score(
            bench.nearest(pull * np.exp(2j * math.pi * (2 * fraction / count - 1) / bench.levels)), power
        )
        best = aligned if aligned.value > best.value else best
    return best


def _anneal(
    bench: "Workbench", start: "Scored", heat: float, sweeps: int, free: ndarray, rng: np.random.Generator
) -> "Scored":
    # A greedy sweep measures what moves cost, so that one schedule suits any K, N and strength of the direct link.
    start = bench.anneal(start, np.zeros(1), rng)
    cooling = np.linspace(heat, LAST_HEAT, sweeps) * np.abs(bench.gains[free]).mean()
    return bench.anneal(start, np.append(cooling, np.zeros(1 + (sweeps > 100))), rng)
