"""The default method: take the problem's row of `efforts.py`, and fit its plan to the surface.

A surface that is r times smaller than a full one leaves time for r *repeats*. They are spent on what gains most:

    the surface                    serving every user                 choosing whom to serve
    so small that all can be tried every setting                      every setting
    fine phases                    more starts                        more starts
    coarse, r < MANY_REPEATS       more runs                          more runs
    coarse, r from there           more runs, until three agree       more starts
    coarse, r > TINY_REPEATS       more runs                          more starts
"""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._constants import COARSE, MOST_NULLED_STREAMS
from ..._kernels import Plan
from ..._model import Solution, WeightedSumRate
from ..._unrolling import ConvexHullGDA, JointStep
from ..bridge import NO_LAYERS, run_kernels
from ..job import Job
from . import efforts
from .efforts import AnnealingEffort, NullingEffort, SelectingEffort
from .hull import layers_of, stock_layers
from .one_user import for_one_user, search_for_one_user
from .workload import Workload

MANY_REPEATS = 5
TINY_REPEATS = 10
MOST_REPEATS = 16
SHORT_RUNS = 3  # which together cost as much as one other
TINY_RUNS = 3  # times the runs of nulling, on a tiny surface. It has few good settings, and they lie far apart.
GROUP_COST = 4  # of a group's move, in moves of an element
LEAST_MOVES = 2**12  # that a search is worth, counting its overhead
MANY_STREAMS = 6
SMALL_CHANNEL = 256  # U M, below which a start costs little


class Size(NamedTuple):
    """All of a job that its work depends on."""

    workload: Workload
    levels: int | None
    elements: int
    members: float  # of the caller's elements in each of those
    antennas: int
    shared: bool  # whether several entries share the setting

    @property
    def is_fine(self) -> bool:
        """Whether moves are so small that annealing can only polish."""
        return self.levels is None or self.levels > COARSE

    @property
    def is_fully_loaded(self) -> bool:
        """Whether there are many streams, and about as many as antennas."""
        streams = self.workload.streams
        return streams >= MANY_STREAMS and abs(streams - self.antennas) <= self.antennas / 4


def auto(job: Job) -> Solution:
    if (search := search_for_one_user(job)) is not None:
        return for_one_user(job, search)
    problem = job.problem
    levels = problem.polygon.levels
    workload = Workload.of(problem)
    size = Size(workload, levels, job.stuck.shape[-1], job.members, problem.channels.antennas, job.entries > 1)
    effort = _effort_for(size, job.effort)
    plan_for = functools.partial(_fitted, job.effort, size)
    if isinstance(effort, SelectingEffort):
        layers = _sum_rate_layers(levels)
        refining_layers = _refining_layers(_refining_steps(effort, size))
    else:
        layers = stock_layers(levels, effort.fine_steps if size.is_fine else effort.steps)
        refining_layers = NO_LAYERS
    if not _may_null(job.effort, size):
        return run_kernels(job, layers, plan_for, refining_layers)
    nulling_layers = stock_layers(levels, efforts.NULLING[job.effort].steps)
    return run_kernels(job, layers, plan_for, refining_layers, nulling_layers, search="nulling")


def _may_null(effort_name: str, size: Size) -> bool:
    """Whether the surface may have to part the users. The search then sees whether it must."""
    workload = size.workload
    return workload.streams > 1 and (workload.has_cells or (workload.selects and effort_name != "fast"))


def _effort_for(size: Size, name: str) -> AnnealingEffort | SelectingEffort:
    workload = size.workload
    if workload.has_choice:
        return efforts.SELECTING[name]
    if workload.saves_power:
        return efforts.SAVING[name]
    if workload.limits > 1:
        return efforts.LIMITED[name]
    if workload.limits:
        return efforts.UNCERTAIN[name]
    return efforts.FULLY_LOADED[name] if size.is_fully_loaded and not size.is_fine else efforts.BALANCING[name]


@functools.lru_cache(64)
def _fitted(effort_name: str, size: Size, free: int) -> Plan:
    """For so many `free` elements."""
    effort = _effort_for(size, effort_name)
    surface_size = free * min(size.members, GROUP_COST)
    algebra_size = size.workload.streams**2 / 8  # in elements. With many streams, it is most of the work.
    repeats = min(max(round(effort.full_surface / max(surface_size, algebra_size)), 1), MOST_REPEATS)
    if _can_try_all(effort_name, size, free, repeats):
        return Plan(runs=1, exhaustive=True)
    if isinstance(effort, SelectingEffort):
        plan = _selecting_plan(effort, size, repeats)
    else:
        plan = _annealing_plan(effort, size, repeats)
    if _may_null(effort_name, size):
        plan = _with_nulling(plan, efforts.NULLING[effort_name], size, repeats)
    if size.workload.selects:  # the descent settles who is served, so each start favours other users
        return replace(plan, late_starts=False, emphasis=3.0, power_skew=20.0, reselects=True)
    return plan


def _with_nulling(plan: Plan, effort: NullingEffort, size: Size, repeats: int) -> Plan:
    workload = size.workload
    nulling = replace(effort.plan, least_sinr=0.0) if workload.selects else effort.plan  # it may switch streams off
    # The sum rate of cells can lose a user without rounds, and so waits for them longer.
    most_streams = MOST_NULLED_STREAMS if workload.selects and workload.has_cells else effort.most_streams
    if size.shared or workload.streams > most_streams:
        nulling = replace(nulling, rounds=0, runs=2 * nulling.runs if workload.has_cells else nulling.runs)
    if not workload.has_cells:
        runs = nulling.runs if workload.streams <= size.antennas else 0  # no surface lets them serve more
        return replace(plan, nulling=replace(nulling, tight=efforts.TIGHT_WITHOUT_CELLS, drowned=0.0, runs=runs))
    if repeats > TINY_REPEATS:
        nulling = replace(nulling, runs=TINY_RUNS * nulling.runs)
    elif size.levels == 2:  # a round has half as many choices, and its end varies more
        nulling = replace(nulling, runs=2 * nulling.runs, branches=3 * nulling.branches)
    if workload.selects:
        return replace(plan, nulling=nulling)
    # Some of the starts become runs of nulling, so that cells without that trouble take no longer.
    moved = min(effort.plan.runs, plan.starts // 2)
    return replace(plan, starts=plan.starts - moved, nulling=replace(nulling, least_runs=moved))


def _can_try_all(effort_name: str, size: Size, free: int, repeats: int) -> bool:
    """Whether that costs no more than annealing would."""
    effort = _effort_for(size, effort_name)
    plan = (effort if isinstance(effort, AnnealingEffort) else efforts.BALANCING[effort_name]).plan
    search_moves = repeats * plan.runs * plan.sweeps * free
    setting_moves = size.workload.setting_moves
    affordable_settings = max(search_moves / setting_moves, LEAST_MOVES / max(setting_moves, 1))
    return not free or free * math.log(size.levels or math.inf) <= math.log(affordable_settings)


def _annealing_plan(effort: AnnealingEffort, size: Size, repeats: int) -> Plan:
    plan = effort.plan
    if size.is_fine:
        return _only_polishing(plan, plan.starts + plan.random_restarts + repeats // 2)
    if size.levels == 2 and repeats == 1:
        plan = effort.one_bit_plan or plan
    plan = replace(plan, starts=effort.coarse_starts)
    if repeats >= MANY_REPEATS:  # on so small a surface, a few cool sweeps say little of what is left to gain
        plan = replace(plan, enough_gain=0.0)

    # On a tiny surface or along a shared axis, runs often agree on a setting that is not the best. So all are made.
    if repeats > TINY_REPEATS:
        return replace(_with_runs(plan, effort, repeats), agreement=0.0)
    if effort.repeats_only_starts:
        return replace(plan, starts=plan.starts + repeats // 2)
    short_runs = SHORT_RUNS if plan.agreement and repeats >= MANY_REPEATS else 0
    if size.shared:
        return replace(_with_runs(plan, effort, repeats), short_runs=short_runs, agreement=0.0)
    if short_runs:
        return replace(_with_runs(plan, effort, repeats - 1 + short_runs), short_runs=short_runs)
    return _with_runs(plan, effort, repeats)


def _with_runs(plan: Plan, effort: AnnealingEffort, repeats: int) -> Plan:
    """So many times the plan's own."""
    at_random = repeats // 2 if repeats >= effort.runs_until_restarts else 0
    runs = plan.runs * (repeats - at_random)
    return replace(plan, runs=runs, random_restarts=plan.random_restarts + plan.runs * at_random)


def _only_polishing(plan: Plan, starts: int) -> Plan:
    return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)


def _selecting_plan(effort: SelectingEffort, size: Size, repeats: int) -> Plan:
    plan = effort.plan
    if size.is_fine:
        starts = plan.starts + repeats - 1
        return _only_polishing(plan, 2 * starts if size.workload.combines else starts)  # streams have more optima
    if repeats >= MANY_REPEATS and effort.refining_steps:  # the start decides who is served, so refine only the best
        return replace(plan, starts=plan.starts * (repeats - 1))
    plan = replace(plan, runs=plan.runs * repeats)
    if repeats < MANY_REPEATS and size.workload.streams * size.antennas < SMALL_CHANNEL:
        return replace(plan, starts=2 * plan.starts)
    return plan


def _refining_steps(effort: SelectingEffort, size: Size) -> int:
    steps = effort.refining_steps
    if size.is_fine:  # on a small surface they settle soon, and gain more from further starts
        return max(steps // math.ceil(effort.full_surface / size.elements), effort.least_refining_steps)
    if size.levels == 2:  # one-bit phases settle more slowly, and their steps cost less
        return steps + steps // 2
    return steps


@functools.cache
def _sum_rate_layers(levels: int | None) -> np.ndarray:
    return layers_of(ConvexHullGDA.pretrained(levels, objective=WeightedSumRate()))


@functools.cache
def _refining_layers(steps: int) -> np.ndarray:
    progress = np.linspace(0, 1, steps)
    knots = np.linspace(0, 1, len(efforts.REFINING_SCHEDULES["shrink"]))
    schedules = {name: values.numpy() for name, values in JointStep.untrained(steps).items()}
    schedules |= {name: np.interp(progress, knots, values) for name, values in efforts.REFINING_SCHEDULES.items()}
    return np.stack(list(schedules.values()), 1)
