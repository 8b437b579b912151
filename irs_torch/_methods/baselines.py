"""The paper's two benchmarks. Like the published step, both hold the precoder fixed for a round."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from .._model.polygon import direction
from .._model.problem import Proposal
from .._model.simplex import project_simplex
from .._unrolling.joint import unit_rms
from .._unrolling.loop import iterate
from .._unrolling.published import FixedPrecoder
from .job import Job

RIEMANNIAN_ROUNDS, RIEMANNIAN_STEPS, SHARPNESS = 40, 25, 20.0
GDA_ROUNDS, GDA_STEPS, GDA_STEP_SIZE, GDA_SIMPLEX_STEP = 20, 100, 0.3, 0.1


def riemannian(job: Job) -> Proposal:
    """Conjugate gradient on the unit circle for a smooth minimum, in turn with the precoder, then rounding."""
    return _alternate(job, job.circle_start, RIEMANNIAN_ROUNDS, conjugate_gradient)


def gda(job: Job) -> Proposal:
    """A reconstruction of Yan et al. (2023): descent-ascent in which every iterate is discrete.

    Steps add up in a point z, because rounding would undo each small one, and the gradient is taken at z's level.
    """
    polygon = job.problem.polygon

    def advance(state: _Gda, fixed: FixedPrecoder, decay: Tensor) -> _Gda:
        point = polygon.round(state.drift)
        reception = fixed.evaluate(point)
        level = reception.weighted_sinr.clamp(min=torch.finfo(reception.sinr.dtype).tiny)
        worst = level.amin(-1, keepdim=True)
        mix = project_simplex(state.mix - GDA_SIMPLEX_STEP * level / level.mean(-1, keepdim=True))
        gradient = fixed.gradient(reception, mix / level.mean(-1, keepdim=True))
        drift = state.drift + GDA_STEP_SIZE * decay * unit_rms(gradient.real + 0j if polygon.levels == 2 else gradient)
        drift = drift / drift.abs().clamp(min=1)
        return _Gda(torch.where(worst > state.record, point, state.point), worst.maximum(state.record), drift, mix)

    def one_round(fixed: FixedPrecoder, point: Tensor) -> Tensor:
        mix = torch.full_like(fixed.evaluate(point).sinr, 1 / job.problem.channels.users)
        decay = torch.linspace(1, 0.1, GDA_STEPS, dtype=mix.dtype, device=mix.device)
        state = _Gda(point, torch.zeros_like(mix[..., :1]), point, mix)
        return iterate(lambda state, decay: advance(state, fixed, decay), state, [decay]).point

    return _alternate(job, polygon.round(job.circle_start), GDA_ROUNDS, one_round)


class _Gda(NamedTuple):
    point: Tensor  # the best discrete iterate so far
    record: Tensor  # its worst SINR
    drift: Tensor  # z
    mix: Tensor  # y


def _alternate(job: Job, point: Tensor, rounds: int, improve: Callable[[FixedPrecoder, Tensor], Tensor]) -> Proposal:
    trail = []
    for _ in range(rounds):
        point = improve(FixedPrecoder(job.problem, point), point)
        trail.append(point)
    return Proposal(job.problem.polygon.round(point), point, trail=torch.stack(trail) if job.history else None)


def smooth_minimum(fixed: FixedPrecoder, point: Tensor) -> tuple[Tensor, Tensor]:
    """-logsumexp(-SHARPNESS log SINR) / SHARPNESS, [..., 1], and its gradient in the angles, [..., N]."""
    reception = fixed.evaluate(point)
    level = reception.weighted_sinr.clamp(min=torch.finfo(reception.sinr.dtype).tiny)
    exponent = -SHARPNESS * level.log()
    gradient = fixed.gradient(reception, exponent.softmax(-1) / level)
    return -exponent.logsumexp(-1, keepdim=True) / SHARPNESS, (gradient * point.conj()).imag


def conjugate_gradient(fixed: FixedPrecoder, point: Tensor, steps: int | None = None) -> Tensor:
    """Polak-Ribiere with Armijo's rule. Each step is one trial, so that the samples can backtrack independently."""

    def inner(left: Tensor, right: Tensor) -> Tensor:
        return (left * right).sum(-1, keepdim=True)

    value, gradient = smooth_minimum(fixed, point)
    tiny = torch.finfo(value.dtype).tiny
    heading, length = gradient, torch.ones_like(value)
    for _ in range(steps or RIEMANNIAN_STEPS):
        turn = heading * (length * (heading.square().mean(-1, keepdim=True) + tiny).rsqrt())
        trial = direction(point * (1 + 1j * turn))
        trial_value, trial_gradient = smooth_minimum(fixed, trial)
        good = trial_value > value + 0.3 * inner(gradient, turn)
        memory = (inner(trial_gradient, trial_gradient - gradient) / (inner(gradient, gradient) + tiny)).clamp(min=0)
        conjugate = trial_gradient + memory * heading
        conjugate = torch.where(inner(conjugate, trial_gradient) > 0, conjugate, trial_gradient)
        point, value = torch.where(good, trial, point), torch.where(good, trial_value, value)
        gradient, heading = torch.where(good, trial_gradient, gradient), torch.where(good, conjugate, heading)
        length = torch.where(good, 1.5 * length, 0.4 * length)
    return point
