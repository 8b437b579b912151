"""The paper's Riemannian benchmark: optimise continuous phases, then round."""

import functools
from dataclasses import replace

import torch
from torch import Tensor

from ..._model import Proposal, ascend_on_circle, direction
from ..._unrolling import FixedPrecoder
from ..job import Job

ROUNDS, STEPS = 60, 40
SHARPNESS = 20.0  # of the smooth minimum
GRID = 2.0**14


def riemannian(job: Job) -> Proposal:
    """Conjugate gradient on the unit circle, in turn with the precoder, from aligned and random phases."""
    job = replace(job, problem=replace(job.problem, channels=job.problem.channels.to(torch.complex128)))
    point, trail = _snapped(torch.stack([job.aligned_start, job.circle_start]).to(torch.complex128)), []
    for _ in range(ROUNDS):
        point = conjugate_gradient(FixedPrecoder(job.problem, point), point, STEPS)
        trail.append(point)
    return job.best_chain(torch.stack(trail))


def _snapped(point: Tensor) -> Tensor:
    """Onto a fine grid of the circle. Rounding errors differ with the shape of the batch, and would otherwise grow."""
    return direction(torch.view_as_complex((torch.view_as_real(direction(point)) * GRID).round()))


def smooth_minimum(fixed: FixedPrecoder, point: Tensor) -> tuple[Tensor, Tensor]:
    """-logsumexp(-SHARPNESS log SINR) / SHARPNESS, [..., 1], and its gradient in the angles, [..., N]."""
    reception = fixed.evaluate(point)
    level = reception.weighted_sinr.clamp(min=torch.finfo(reception.sinr.dtype).tiny)
    exponent = -SHARPNESS * level.log()
    gradient = fixed.gradient(reception, exponent.softmax(-1) / level)
    return -exponent.logsumexp(-1, keepdim=True) / SHARPNESS, (gradient * point.conj()).imag


def conjugate_gradient(fixed: FixedPrecoder, point: Tensor, steps: int) -> Tensor:
    return ascend_on_circle(functools.partial(smooth_minimum, fixed), point, steps, _snapped)
