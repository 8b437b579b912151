"""The recipe of `method="auto"`: joint steps, a turn of all elements, then annealing."""

import math

from numpy import ndarray

from .._constants import COARSE, START_RADIUS
from .annealing import anneal
from .bench import BEST, RUN, Bench, sound_entry, uniform
from .descent import descend
from .entries import find_ascent, find_slopes
from .jit import routine
from .lanes import put
from .scoring import compete, evaluate, keep, recall
from .surface import corner, nearest, round_to_levels, vertex_of
from .task import Answer, Plan, Task
from .uplink import POWER

SCOUT_SWEEPS = 180


@routine
def search(bench: Bench, task: Task, plan: Plan, answers: Answer) -> None:
    """Go on from where the first joint steps ended, and keep the best point."""
    for run in range(plan.runs + plan.scouts):
        if bench.team.stop[0]:
            return
        bench.kept_value[RUN], scouting = -math.inf, run >= plan.runs
        for start in range(1 if scouting else plan.starts):
            if scouting:
                _scatter(bench, plan.selects)
            else:
                if run or start:
                    _descend_afresh(bench, task.layers, start % 3 != 0, answers)
                round_to_levels(bench, bench.point, 1 + 0j)
            compete(bench, False)
            if plan.selects and not scouting:  # the joint steps may have kept the wrong users
                compete(bench, True)
        if plan.alignments and not scouting:
            _turn(bench)
            _align(bench, plan.alignments if bench.levels <= COARSE else 0)
        if plan.warm and run == 0:
            take_start(bench, task)
            compete(bench, plan.selects)
        _resume(bench)
        anneal(bench, min(plan.sweeps, SCOUT_SWEEPS) if scouting else plan.sweeps, plan.heat)
        _resume(bench)  # the chain scores its points only roughly


@routine
def take_start(bench: Bench, task: Task) -> None:
    for slot in range(len(bench.indices)):
        bench.phases[slot] = task.start[bench.elements[slot]]
        bench.indices[slot] = nearest(bench.phases[slot], bench.levels)


@routine
def _resume(bench: Bench) -> None:
    """Go back to the best point of this run, and let it compete with the other runs."""
    recall(bench, RUN)
    keep(bench, BEST, evaluate(bench, False, -math.inf))


@routine
def _scatter(bench: Bench, selective: bool) -> None:
    """Random levels. Where it matters who is served, a random few of the users start with the power."""
    for slot in range(len(bench.indices)):
        bench.indices[slot] = int(uniform(bench.random) * bench.levels)
    for u in range(len(bench.streams)):
        power = math.pow(uniform(bench.random), 20.0) + 1e-12 if selective else 1.0
        for at in range(bench.sound[0]):
            sound_entry(bench, at).uplink.table[POWER, u] = power


@routine
def _descend_afresh(bench: Bench, layers: ndarray, late: bool, answers: Answer) -> None:
    """Joint steps from random phases. The early layers forget them; the `late` ones alone reach other basins."""
    for slot in range(len(bench.indices)):
        put(bench.point, 0, slot, _phase(uniform(bench.random)) * (1 if late else START_RADIUS))
    descend(bench, layers[3 * len(layers) // 4 * late :], 4 if late else 1, answers, 0)


@routine
def _phase(turns: float) -> complex:
    return complex(math.cos(2 * math.pi * turns), math.sin(2 * math.pi * turns))


@routine
def _turn(bench: Bench) -> None:
    """Turn all elements together, which single moves cannot do where the direct link is weak. Coarse to fine."""
    count = len(bench.vertices)
    stride = (count + 7) // 8
    shifts = range(stride, count, stride)
    while True:
        turned = 0
        for shift in shifts:
            recall(bench, RUN)
            for slot in range(len(bench.indices)):
                vertex = vertex_of(bench, slot, bench.indices[slot]) + shift - turned
                bench.indices[slot] = corner(bench, slot, vertex % count)
            turned = shift if compete(bench, False) else turned
        if stride == 1:
            return
        stride = (stride + 1) // 2
        shifts = range(-stride, 2 * stride, 2 * stride)


@routine
def _align(bench: Bench, tries: int) -> None:
    """Round the gradient, turned by fractions of a level. For U = M = 1 the optimum is such a point."""
    _resume(bench)
    find_slopes(bench)
    find_ascent(bench)
    for at in range(tries):
        recall(bench, RUN)
        round_to_levels(bench, bench.gradient, _phase((2 * at / tries - 1) / len(bench.vertices)))
        compete(bench, False)
