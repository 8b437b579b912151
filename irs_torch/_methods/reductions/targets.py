"""SINR targets: judge any method's answer by the SINRs that it returns, and raise its power where they fall short."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..._model import (
    Problem,
    Solution,
    Status,
    crosstalk,
    has_precoder,
    reception_on,
    solve_system,
    squared,
    with_parts,
)
from ..job import Job

HIGHEST_POWER = 1e50  # over the noise. The search keeps channels in single precision, where much more would overflow.
TOLERANCE = {torch.complex64: 2e-6, torch.complex128: 1e-7}  # by which rounding may leave an SINR below its target
# Each scaling rounds the precoder anew, so further tries aim higher, by these multiples of the shortfall.
MARGINS = 0, 1, 4, 16, 64, 256, 1024


def solve_for_targets(method: Callable[[Job], Solution], job: Job) -> Solution:
    """OK means that every target is met. An INFEASIBLE sample spends the ceiling, since that lowers no SINR."""
    problem = job.problem
    searched = problem.power.minimum(HIGHEST_POWER * problem.channels.noise_power.amax(-1))
    searched = searched.where(problem.power.isfinite(), problem.power)  # which the status must name
    solution = method(replace(job, problem=replace(problem, power=searched)))
    for margin in MARGINS:
        if not (missed := _missed(solution, problem)).any():
            return solution
        stream_power = squared(solution.precoder.to(torch.complex128)).sum(-2)
        spent = stream_power.sum(-1)
        ceiling = problem.power.clamp(max=torch.finfo(solution.sinr.dtype).max / 2)
        room = ceiling / spent
        if not (raised := missed & (spent > 0) & (room > 1 + TOLERANCE[problem.channels.dtype])).any():
            break
        growth = _least_growth(solution, problem, margin)
        fits = (growth > 0).all(-1) & ((growth * stream_power).sum(-1) <= ceiling)
        solution = _scaled(solution, problem, growth.where(fits[..., None], room[..., None]), raised)
    return with_parts(solution, status=solution.status.masked_fill(_missed(solution, problem), Status.INFEASIBLE))


def _missed(solution: Solution, problem: Problem) -> Tensor:
    met = problem.objective.value(solution.sinr.double()) >= 1 - TOLERANCE[problem.channels.dtype]
    return has_precoder(solution.status) & ~met


def _least_growth(solution: Solution, problem: Problem, margin: float) -> Tensor:
    """The factors t on the streams' powers that meet the targets, [..., U]. If none do, not all are positive.

    t_u |S_uu|^2 = target_u (sum_{v != u} t_v |S_uv|^2 + noise_u)
    """
    received, noise_power = reception_on(solution, problem.channels)
    gain = squared(received)
    signal = gain.diagonal(0, -2, -1)
    shortfall = 1 - problem.objective.value(solution.sinr.double())
    targets = problem.control.weights_like(signal) * (1 + margin * shortfall[..., None])
    demand = torch.where(signal > 0, targets / signal, 0)
    system = torch.diag_embed(torch.ones_like(signal)) - demand[..., None] * crosstalk(gain)
    return solve_system(system, (demand * noise_power)[..., None])[..., 0]


def _scaled(solution: Solution, problem: Problem, growth: Tensor, raised: Tensor) -> Solution:
    """With the streams' powers multiplied by `growth` in the `raised` samples."""
    amplitude = growth.where(raised[..., None], 1).sqrt()[..., None, :]
    louder = with_parts(solution, precoder=(amplitude * solution.precoder).to(solution.precoder.dtype))
    return with_parts(louder, sinr=louder.sinr_on(problem.channels).where(raised[..., None], solution.sinr))
