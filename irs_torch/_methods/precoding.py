"""The best precoder for an effective channel, as a building block of scores and networks."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from .._model import (
    Array,
    BaseStation,
    Budget,
    ErrorCovariance,
    Feature,
    MeanPower,
    Objective,
    Precoding,
    Status,
    Transmission,
    as_error_covariance,
    as_link,
    as_noise,
    as_objective,
    as_shared_axis,
    as_size,
    as_streams,
    as_user_antennas,
    as_watts,
    batch_shapes,
    by_keyword,
    check_budget,
    check_together,
    common_batch,
    filled,
    for_each_row,
    for_each_user,
    is_finite,
    parameter_shapes,
    power_control,
    split_power,
    station_features,
    surely,
    usable_links,
    warn_of_alignment,
    warn_of_noise,
)


def precode(
    channel: Array,
    *,
    power: Array | Budget,
    noise_power: Array,
    objective: Objective | None = None,
    user_antennas: int = 1,
    streams: int | None = None,
    error_covariance: Array | None = None,
    shared_axis: int | None = None,
) -> Precoding:
    """The best precoder for a given channel, differentiably.

    It is the W that `solve` gives the effective channel H, subject to `||W||^2 <= power`, where::

        SINR_u = |(H W)_uu|^2 / (sum_{v != u} |(H W)_uv|^2 + noise_power_u)

    All of the result is differentiable in the channel, the powers, the covariance and the objective's weights or
    targets, with a precoder that follows them. A sample that is not finite gives NaN, and harms no other. One that
    cannot meet the targets of `MinPower` spends all of `power`, and its `sinr` shows by how much it misses them. So
    does one in which a user has no channel.

    Args:
        channel: H, [..., U R, M]. Nothing is conjugated.
        power: P in watts, a scalar or [...]. Or a budget: `PerAntenna`, `PerStation`, `Uplink` or `MeanPower`.
        noise_power: In watts, a scalar or [..., U].
        objective: `MaxMinSinr()`, the default, `WeightedSumRate()` or `MinPower(targets)`.
        user_antennas: R, for each user. Row u R + r is antenna r of user u.
        streams: L, as in `solve`.
        error_covariance: If the channel is an estimate, R_u = E[e_u^H e_u] for the error e_u in each row,
            [..., U R, M, M]. The rows' errors are independent, and `sum_v w_v^H R_u w_v` counts as noise.
        shared_axis: With `MeanPower`, the channel's batch axis along which the mean is limited.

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
    channel = as_link(channel, "channel", "U", "M")
    objective = as_objective(objective)
    user_antennas = as_user_antennas(user_antennas, channel.shape[-2], "channel")
    users = as_size(channel.shape[-2], "users") // user_antennas
    antennas = as_size(channel.shape[-1], "antennas")
    streams = as_streams(streams, user_antennas, antennas, objective)
    asked = station_features(objective, user_antennas, power) | by_keyword({Feature.SHARED: shared_axis is not None})
    check_together(asked if error_covariance is None else asked | {Feature.ERRORS: "error_covariance"})

    power, budget = split_power(power, users, antennas, channel.device)
    power = as_watts(power, "power").to(channel.device)
    noise = as_noise(noise_power, users, channel.device)
    error = as_error_covariance(error_covariance, channel)
    shapes = {"channel": channel.shape[:-2], "power": power.shape, "noise_power": noise.shape[:-1]}
    shapes |= parameter_shapes(objective, users)
    shapes |= {} if error is None else {"error_covariance": batch_shapes(error)["dense"]}
    batch = common_batch(**shapes)
    warn_of_alignment(shapes)
    warn_of_noise(noise, batch)
    if shared_axis is not None and not isinstance(budget, MeanPower):
        raise ValueError("in precode, shared_axis is the axis of a MeanPower, and means nothing without one")
    shared_axis = None if shared_axis is None else as_shared_axis(shared_axis, shapes["channel"], batch)
    check_budget(budget, noise, shared_axis)

    batched = channel.expand(*batch, -1, -1), power.expand(batch), noise.expand(*batch, users)
    best = _screened(_Call(*batched, budget, error, objective, streams, shared_axis))
    rate = best.sinr.log1p().unflatten(-1, (users, streams)).sum(-1) / math.log(2)
    return Precoding(best.precoder, best.sinr, rate, best.combiner)


class _Call(NamedTuple):
    """The first three have the whole batch."""

    channel: Tensor
    power: Tensor
    noise: Tensor
    budget: Budget | None
    error: ErrorCovariance | None
    objective: Objective
    streams: int
    shared_axis: int | None

    @property
    def user_antennas(self) -> int:
        return self.channel.shape[-2] // self.noise.shape[-1]

    def finished(self, served: Tensor | None) -> Transmission:
        """The samples that are not `served` get harmless numbers, since a NaN would reach what the batch shares."""
        call = self if served is None else self._only(served)
        row_noise = for_each_row(call.noise, self.user_antennas)
        error = None if call.error is None else call.error.times(1 / row_noise)
        receivers = self.user_antennas, self.streams
        station = BaseStation(self.objective, *receivers, call.budget, error, self.shared_axis, served)
        for_unit_noise = call.channel.to(torch.complex128) * row_noise.rsqrt()[..., None]
        return station.finish(for_unit_noise, call.power, call.channel.dtype)

    def _only(self, samples: Tensor) -> "_Call":
        return self._replace(
            channel=_where(samples, self.channel, 1),
            power=_where(samples, self.power, 1),
            noise=_where(samples, self.noise, 1),
            budget=None if self.budget is None else filled(self.budget, samples, 1),
            error=None if self.error is None else filled(self.error, samples, 0),
        )


def _screened(call: _Call) -> Transmission:
    """Unlike `solve` it has no status, so a bad sample gets NaN, and a user without a channel an SINR of 0."""
    channel = call.channel
    control = power_control(call.objective)
    gain = channel.detach().abs()
    usable = usable_links(call.budget, call.user_antennas)
    gain = gain if usable is None else gain * usable
    snr = for_each_user(gain.amax(-1).double(), call.user_antennas)  # of which only 0 and NaN matter
    finite = (snr.isfinite() & call.noise.isfinite()).all(-1) & call.power.isfinite()
    finite = finite if call.error is None else finite & is_finite(call.error)
    served = finite
    # The plain uplink copes by itself with a user who has no channel.
    if call.budget is not None or call.error is not None or call.user_antennas > 1 or control.saves_power:
        served = finite & (control.status(snr) != Status.UNREACHABLE_USER.value)
    if surely(served.all()):
        return call.finished(None)

    best = call.finished(served)
    nearest_miss = _for_weakest(snr, _where(finite, call.power, 1), channel) if control.saves_power else 0
    precoder = _where(served, best.precoder, nearest_miss)
    sinr = _where(served, best.sinr, 0)
    return best._replace(precoder=_where(finite, precoder, torch.nan), sinr=_where(finite, sinr, torch.nan))


def _for_weakest(snr: Tensor, power: Tensor, channel: Tensor) -> Tensor:
    """The precoder of `MinPower` for a vanishing channel, [..., 1, U], whose user gets all the power."""
    is_weakest = torch.arange(snr.shape[-1], device=snr.device) == snr.argmin(-1, keepdim=True)
    amplitude = (power / channel.shape[-1]).sqrt()[..., None]
    return torch.where(is_weakest, amplitude, 0)[..., None, :].to(channel.dtype)


def _where(samples: Tensor, tensor: Tensor, other: Tensor | float) -> Tensor:
    """For a tensor with the whole batch in front."""
    axes = tensor.ndim - samples.ndim
    return torch.where(samples.reshape((*samples.shape, *[1] * axes)), tensor, other)
