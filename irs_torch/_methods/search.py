"""The recipe of `method="auto"` for one channel: joint steps, a turn of all elements, then annealing."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy import ndarray

from .._unrolling.start import START_RADIUS

if TYPE_CHECKING:
    from .compiled.workbench import Scored, Workbench


class Effort(NamedTuple):
    steps: int | None  # untrained joint steps, or None for the 20 trained ones
    alignments: int
    sweeps: int
    heat: float  # the first temperature, relative to the mean cost of a move
    runs: int
    small_surface: int  # below this many elements, the runs multiply so that the work stays about the same
    starts: int  # of the joint steps in a run, where annealing cannot leave a local optimum: sum rate, fine phases


EFFORTS = {
    "fast": Effort(steps=None, alignments=0, sweeps=8, heat=0.12, runs=1, small_surface=250, starts=2),
    "balanced": Effort(steps=50, alignments=24, sweeps=200, heat=0.55, runs=1, small_surface=500, starts=4),
    "thorough": Effort(steps=300, alignments=96, sweeps=1500, heat=0.65, runs=3, small_surface=500, starts=8),
}
LAST_HEAT = 0.04
MOST_REPEATS = 16
TINY_SURFACE = 64  # up to here the joint steps end alike from any start, so every other run goes without them
COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish


class Found(NamedTuple):
    best: "Scored"
    relaxed: ndarray  # the hull point that led to it
    trail: ndarray  # the first run's joint steps


def search(
    bench: "Workbench",
    effort: Effort,
    layers: ndarray,
    *,
    hull_start: ndarray,
    incumbent: ndarray | None,
    free: ndarray,
    seed: int,
    history: bool,
) -> Found:
    """The best point found, which is no worse than the `incumbent` reflection if there is one."""
    rng, fine = np.random.default_rng(seed), bench.levels > COARSE
    trail = bench.descend(hull_start, layers, every_step=history)
    elements = max(int(free.sum()), 1)
    runs = effort.runs * min(max(round(effort.small_surface / elements), 1), MOST_REPEATS)
    if elements * math.log(bench.levels) <= math.log(runs * effort.sweeps * elements / bench.visits_per_score):
        return Found(bench.enumerate(free), trail[-1], trail)

    def rounded(point: ndarray) -> Found:
        turned = _best_turn(bench, bench.nearest(point))
        return Found(turned if fine else _best_alignment(bench, turned, effort.alignments), point, trail)

    def afresh() -> Found:
        return rounded(bench.descend(START_RADIUS * np.exp(2j * math.pi * rng.random(bench.elements)), layers)[-1])

    def scored(point: ndarray) -> Found:
        return Found(bench.score(bench.nearest(point), np.ones(bench.users)), point, trail)

    effort, ends = effort._replace(sweeps=effort.sweeps // 3) if fine else effort, []
    for run in range(runs):
        if run % 2 and elements <= TINY_SURFACE and not fine:
            tries = [scored(np.exp(2j * math.pi * rng.random(bench.elements)))]
        else:
            tries = [afresh() if run else rounded(trail[-1])]
            tries += [afresh() for _ in range(effort.starts - 1 if fine or bench.uplink.sum_rate else 0)]
        if run == 0 and incumbent is not None:
            tries.append(scored(incumbent))
        chosen = max(tries, key=_value)
        ends.append(chosen._replace(best=_anneal(bench, chosen.best, effort, free, rng)))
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
    """Round the last gradient, turned by fractions of a level. For one user and antenna, the optimum is such a point."""
    pull, power = bench.gradient, best.uplink_power
    for fraction in range(count):
        aligned = bench.score(bench.nearest(pull * np.exp(2j * math.pi * (2 * fraction / count - 1) / bench.levels)), power)
        best = aligned if aligned.value > best.value else best
    return best


def _anneal(bench: "Workbench", start: "Scored", effort: Effort, free: ndarray, rng: np.random.Generator) -> "Scored":
    # A greedy sweep measures what moves cost, so that one schedule suits any K, N and strength of the direct link.
    start = bench.anneal(start, np.zeros(1), rng)
    cost = np.abs(bench.gains[free]).mean()
    cooling = np.linspace(effort.heat, LAST_HEAT, effort.sweeps) * cost
    return bench.anneal(start, np.append(cooling, np.zeros(1 + (effort.sweeps > 100))), rng)
