"""The best precoder for an effective channel, as a building block of scores and networks."""

import math

import torch
from torch import Tensor

from .._model import (
    Array,
    BaseStation,
    CombinedPrecoding,
    Objective,
    Precoding,
    Transmission,
    as_link,
    as_noise,
    as_objective,
    as_size,
    as_streams,
    as_user_antennas,
    as_watts,
    common_batch,
    parameter_shapes,
    surely,
    warn_of_alignment,
    warn_of_noise,
)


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

    station = BaseStation(objective, user_antennas, streams)
    best = _transmission(station, channel.expand(*batch, -1, -1), power.expand(batch), noise.expand(*batch, -1))
    rate = best.sinr.log1p().unflatten(-1, (users, streams)).sum(-1) / math.log(2)
    if user_antennas == 1:
        return Precoding(best.precoder, best.sinr, rate)
    return CombinedPrecoding(best.precoder, best.sinr, rate, best.combiner)


def _transmission(station: BaseStation, channel: Tensor, power: Tensor, noise: Tensor) -> Transmission:
    snr = station.for_each_user(channel.detach().abs().amax(-1).double())  # of which only 0 and NaN matter
    finite = (snr.isfinite() & noise.isfinite()).all(-1) & power.isfinite()
    stranded = station.without_channel(station.status(snr)) & finite
    served = finite & ~stranded
    if surely(served.all()):
        return _finished(station, channel, power, noise)

    # Ones in place of the bad samples, since a NaN would reach the gradient of whatever the batch shares.
    power = _where(finite, power, 1)
    best = _finished(station, _where(served, channel, 1), power, _where(served, noise, 1))
    watts = station.watts_without_channel(snr, power) / channel.shape[-1]
    amplitude = torch.where(watts > 0, watts.where(watts > 0, 1).sqrt(), 0)
    precoder = _where(served, best.precoder, amplitude[..., None, :].to(channel.dtype))
    sinr = _where(served, best.sinr, 0)
    return best._replace(precoder=_where(finite, precoder, torch.nan), sinr=_where(finite, sinr, torch.nan))


def _finished(station: BaseStation, channel: Tensor, power: Tensor, noise: Tensor) -> Transmission:
    for_unit_noise = channel.to(torch.complex128) * station.for_each_row(noise).rsqrt()[..., None]
    return station.finish(for_unit_noise, power, channel.dtype)


def _where(samples: Tensor, tensor: Tensor, other: Tensor | float) -> Tensor:
    """For a tensor with the whole batch in front."""
    axes = tensor.ndim - samples.ndim
    return torch.where(samples.reshape((*samples.shape, *[1] * axes)), tensor, other)
