"""The best precoder for an effective channel, as a building block of scores and networks."""

import math

import torch
from torch import Tensor

from .._model import (
    Array,
    CascadedChannels,
    CombinedPrecoding,
    Objective,
    Precoding,
    Problem,
    Status,
    as_link,
    as_noise,
    as_objective,
    as_size,
    as_streams,
    as_user_antennas,
    as_watts,
    assembled,
    common_batch,
    downlink_sinr,
    parameter_shapes,
    power_control,
    row_energy,
    surely,
    warn_of_alignment,
    warn_of_noise,
)
from .layer.derivative import with_gradients
from .layer.keywords import DEFAULTS
from .layer.operator import solve_as_operator
from .request import Request


def precode(
    channel: Array,
    *,
    power: Array,
    noise_power: Array,
    objective: Objective | None = None,
    user_antennas: int = 1,
    streams: int | None = None,
) -> Precoding | CombinedPrecoding:
    """The best precoder for a given channel, differentiably.

    It is the W that `solve` gives the effective channel H, subject to `||W||^2 <= power`, where::

        SINR_u = |(H W)_uu|^2 / (sum_{v != u} |(H W)_uv|^2 + noise_power_u)

    All of the result is differentiable in the channel, the powers and the objective's weights or targets, with a
    precoder that follows them. A sample that is not finite gives NaN, and harms no other. One that cannot meet the
    targets of `MinPower` spends all of `power`, and its `sinr` shows by how much it misses them. So does one in
    which a user has no channel.

    Args:
        channel: H, [..., U R, M]. Nothing is conjugated.
        power: P in watts, a scalar or [...].
        noise_power: In watts, a scalar or [..., U].
        objective: `MaxMinSinr()`, the default, `WeightedSumRate()` or `MinPower(targets)`.
        user_antennas: R, for each user. Row u R + r is antenna r of user u. Above 1, the result has the combiner
            as a fourth part.
        streams: L, as in `solve`.

    Returns:
        A `Precoding`.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> best = irs.precode(torch.tensor([[1.0, 0.0], [0.0, 2.0]]), power=5.0, noise_power=1.0)
        >>> best.precoder.abs().square().sum(0)  # the weak user gets more watts
        tensor([4., 1.])
        >>> best.sinr
        tensor([4., 4.])
    """
    channel, objective = as_link(channel, "channel", "U", "M"), as_objective(objective)
    user_antennas = as_user_antennas(user_antennas, channel.shape[-2], "channel")
    users = as_size(channel.shape[-2], "users") // user_antennas
    streams = as_streams(streams, user_antennas, as_size(channel.shape[-1], "antennas"), objective)
    power, noise = as_watts(power, "power").to(channel.device), as_noise(noise_power, users, channel.device)
    shapes = {"channel": channel.shape[:-2], "power": power.shape, "noise_power": noise.shape[:-1]}
    shapes |= parameter_shapes(objective, users)
    batch = common_batch(**shapes)
    warn_of_alignment(shapes)
    warn_of_noise(noise, batch)
    if user_antennas > 1 or power_control(objective).saves_power:
        return _compiled(channel, power.expand(batch), noise, objective, user_antennas, streams)

    finite = ((channel.isfinite().all(-1) & noise.isfinite()).all(-1) & power.isfinite()).expand(batch)
    if surely(finite.all()):
        return _in_torch(channel.expand(*batch, -1, -1), power, noise, objective)
    # Ones in place of the bad samples, since a NaN would reach the gradient of whatever the batch shares.
    channel, power, noise = (_where(finite, part, axes, 1) for part, axes in [(channel, 2), (power, 0), (noise, 1)])
    precoder, sinr, rate = _in_torch(channel, power, noise, objective)
    return Precoding(*_nan_unless(finite, precoder, sinr, rate))


def _in_torch(channel: Tensor, power: Tensor, noise: Tensor, objective: Objective) -> Precoding:
    scaled = channel.to(torch.complex128) * (power[..., None] / noise).sqrt()[..., None]
    unit = power_control(objective).precoder(scaled)
    precoder = unit * power.sqrt()[..., None, None]
    sinr = downlink_sinr(scaled @ unit)
    rate = sinr.log1p() / math.log(2)
    real = channel.dtype.to_real()
    return Precoding(precoder.to(channel.dtype), sinr.to(real), rate.to(real))


def _compiled(
    channel: Tensor, power: Tensor, noise: Tensor, objective: Objective, user_antennas: int, streams: int
) -> Precoding | CombinedPrecoding:
    """As `SolverLayer` would, for a surface of one element that reflects nothing and is stuck."""
    parts = {
        "direct": channel,
        "paths": channel.new_zeros(channel.shape[-2], 1, channel.shape[-1]),
        "noise_power": noise,
    }
    channels, stuck = assembled(CascadedChannels, parts, user_antennas), torch.zeros(1, dtype=torch.long, device="cpu")
    request = Request(
        DEFAULTS | {"levels": 2, "effort": "fast", "objective": objective, "streams": streams, "stuck": stuck}
    )
    problem = Problem(channels, power, request.polygon, objective, streams=streams)
    found = solve_as_operator(request, problem, warns=False)
    found = with_gradients(found, problem, 0.0, None) if torch.is_grad_enabled() else found
    precoder = found.precoder
    if problem.control.saves_power:
        precoder = precoder + _towards_unreachable(channel, power, found.status, user_antennas)
    precoder, sinr, rate = _nan_unless(found.status != Status.NOT_FINITE.value, precoder, found.sinr, found.rate)
    if user_antennas == 1:
        return Precoding(precoder, sinr, rate)
    return CombinedPrecoding(precoder, sinr, rate, found.combiner)


def _towards_unreachable(channel: Tensor, power: Tensor, status: Tensor, user_antennas: int) -> Tensor:
    """Where a user has no channel, the nearest miss is that of a vanishing one: it gets all the power. Elsewhere 0."""
    unreachable = status == Status.UNREACHABLE_USER.value
    energy = row_energy(channel).unflatten(-1, (-1, user_antennas)).sum(-1)
    weakest = torch.arange(energy.shape[-1], device=channel.device) == energy.argmin(-1, keepdim=True)
    amplitude = (power.where(unreachable, 1) / channel.shape[-1]).sqrt()
    return torch.where(unreachable[..., None] & weakest, amplitude[..., None], 0)[..., None, :].to(channel.dtype)


def _nan_unless(finite: Tensor, precoder: Tensor, sinr: Tensor, rate: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    return (
        _where(finite, precoder, 2, torch.nan),
        _where(finite, sinr, 1, torch.nan),
        _where(finite, rate, 1, torch.nan),
    )


def _where(samples: Tensor, tensor: Tensor, axes: int, other: float) -> Tensor:
    """For a tensor with so many `axes` after the batch."""
    return torch.where(samples.reshape((*samples.shape, *[1] * axes)), tensor, other)
