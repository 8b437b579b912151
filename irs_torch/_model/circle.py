"""Conjugate gradient ascent on continuous phases."""

from collections.abc import Callable

import torch
from torch import Tensor

from .polygon import direction


def ascend_on_circle(
    evaluate: Callable[[Tensor], tuple[Tensor, Tensor]],
    point: Tensor,
    steps: int,
    onto_circle: Callable[[Tensor], Tensor] = direction,
) -> Tensor:
    """Polak-Ribiere with Armijo's rule. Each step is one trial, so that the samples can backtrack independently.

    `evaluate` takes unit coefficients, [..., N], and gives the value, [..., 1], and its gradient in their angles.
    """

    def inner(left: Tensor, right: Tensor) -> Tensor:
        return (left * right).sum(-1, keepdim=True)

    value, gradient = evaluate(point)
    tiny = torch.finfo(gradient.dtype).tiny
    heading, length = gradient, torch.ones_like(gradient[..., :1])
    for _ in range(steps):
        turn = heading * (length * (heading.square().mean(-1, keepdim=True) + tiny).rsqrt())
        trial = onto_circle(point * (1 + 1j * turn))
        trial_value, trial_gradient = evaluate(trial)
        good = trial_value > value + 0.3 * inner(gradient, turn)
        memory = (inner(trial_gradient, trial_gradient - gradient) / (inner(gradient, gradient) + tiny)).clamp(min=0)
        conjugate = trial_gradient + memory * heading
        conjugate = torch.where(inner(conjugate, trial_gradient) > 0, conjugate, trial_gradient)
        point, value = torch.where(good, trial, point), torch.where(good, trial_value, value)
        gradient, heading = torch.where(good, trial_gradient, gradient), torch.where(good, conjugate, heading)
        length = torch.where(good, 1.5 * length, 0.4 * length)
    return point
