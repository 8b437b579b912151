"""The default method. How much work it does is a table, by the kind of the base station's `Workload` and the effort."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._constants import COARSE
from ..._kernels import Plan
from ..._model import Polygon, Solution, WeightedSumRate, Workload
from ..._unrolling import ConvexHullGDA, JointStep
from ..bridge import run_kernels
from ..job import Job
from .hull import layers_of, stock_layers
from .one_user import for_one_user, search_for_one_user

MOST_REPEATS = 16
GROUP_COST = 4  # of a group's move, in moves of an element
LEAST_MOVES = 2**12  # that a search is worth, counting its overhead
MANY_REPEATS = 5  # from which on the first runs are short, or for the sum rate only the starts are repeated
SHORT_RUNS = 3
TINY_REPEATS = 10  # above which all runs are made
SMALL_CHANNEL = 256  # U M, below which a start costs little
REFINING_SCHEDULES = {  # evenly spread over the steps
    "step_size": [0.4, 0.3, 0.2, 0.13, 0.07, 0.01],
    "penalty": [0, 0, 0, 0, 0.17, 0.33],
    "momentum": [0.9, 0.9, 0.9, 0.9, 0.95, 1.0],
    "shrink": [0.22, 0.165, 0.11, 0.055, 0, 0],
}


class Effort(NamedTuple):
    steps: int  # joint steps, where annealing does the rest
    fine_steps: int  # with so many levels that it can only polish
    small_surface: int  # below this many elements, runs and restarts multiply so that the work stays about the same
    plan: Plan
    one_bit_plan: Plan | None = None  # in place of `plan`, for K = 2 on a large surface
    restarts: bool = True  # whether half of the runs start from random levels also where there are few
    repeats_only_starts: bool = False  # whether a small surface gets more starts of one run, in place of more runs
    coarse_starts: int = 1  # in a run, with so few levels that annealing can do more than polish
    selective_plan: Plan = Plan()  # where the objective chooses whom to serve, the descents do most of the work
    refining_steps: int = 0  # of a longer descent, likewise


EFFORTS = {
    "fast": Effort(
        steps=10,
        fine_steps=20,
        small_surface=200,
        plan=Plan(starts=2, runs=1, sweeps=5, temperature=0.45),
        selective_plan=Plan(starts=1, runs=1, sweeps=5, temperature=0.45),
    ),
    "balanced": Effort(
        steps=20,
        fine_steps=40,
        small_surface=500,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=150, temperature=0.66, agreement=0.012),
        selective_plan=Plan(starts=3, runs=1, turns=True, sweeps=120, temperature=0.66),
        refining_steps=160,
        # It saves a quarter of the time, and loses under 0.01 dB.
        one_bit_plan=Plan(runs=1, turns=True, sweeps=150, temperature=0.55, screening=0.15),
    ),
    "thorough": Effort(
        steps=200,
        fine_steps=200,
        small_surface=500,
        plan=Plan(starts=8, runs=2, random_restarts=12, turns=True, sweeps=1200, temperature=0.8),
        selective_plan=Plan(starts=6, runs=4, random_restarts=4, turns=True, sweeps=800, temperature=0.8),
        refining_steps=1000,
    ),
}

# Where interference matters, a dB of SINR costs several dB of power. So the least power is given more work.
POWER_EFFORTS = {
    "fast": EFFORTS["fast"]._replace(
        steps=40, fine_steps=40, small_surface=100, plan=Plan(starts=2, runs=1, sweeps=15, temperature=0.45)
    ),
    "balanced": EFFORTS["balanced"]._replace(
        steps=60,
        fine_steps=60,
        small_surface=360,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=250, temperature=0.55, screening=0.2),
        one_bit_plan=None,
        restarts=False,
    ),
    "thorough": EFFORTS["thorough"],
}

# Under several limits, a move that relieves one overloads another. So the joint steps, in which the prices follow
# smoothly, do most of the work, and annealing is short and cool and lets the prices settle after nearly every move.
LIMITED_EFFORTS = {
    "fast": Effort(
        steps=60,
        fine_steps=60,
        small_surface=100,
        plan=Plan(starts=1, runs=1, sweeps=2, temperature=0.15, refresh_moves=2),
        restarts=False,
    ),
    "balanced": Effort(
        steps=300,
        fine_steps=300,
        small_surface=500,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=16, temperature=0.25, refresh_moves=1),
        coarse_starts=3,
        repeats_only_starts=True,  # it takes under half the time of whole runs, and loses at most 0.06 dB
        restarts=False,
    ),
    "thorough": Effort(
        steps=600,
        fine_steps=600,
        small_surface=500,
        plan=Plan(starts=4, runs=4, random_restarts=2, turns=True, sweeps=60, temperature=0.35, refresh_moves=1),
        coarse_starts=6,
        restarts=False,
    ),
}
# Errors of the channel make a step dear, but smooth the problem, so that one start of a run is enough.
UNCERTAIN_EFFORTS = {
    name: effort._replace(coarse_starts=1, plan=replace(effort.plan, sweeps=2 * effort.plan.sweeps, refresh_moves=8))
    for name, effort in LIMITED_EFFORTS.items()
}


class Size(NamedTuple):
    """All of a job that its work depends on."""

    workload: Workload
    polygon: Polygon
    elements: int
    members: float  # of the caller's elements in each of those
    antennas: int
    shared: bool  # whether several entries share the setting

    @property
    def levels(self) -> float:
        return self.polygon.levels or math.inf


class Strategy(NamedTuple):
    efforts: dict[str, Effort]
    # Those of the descents, and of any that refines.
    schedules: Callable[[Effort, Size], tuple[np.ndarray, np.ndarray | None]]
    plan: Callable[[Effort, Size, int], Plan]  # for a surface that is so many times too small


def auto(job: Job) -> Solution:
    if (search := search_for_one_user(job)) is not None:
        return for_one_user(job, search)
    problem = job.problem
    workload = problem.station.workload(problem.channels.users)
    size = Size(workload, problem.polygon, job.stuck.shape[-1], job.members, problem.channels.antennas, job.entries > 1)
    strategy = STRATEGIES[workload.kind]
    layers, refining_layers = strategy.schedules(strategy.efforts[job.effort], size)
    return run_kernels(job, layers, functools.partial(_fitted, job.effort, size), refining_layers)


@functools.lru_cache(64)
def _fitted(effort_name: str, size: Size, free: int) -> Plan:
    """Spend the work where this problem gains from it. If trying every setting costs no more, do that."""
    workload = size.workload
    strategy = STRATEGIES[workload.kind]
    effort = strategy.efforts[effort_name]
    surface_size = free * min(size.members, GROUP_COST)
    algebra_size = workload.streams**2 / 8  # in elements. With many streams, it is most of the work.
    repeats = min(max(round(effort.small_surface / max(surface_size, algebra_size)), 1), MOST_REPEATS)
    search_moves = repeats * effort.plan.runs * effort.plan.sweeps * free
    affordable_settings = max(search_moves / workload.setting_moves, LEAST_MOVES / max(workload.setting_moves, 1))
    if not free or free * math.log(size.levels) <= math.log(affordable_settings):
        return replace(effort.plan, exhaustive=True)
    return strategy.plan(effort, size, repeats)


def _annealing_schedules(effort: Effort, size: Size) -> tuple[np.ndarray, None]:
    steps = effort.fine_steps if size.levels > COARSE else effort.steps
    return stock_layers(size.polygon.levels, steps), None


def _annealing_plan(effort: Effort, size: Size, repeats: int) -> Plan:
    plan = effort.plan
    if size.levels > COARSE:
        starts = plan.starts + plan.random_restarts + repeats // 2
        return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)
    if size.levels == 2 and repeats == 1:
        plan = effort.one_bit_plan or plan
    is_tiny = repeats > TINY_REPEATS
    if effort.repeats_only_starts and not is_tiny:
        return replace(plan, starts=effort.coarse_starts + repeats // 2)

    has_short_runs = plan.agreement > 0 and repeats >= MANY_REPEATS and not is_tiny
    makes_all_runs = size.shared or is_tiny  # theirs often agree on a setting that is not the best
    if has_short_runs and not makes_all_runs:
        repeats += SHORT_RUNS - 1  # together, they cost as much as one other
    at_random = repeats // 2 if effort.restarts or repeats > 4 else 0
    return replace(
        plan,
        starts=effort.coarse_starts,
        runs=plan.runs * (repeats - at_random),
        random_restarts=plan.random_restarts + plan.runs * at_random,
        short_runs=SHORT_RUNS if has_short_runs else 0,
        agreement=0.0 if makes_all_runs else plan.agreement,
    )


def _selecting_schedules(effort: Effort, size: Size) -> tuple[np.ndarray, np.ndarray]:
    steps = effort.refining_steps
    if steps and size.levels > COARSE:  # fine phases on a small surface settle soon, and gain more from further starts
        steps = max(steps // math.ceil(effort.small_surface / size.elements), effort.fine_steps)
    if size.levels == 2:  # one-bit phases settle more slowly, and their steps cost less
        steps += steps // 2
    return _sum_rate_layers(size.polygon.levels), _refining_layers(steps)


def _selecting_plan(effort: Effort, size: Size, repeats: int) -> Plan:
    plan = effort.selective_plan
    if size.levels > COARSE:
        starts = (plan.starts + repeats - 1) * size.workload.start_factor
        return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)
    if effort.refining_steps and repeats >= MANY_REPEATS:  # the start decides who is served: refine only the best
        return replace(plan, starts=plan.starts * (repeats - 1))
    starts_are_cheap = size.workload.streams * size.antennas < SMALL_CHANNEL and repeats < MANY_REPEATS
    return replace(plan, starts=2 * plan.starts if starts_are_cheap else plan.starts, runs=plan.runs * repeats)


STRATEGIES = {
    "balancing": Strategy(EFFORTS, _annealing_schedules, _annealing_plan),
    "saving": Strategy(POWER_EFFORTS, _annealing_schedules, _annealing_plan),
    "selecting": Strategy(EFFORTS, _selecting_schedules, _selecting_plan),
    "uncertain": Strategy(UNCERTAIN_EFFORTS, _annealing_schedules, _annealing_plan),
    "limited": Strategy(LIMITED_EFFORTS, _annealing_schedules, _annealing_plan),
}


@functools.cache
def _sum_rate_layers(levels: int | None) -> np.ndarray:
    return layers_of(ConvexHullGDA.pretrained(levels, objective=WeightedSumRate()))


@functools.cache
def _refining_layers(steps: int) -> np.ndarray:
    progress, knots = np.linspace(0, 1, steps), np.linspace(0, 1, len(REFINING_SCHEDULES["shrink"]))
    schedules = {name: values.numpy() for name, values in JointStep.untrained(steps).items()}
    schedules |= {name: np.interp(progress, knots, values) for name, values in REFINING_SCHEDULES.items()}
    return np.stack(list(schedules.values()), 1)
