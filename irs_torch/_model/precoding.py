"""The best precoder for an effective channel, as a building block of scores and networks."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .arguments import Array, as_size, as_watts, common_batch
from .broadcasting import warn_of_alignment, warn_of_noise
from .channels.form import as_link, as_noise
from .objectives import Objective, as_objective, parameter_shapes, power_control
from .solution import downlink_sinr


class Precoding(NamedTuple):
    """What `precode` returns, in the precision of the channel.

    Attributes:
        precoder: W, [..., M, U], in square roots of watts.
        sinr: [..., U], linear.
        rate: log2(1 + sinr), [..., U], in bit/s/Hz.
    """

    precoder: Tensor
    sinr: Tensor
    rate: Tensor


def precode(channel: Array, *, power: Array, noise_power: Array, objective: Objective | None = None) -> Precoding:
    """The precoder W that `solve` gives the effective channel H, subject to ||W||^2 <= power.

        SINR_u = |(H W)_uu|^2 / (sum_{v != u} |(H W)_uv|^2 + noise_power_u)

    All of the result is differentiable in the channel, the powers and the objective's weights, with a precoder that
    follows them. A sample that is not finite gives NaN, and harms no other.

    Args:
        channel: H, [..., U, M]. Nothing is conjugated.
        power: P in watts, a scalar or [...].
        noise_power: In watts, a scalar or [..., U].
        objective: `MaxMinSinr()`, the default, or `WeightedSumRate()`.
    """
    channel, objective = as_link(channel, "channel", "U", "M"), as_objective(objective)
    users = as_size(channel.shape[-2], "users")
    power, noise = as_watts(power, "power").to(channel.device), as_noise(noise_power, users, channel.device)
    shapes = {"channel": channel.shape[:-2], "power": power.shape, "noise_power": noise.shape[:-1]}
    shapes |= parameter_shapes(objective, users)
    batch = common_batch(**shapes)
    warn_of_alignment(shapes)
    warn_of_noise(noise, batch)

    scaled = channel.to(torch.complex128) * (power[..., None] / noise).sqrt()[..., None]
    unit = power_control(objective).precoder(scaled.expand(*batch, -1, -1))
    sinr, real = downlink_sinr(scaled @ unit), channel.dtype.to_real()
    precoder = unit * power.sqrt()[..., None, None]
    return Precoding(precoder.to(channel.dtype), sinr.to(real), (sinr.log1p() / math.log(2)).to(real))
