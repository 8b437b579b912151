"""The default method, and how much work it does."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._constants import COARSE
from ..._kernels import Plan
from ..._model import Problem, Solution, WeightedSumRate
from ..._unrolling import ConvexHullGDA
from ..bridge import run_kernels
from ..job import Job
from .hull import layers_of

MOST_REPEATS = 16
GROUP_COST = 4  # of a group's move, in moves of an element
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
    # Where the objective chooses whom to serve, the descents do most of the work.
    selective_plan: Plan
    refining_steps: int
    one_bit_plan: Plan | None = None  # in place of `plan`, for K = 2 on a large surface
    restarts: bool = True  # whether half of the runs start from random levels also where there are few


EFFORTS = {
    "fast": Effort(
        steps=10,
        fine_steps=20,
        small_surface=200,
        plan=Plan(starts=2, runs=1, sweeps=5, temperature=0.45),
        selective_plan=Plan(starts=1, runs=1, sweeps=5, temperature=0.45),
        refining_steps=0,
    ),
    "balanced": Effort(
        steps=20,
        fine_steps=40,
        small_surface=500,
        plan=Plan(starts=4, runs=1, alignments=16, sweeps=150, temperature=0.66),
        selective_plan=Plan(starts=3, runs=1, alignments=16, sweeps=120, temperature=0.66),
        refining_steps=160,
        # It saves a quarter of the time, and loses under 0.01 dB.
        one_bit_plan=Plan(runs=1, alignments=16, sweeps=150, temperature=0.55, screening=0.15),
    ),
    "thorough": Effort(
        steps=200,
        fine_steps=200,
        small_surface=500,
        plan=Plan(starts=8, runs=2, random_restarts=12, alignments=96, sweeps=1200, temperature=0.8),
        selective_plan=Plan(starts=6, runs=4, random_restarts=4, alignments=96, sweeps=800, temperature=0.8),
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
        plan=Plan(starts=4, runs=1, alignments=16, sweeps=250, temperature=0.55, screening=0.2),
        one_bit_plan=None,
        restarts=False,
    ),
    "thorough": EFFORTS["thorough"],
}


def auto(job: Job) -> Solution:
    effort = (POWER_EFFORTS if job.problem.control.saves_power else EFFORTS)[job.effort]
    levels, plan_for = job.problem.polygon.levels, functools.partial(_fitted, effort, job)
    count = levels or math.inf
    if not _selects(job.problem):
        return run_kernels(job, _stock_layers(levels, effort.fine_steps if count > COARSE else effort.steps), plan_for)
    # Fine phases on a small surface settle soon, and gain more from further starts.
    share = math.ceil(effort.small_surface / job.stuck.shape[-1]) if count > COARSE else 1
    steps = effort.refining_steps and max(effort.refining_steps // share, effort.fine_steps)
    steps += steps // 2 * (levels == 2)  # one-bit phases settle more slowly, and their steps cost less
    return run_kernels(job, _sum_rate_layers(levels), plan_for, _refining_layers(steps))


def _selects(problem: Problem) -> bool:
    return problem.control.selects and problem.channels.users * problem.streams > 1


def _fitted(effort: Effort, job: Job, free: int) -> Plan:
    """Spend the work where this problem gains from it."""
    channels, levels, selects = job.problem.channels, job.problem.polygon.levels or math.inf, _selects(job.problem)
    streams, combines = channels.users * job.problem.streams, channels.user_antennas > 1
    # In elements. With many streams, their algebra is most of the work.
    size = max(free * min(job.members, GROUP_COST), streams**2 / 8)
    plan, repeats = effort.plan, min(max(round(effort.small_surface / size), 1), MOST_REPEATS)
    moves = max(repeats * plan.runs * plan.sweeps * free, 2**12)  # that the search would try, counting its overhead
    point_cost = 4 + 20 * (streams + 1) * selects + 500 * streams * combines  # in moves
    if not free or free * math.log(levels) <= math.log(moves / point_cost):
        return replace(plan, exhaustive=True)
    if selects:
        return _fitted_selective(effort.selective_plan, levels, streams * channels.antennas, repeats, combines)
    if levels > COARSE:
        starts = plan.starts + plan.random_restarts + repeats // 2
        return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)
    if levels == 2 and repeats == 1:
        plan = effort.one_bit_plan or plan
    at_random = repeats // 2 if effort.restarts or repeats > 4 else 0
    runs, restarts = plan.runs * (repeats - at_random), plan.random_restarts + plan.runs * at_random
    return replace(plan, starts=1, runs=runs, random_restarts=restarts)


def _fitted_selective(plan: Plan, levels: float, channel_size: int, repeats: int, combines: bool) -> Plan:
    if levels > COARSE:
        starts = (plan.starts + repeats - 1) * (2 if combines else 1)  # streams have more local optima than users
        return replace(plan, starts=starts, sweeps=plan.sweeps // 4, random_restarts=0)
    starts = plan.starts * (2 if channel_size < SMALL_CHANNEL and repeats <= 4 else 1)
    return replace(plan, starts=starts, runs=plan.runs * repeats)


@functools.cache
def _stock_layers(levels: int | None, steps: int) -> Tensor:
    """The first of the shipped layers, whose last ones only round. Or else the untrained schedule."""
    shipped = layers_of(ConvexHullGDA.pretrained(levels))
    return shipped[:steps] if steps <= len(shipped) else layers_of(ConvexHullGDA(levels, steps))


@functools.cache
def _sum_rate_layers(levels: int | None) -> Tensor:
    return layers_of(ConvexHullGDA.pretrained(levels, objective=WeightedSumRate()))


@functools.cache
def _refining_layers(steps: int) -> Tensor:
    progress, knots = np.linspace(0, 1, steps), np.linspace(0, 1, len(REFINING_SCHEDULES["shrink"]))
    return torch.from_numpy(np.stack([np.interp(progress, knots, values) for values in REFINING_SCHEDULES.values()], 1))
