"""A smooth stand-in for the choice of phases, whose gradient `SolverLayer` can borrow."""

import torch
from torch import Tensor

from ..._model import Problem, soft_round
from ..._unrolling import with_rms, within_span


def soft_choice(ascent: Tensor, problem: Problem, smoothing: float, stuck: Tensor | None) -> Tensor:
    """The mean of the states v under softmax(Re(g_n conj(v)) / smoothing), [..., N], for the ascent g at unit RMS."""
    polygon, held = problem.polygon, ascent.real.new_zeros(ascent.shape)
    if stuck is not None:
        held = held + (stuck.to(ascent.device) >= 0)
    ascent = ascent * (_pooled(held[..., None], problem)[..., 0] == 0)
    if problem.states is not None:
        states = problem.states.to(ascent.dtype)
        scores = _pooled((ascent[..., None] * (states - states.mean(-1, keepdim=True)).conj()).real, problem)
        # What the mean square of g would be, if the states were ideal.
        energy = scores.square().mean((-2, -1), keepdim=True) * min(states.shape[-1] - 1, 2)
        return ((scores * (energy + 1e-60).rsqrt() / smoothing).softmax(-1) * states.detach()).sum(-1)
    pooled = torch.view_as_complex(_pooled(torch.view_as_real(ascent), problem))
    return soft_round(with_rms(within_span(pooled, polygon)), levels=polygon.levels, temperature=2 * smoothing)


def _pooled(values: Tensor, problem: Problem) -> Tensor:
    """The sums of [..., N, any] over all that take one index."""
    wiring = problem.wiring
    return wiring.spread(wiring.pooled(values.movedim(-1, 0))).movedim(0, -1).contiguous()
