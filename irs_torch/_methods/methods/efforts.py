"""How much work the default method does on a large surface, by the kind of problem and the effort.

A *run* takes the best of some *starts* of the joint steps, and anneals it for some *sweeps*. `Plan` has the rest.
"""

from dataclasses import replace
from typing import NamedTuple

from ..._constants import MOST_NULLED_STREAMS
from ..._kernels import Nulling, Plan


class AnnealingEffort(NamedTuple):
    """For an objective that serves every user. Short descents lead to a basin, and annealing does the rest."""

    steps: int  # of a descent
    fine_steps: int  # the same with so many levels that annealing can only polish
    full_surface: int  # elements. A smaller surface gets more work for each, so that the whole stays about the same.
    plan: Plan  # for fine phases. Coarse ones have `coarse_starts` in place of its starts.
    coarse_starts: int = 1
    one_bit_plan: Plan | None = None  # in place of `plan`, for K = 2 on a full surface
    runs_until_restarts: int = 2  # from so many runs on, half of them start from random levels
    repeats_only_starts: bool = False  # whether a small surface gets more starts of one run, in place of more runs


class SelectingEffort(NamedTuple):
    """For an objective that chooses whom to serve. The descents decide that, and so they do most of the work."""

    refining_steps: int  # of a long descent from the best start
    least_refining_steps: int  # on a small surface with fine phases
    full_surface: int
    plan: Plan


class NullingEffort(NamedTuple):
    """What follows any of those where the surface must part the users."""

    steps: int  # of the descent of a run
    most_streams: int  # for which there are rounds
    plan: Nulling


ENOUGH_GAIN = 0.016  # 0.07 dB
BALANCING = {
    "fast": AnnealingEffort(
        steps=10, fine_steps=20, full_surface=200, plan=Plan(starts=2, runs=1, sweeps=5, temperature=0.45)
    ),
    "balanced": AnnealingEffort(
        steps=20,
        fine_steps=40,
        full_surface=500,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=150, temperature=0.66, agreement=0.012, enough_gain=ENOUGH_GAIN),
        # It saves a quarter of the time, and loses under 0.01 dB.
        one_bit_plan=Plan(runs=1, turns=True, sweeps=150, temperature=0.55, screening=0.15, enough_gain=ENOUGH_GAIN),
    ),
    "thorough": AnnealingEffort(
        steps=200,
        fine_steps=200,
        full_surface=500,
        plan=Plan(starts=8, runs=2, random_restarts=12, turns=True, sweeps=1200, temperature=0.8),
    ),
}
EFFORTS = tuple(BALANCING)

# Where interference matters, a dB of SINR costs several dB of power. So the least power is given more work.
SAVING = {
    "fast": AnnealingEffort(
        steps=40, fine_steps=40, full_surface=100, plan=Plan(starts=2, runs=1, sweeps=15, temperature=0.45)
    ),
    "balanced": AnnealingEffort(
        steps=60,
        fine_steps=60,
        full_surface=360,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=250, temperature=0.55, screening=0.2),
        runs_until_restarts=5,
    ),
    "thorough": BALANCING["thorough"],
}

# Under several limits, a move that relieves one overloads another. So the joint steps, in which the prices follow
# smoothly, do most of the work, and annealing is short and cool and lets the prices settle after nearly every move.
LIMITED = {
    "fast": AnnealingEffort(
        steps=60,
        fine_steps=60,
        full_surface=100,
        plan=Plan(starts=1, runs=1, sweeps=2, temperature=0.15, refresh_moves=2),
        runs_until_restarts=5,
    ),
    "balanced": AnnealingEffort(
        steps=300,
        fine_steps=300,
        full_surface=500,
        plan=Plan(starts=4, runs=1, turns=True, sweeps=16, temperature=0.25, refresh_moves=1),
        coarse_starts=3,
        runs_until_restarts=5,
        repeats_only_starts=True,  # it takes under half the time of whole runs, and loses at most 0.06 dB
    ),
    "thorough": AnnealingEffort(
        steps=600,
        fine_steps=600,
        full_surface=500,
        plan=Plan(starts=4, runs=4, random_restarts=2, turns=True, sweeps=60, temperature=0.35, refresh_moves=1),
        coarse_starts=6,
        runs_until_restarts=5,
    ),
}

# Errors of the channel make a step dear, but smooth the problem, so that one start of a run is enough.
UNCERTAIN = {
    name: effort._replace(coarse_starts=1, plan=replace(effort.plan, sweeps=2 * effort.plan.sweeps, refresh_moves=8))
    for name, effort in LIMITED.items()
}

SELECTING = {
    "fast": SelectingEffort(
        refining_steps=0,
        least_refining_steps=0,
        full_surface=200,
        plan=Plan(starts=1, runs=1, sweeps=5, temperature=0.45),
    ),
    "balanced": SelectingEffort(
        refining_steps=160,
        least_refining_steps=40,
        full_surface=500,
        plan=Plan(starts=3, runs=1, turns=True, sweeps=120, temperature=0.66),
    ),
    "thorough": SelectingEffort(
        refining_steps=1000,
        least_refining_steps=200,
        full_surface=500,
        plan=Plan(starts=6, runs=4, random_restarts=4, turns=True, sweeps=800, temperature=0.8),
    ),
}

# With as many users as antennas, annealing does not find its way back to a good basin. So it stays cool, and long
# descents choose the basin.
FULLY_LOADED = {
    "fast": AnnealingEffort(steps=40, fine_steps=40, full_surface=200, plan=Plan(runs=1, sweeps=5, temperature=0.3)),
    "balanced": AnnealingEffort(
        steps=300,
        fine_steps=300,
        full_surface=500,
        plan=Plan(runs=2, turns=True, sweeps=100, temperature=0.4, agreement=0.012),
        coarse_starts=3,
        runs_until_restarts=5,
    ),
    "thorough": AnnealingEffort(
        steps=400,
        fine_steps=400,
        full_surface=500,
        plan=Plan(runs=4, random_restarts=1, turns=True, sweeps=300, temperature=0.4),
        coarse_starts=4,
        runs_until_restarts=5,
    ),
}

NULLING = {
    "fast": NullingEffort(
        steps=100,
        most_streams=8,
        plan=Nulling(rounds=6, branches=32, runs=1, tight=8.0, least_sinr=4.0, drowned=0.5),
    ),
    "balanced": NullingEffort(
        steps=300,
        most_streams=10,
        plan=Nulling(rounds=12, branches=128, runs=2, tight=5.0, least_sinr=4.0, drowned=0.75),
    ),
    "thorough": NullingEffort(
        steps=600,
        most_streams=MOST_NULLED_STREAMS,
        plan=Nulling(rounds=32, branches=512, runs=5, tight=1.0, drowned=0.9),
    ),
}
# Where all antennas serve all users, a line of sight alone makes nulls look a little tight.
TIGHT_WITHOUT_CELLS = 20.0

REFINING_SCHEDULES = {  # evenly spread over the steps
    "step_size": [0.4, 0.3, 0.2, 0.13, 0.07, 0.01],
    "penalty": [0, 0, 0, 0, 0.17, 0.33],
    "momentum": [0.9, 0.9, 0.9, 0.9, 0.95, 1.0],
    "shrink": [0.22, 0.165, 0.11, 0.055, 0, 0],
}
