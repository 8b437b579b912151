"""The default method, and how much work it does."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from torch import Tensor

from ..._constants import COARSE
from ..._kernels import Plan
from ..._model import Solution
from ..._unrolling import ConvexHullGDA
from ..bridge import run_kernels
from ..job import Job
from .hull import layers_of

MOST_REPEATS = 16
GROUP_COST = 4  # of a group's move, in moves of an element


class Effort(NamedTuple):
    steps: int  # joint steps, where annealing does the rest
    fine_steps: int  # with so many levels that it can only polish
    selective_steps: int  # where the objective chooses whom to serve, which it cannot change
    small_surface: int  # below this many elements, runs and restarts multiply so that the work stays about the same
    plan: Plan


EFFORTS = {
    "fast": Effort(10, 20, 20, 200, Plan(starts=2, runs=1, sweeps=5, temperature=0.45)),
    "balanced": Effort(20, 40, 200, 500, Plan(starts=4, runs=1, alignments=16, sweeps=150, temperature=0.66)),
    "thorough": Effort(
        200, 200, 600, 500, Plan(starts=8, runs=2, random_restarts=12, alignments=96, sweeps=1200, temperature=0.8)
    ),
}


def auto(job: Job) -> Solution:
    effort, levels = EFFORTS[job.effort], job.problem.polygon.levels
    users, count = job.problem.channels.users, levels or math.inf
    selects = job.problem.control.selects
    steps = effort.fine_steps if selects or count > COARSE else effort.steps
    if selects:  # fine phases on a small surface settle soon, and gain more from further starts
        share = math.ceil(effort.small_surface / job.stuck.shape[-1]) if count > COARSE else 1
        steps = max(steps, effort.selective_steps // share)
    plan_for = functools.partial(_fitted, effort, count, users, selects, job.members)
    return run_kernels(job, _stock_layers(levels, steps, not selects), plan_for)


def _fitted(effort: Effort, levels: float, users: int, selects: bool, members: float, free: int) -> Plan:
    """Spend the work where this problem gains from it."""
    # In elements. With many users, their U x U algebra is most of the work.
    size = max(free * min(members, GROUP_COST), users**2 / 8)
    plan, repeats = effort.plan, min(max(round(effort.small_surface / size), 1), MOST_REPEATS)
    moves = max(repeats * plan.runs * plan.sweeps * free, 2**12)  # that the search would try, counting its overhead
    point_cost = 4 + 20 * (users + 1) * selects  # in moves
    if not free or free * math.log(levels) <= math.log(moves / point_cost):
        return replace(plan, exhaustive=True)
    if levels > COARSE:
        starts = plan.starts + plan.random_restarts + (repeats - 1 if selects else repeats // 2)
        return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)
    runs, restarts = plan.runs * (repeats - repeats // 2), plan.random_restarts + plan.runs * (repeats // 2)
    return replace(plan, starts=plan.starts if selects else 1, runs=runs, random_restarts=restarts)


@functools.cache
def _stock_layers(levels: int | None, steps: int, trained: bool) -> Tensor:
    """The first of the shipped layers, whose last ones only round. Or else the untrained schedule."""
    shipped = layers_of(ConvexHullGDA.pretrained(levels))
    return shipped[:steps] if trained and steps <= len(shipped) else layers_of(ConvexHullGDA(levels, steps))
