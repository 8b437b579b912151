"""The default method for one user with one antenna, whose objective grows with the gain of the channel alone."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

from ..._kernels import Plan
from ..._model import Solution
from ..bridge import NO_LAYERS, run_kernels
from ..job import Job
from ..reductions.tones import packs
from .hull import stock_layers

HISTORY_STEPS = 20  # joint steps, which the search does not need, and which run only to be shown
MOST_NUMBERS = 2**22  # in the paths of one problem, which the search holds whole
MOST_ENUMERATED = 2**10  # settings
SHARED_STARTS = 3  # times as many, since entries that fade apart make many more local optima


class OneUserEffort(NamedTuple):
    plan: Plan
    most_antennas: int  # with more, the general search is quicker
    takes_shared_axis: bool = True


EFFORTS = {
    # Along a shared axis, so few starts end up to 0.3 dB below the general search.
    "fast": OneUserEffort(Plan(starts=6, runs=1), most_antennas=8, takes_shared_axis=False),
    "balanced": OneUserEffort(Plan(starts=24, runs=1, turns=True, sweeps=6, temperature=0.45), most_antennas=32),
    "thorough": OneUserEffort(Plan(starts=48, runs=4, turns=True, sweeps=600, temperature=0.66), most_antennas=32),
}


def search_for_one_user(job: Job) -> str | None:
    """The kernels' name of the search that suits this job, or `None` if it is no such job."""
    problem = job.problem
    channels = problem.channels
    if channels.direct.shape[-2] > 1 or problem.budget is not None or problem.error is not None:
        return None
    if problem.control.single_user_rate(channels.noise_power) is None:
        return None
    rows = channels.antennas * job.entries
    if rows == 1:
        return "one antenna"
    effort = EFFORTS[job.effort]
    if problem.states is not None or channels.antennas > effort.most_antennas:
        return None
    if job.entries > 1 and not effort.takes_shared_axis:
        return None
    return "one user" if rows * channels.elements <= MOST_NUMBERS and not packs(job) else None


def for_one_user(job: Job, search: str) -> Solution:
    layers = stock_layers(job.problem.polygon.levels, HISTORY_STEPS) if job.history else NO_LAYERS
    plan_for = functools.partial(_fitted, search, job.effort, job.problem.polygon.levels, job.entries > 1)
    if search == "one antenna":
        return run_kernels(job, layers, plan_for, search=search)
    weight, gap = job.problem.control.single_user_rate(job.problem.channels.noise_power)  # type: ignore[misc]
    return run_kernels(job, layers, plan_for, search=search, rates={"weight": weight[..., 0], "gap": gap[..., 0]})


@functools.lru_cache(64)
def _fitted(search: str, effort: str, levels: int | None, shared: bool, free: int) -> Plan:
    is_tiny = not free or (levels is not None and free * math.log(levels) <= math.log(MOST_ENUMERATED))
    if search == "one antenna" or is_tiny:
        return Plan(runs=1, exhaustive=True)
    plan = EFFORTS[effort].plan
    return replace(plan, starts=SHARED_STARTS * plan.starts) if shared else plan
