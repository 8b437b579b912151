"""The usual way to the MIMO sum rate: WMMSE (Shi et al., 2011) in turn with continuous phases, and then rounding."""

import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import (
    Budget,
    ChannelForm,
    Objective,
    Polygon,
    WeightedSumRate,
    as_objective,
    ascend_on_circle,
    direction,
    precoded,
    solve_system,
    squared,
)
from .mimo import covariances, user_rates

ROUNDS, UPDATES, PHASE_STEPS, LAST_UPDATES = 300, 5, 10, 200  # three times the rounds gain under 0.01 bit/s/Hz


class WmmseAnswer(NamedTuple):
    reflection: Tensor
    precoder: Tensor


def wmmse(
    channels: ChannelForm, *, levels: int | None, power: float, seed: int, objective: Objective | None = None
) -> WmmseAnswer:
    """Each round is some updates of the precoder, then conjugate gradient on the phases under that precoder."""
    if not isinstance(objective := as_objective(objective), WeightedSumRate) or objective.weights is not None:
        raise ValueError("wmmse maximises the plain sum rate, so it needs study.sum_rate=true")
    if isinstance(power, Budget):
        raise ValueError("wmmse takes only one limit on all antennas together")
    channels, antennas = channels.to(torch.complex128), channels.user_antennas
    scale = (power / channels.noise_power).sqrt().repeat_interleave(antennas, -1)[..., None]
    turns = torch.rand(channels.elements, generator=torch.Generator().manual_seed(seed), dtype=torch.float64)
    point = torch.exp(2j * math.pi * turns).expand(*channels.batch_shape, -1)
    channel = scale * channels.effective(point)
    precoder = _unit(torch.linalg.svd(channel.unflatten(-2, (-1, antennas)), full_matrices=False).Vh.flatten(-3, -2).mH)
    for _ in range(ROUNDS):
        precoder = _updated(scale * channels.effective(point), precoder, antennas, UPDATES)
        rate = functools.partial(_rate, precoded(channels, precoder), scale)
        point = ascend_on_circle(rate, point, PHASE_STEPS, direction)
    point = Polygon(levels).round(point)
    return WmmseAnswer(
        point, math.sqrt(power) * _updated(scale * channels.effective(point), precoder, antennas, LAST_UPDATES)
    )


def _updated(channel: Tensor, precoder: Tensor, antennas: int, updates: int) -> Tensor:
    """For unit power and noise. The power's multiplier is in closed form, as in Christensen et al. (2008)."""
    identity = torch.eye(channel.shape[-1], dtype=channel.dtype)
    by_user = channel.unflatten(-2, (-1, antennas))
    for _ in range(updates):
        own, disturbance = covariances(channel @ precoder, antennas)
        receiver = torch.linalg.solve(disturbance + own @ own.mH, own)
        weighted = torch.linalg.solve(disturbance, own)  # the receiver times its weight, the inverse of the MSE
        price = (weighted * receiver.conj()).real.sum((-3, -2, -1))[..., None, None]
        curvature = (by_user.mH @ weighted @ receiver.mH @ by_user).sum(-3)
        precoder = _unit(solve_system(curvature + price * identity, (weighted.mH @ by_user).flatten(-3, -2).mH))
    return precoder


def _rate(streams: ChannelForm, scale: Tensor, point: Tensor) -> tuple[Tensor, Tensor]:
    """The sum rate, [..., 1], of the channel from the `streams`, and its gradient in the angles, [..., N]."""
    with torch.enable_grad():
        received = (scale * streams.effective(point)).requires_grad_()
        nats = user_rates(received, streams.user_antennas).sum(-1, keepdim=True)
        (slope,) = torch.autograd.grad(nats.sum(), received)
    return nats.detach(), (streams.adjoint(scale * slope) * point.conj()).imag


def _unit(precoder: Tensor) -> Tensor:
    return precoder * squared(precoder).sum((-2, -1), keepdim=True).rsqrt()
