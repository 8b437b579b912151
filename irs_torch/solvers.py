"""Solvers that are more than one call of `solve`, to name as a `_target_` in a study."""

from dataclasses import replace
from typing import Any

from ._methods import solve
from ._model import Amplifier, ChannelForm, Objective, Polygon, Problem, Proposal, Solution, as_objective, dbm_to_watts
from ._unrolling import ConvexHullGDA

__all__ = ["active", "continuous", "rounded", "trained"]


def continuous(channels: ChannelForm, *, levels: int, **options: Any) -> Solution:
    """The answer without the constraint of K levels."""
    return solve(channels, levels=None, **options)


def rounded(
    channels: ChannelForm, *, levels: int, power: float, objective: Objective | None = None, **options: Any
) -> Solution:
    """Our own continuous answer, rounded, with its best precoder: what one gets without the convex hull."""
    free = solve(channels, levels=None, power=power, objective=objective, **options)
    problem = Problem.checked(channels, power, Polygon(levels), as_objective(objective))
    if problem.needs_kernels:
        stuck, streams = problem.polygon.nearest(free.reflection), free.combiner.shape[-2]
        held = solve(channels, levels=levels, power=power, objective=objective, stuck=stuck, streams=streams)
        return replace(held, relaxed=free.reflection)
    problem, status = problem.screened()
    return problem.solution(Proposal(problem.polygon.round(free.reflection), free.reflection), status)


def active(
    channels: ChannelForm, *, power: float, share: float, noise_dbm: float, max_gain_db: float, **options: Any
) -> Solution:
    """An active surface that takes `share` of the total `power` from the base station."""
    amplifier = Amplifier(share * power, dbm_to_watts(noise_dbm), 10 ** (max_gain_db / 20))
    return solve(channels, power=(1 - share) * power, amplifier=amplifier, **options)


def trained(channels: ChannelForm, *, weights: str, objective: Objective | None = None, **options: Any) -> Solution:
    """The layer in a weights file."""
    return solve(channels, method=ConvexHullGDA.load(weights), objective=as_objective(objective), **options)
