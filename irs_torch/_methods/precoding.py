"""The best precoder for an effective channel, as a building block of scores and networks."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from .._model import (
    Array,
    Budget,
    Feature,
    MeanPower,
    Objective,
    Polygon,
    Precoding,
    Problem,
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
    for_each_user,
    is_finite,
    parameter_shapes,
    split_power,
    station_features,
    surely,
    usable_links,
    warn_of_alignment,
    warn_of_noise,
)
from .compiled_precoder import compiled_answer, is_quicker_compiled, without_surface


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

    channels = without_surface(channel.expand(*batch, -1, -1), noise.expand(*batch, users), user_antennas)
    surface = Polygon(2)  # which has nothing to set
    problem = Problem(channels, power.expand(batch), surface, objective, shared_axis=shared_axis, streams=streams)
    best = _screened(replace(problem, budget=budget, error=error))
    rate = best.sinr.log1p().unflatten(-1, (users, streams)).sum(-1) / math.log(2)
    return Precoding(best.precoder, best.sinr, rate, best.combiner)


def _screened(problem: Problem) -> Transmission:
    """Unlike `solve` it has no status, so a bad sample gets NaN, and a user without a channel an SINR of 0."""
    channels = problem.channels
    channel = channels.direct
    control = problem.control
    gain = channel.detach().abs()
    usable = usable_links(problem.budget, channels.user_antennas)
    gain = gain if usable is None else gain * usable
    snr = for_each_user(gain.amax(-1).double(), channels.user_antennas)  # of which only 0 and NaN matter
    finite = (snr.isfinite() & channels.noise_power.isfinite()).all(-1) & problem.power.isfinite()
    finite = finite if problem.error is None else finite & is_finite(problem.error)
    served = finite
    # Only the plain uplink in torch copes by itself with a user who has no channel.
    is_plain = problem.budget is None and problem.error is None and channels.user_antennas == 1
    if not is_plain or control.saves_power or is_quicker_compiled(problem):
        served = finite & (control.status(snr) != Status.UNREACHABLE_USER.value)
    if surely(served.all()):
        return _finished(problem)

    best = _finished(problem.only(served))  # a NaN would reach what the batch shares
    nearest_miss = _for_weakest(snr, _where(finite, problem.power, 1), channel) if control.saves_power else 0
    precoder = _where(served, best.precoder, nearest_miss)
    sinr = _where(served, best.sinr, 0)
    return best._replace(precoder=_where(finite, precoder, torch.nan), sinr=_where(finite, sinr, torch.nan))


def _finished(problem: Problem) -> Transmission:
    channel = problem.channels.direct
    for_unit_noise = channel.to(torch.complex128) * problem.row_noise.rsqrt()[..., None]
    station = problem.station
    if not is_quicker_compiled(problem):
        return station.finish(for_unit_noise, problem.power, channel.dtype)
    answer = compiled_answer(problem)
    if station.needs_gradient(for_unit_noise, problem.power):
        return station.follow(for_unit_noise, problem.power, answer)
    return answer


def _for_weakest(snr: Tensor, power: Tensor, channel: Tensor) -> Tensor:
    """The precoder of `MinPower` for a vanishing channel, [..., 1, U], whose user gets all the power."""
    is_weakest = torch.arange(snr.shape[-1], device=snr.device) == snr.argmin(-1, keepdim=True)
    amplitude = (power / channel.shape[-1]).sqrt()[..., None]
    return torch.where(is_weakest, amplitude, 0)[..., None, :].to(channel.dtype)


def _where(samples: Tensor, tensor: Tensor, other: Tensor | float) -> Tensor:
    """For a tensor with the whole batch in front."""
    axes = tensor.ndim - samples.ndim
    return torch.where(samples.reshape((*samples.shape, *[1] * axes)), tensor, other)
