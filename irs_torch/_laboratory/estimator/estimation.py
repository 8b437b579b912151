"""`estimate_channels`: check a log, fit it, and say how far the fit can be trusted."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..._model import (
    ABSENT,
    Absent,
    Array,
    CascadedChannels,
    EstimatedChannels,
    Polygon,
    agreed,
    as_groups,
    as_indices,
    as_integer,
    as_noise,
    as_states,
    as_tensor,
    check_one_surface,
    check_table,
    common_batch,
    threads_for,
    warn_of_alignment,
)
from .batches import BatchFit, alike, fit_batch
from .doubts import Evidence, warn_of_doubts
from .trust import amplitude_range, best_reflection


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """What `estimate_channels` returns: the fitted channels, and how far to trust them.

    Attributes:
        channels: `CascadedChannels`, at the transmit power of the log as one watt. For complex samples of several
            users they carry `error_variance`, so the solver reports an SINR that each user can count on.
        explained: [..., U]. Some readings are left out of the fit and then predicted, and this is the share of their
            variance that is predicted. Near 1 is good; near 0, the fit knows nothing. Wild readings do not count.
            It holds for patterns like those of the log. Of any other setting, ask `power_range`.
        predicted: Those predictions, in the shape of the readings. NaN for a reading that was never left out.
        missing: [..., U], the number of readings that were NaN or infinite.
        wild: [..., T, U], true for a reading that lay so far from the fit that it was ignored.
        groups: [N], one label for the elements that always moved together. Pass it to `solve`.
        stuck: [..., N], the index of each element that never moved, or -1. Pass it to `solve`.
        alternatives: [..., U, J, 1 + N, M], J tries at other paths that explain the log as well. NaN where one failed.
        error_variance: For complex samples, `{"phi": [..., U, 1 + N, M]}`, the variance of each path's error.
            `solve` takes the errors as independent. They nearly are for random patterns, but not for a sweep.
            It errs high for very noisy samples, and if no reading is left over to measure the noise. `None` for powers.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> patterns = irs.sounding_patterns(40, 3, levels=4)
        >>> watts = (1 + 1j**patterns @ torch.tensor([[0.5], [0.2j], [-0.3]])).abs().square()
        >>> watts[7] = torch.nan
        >>> estimate = irs.estimate_channels(patterns, watts, levels=4, noise_power=1e-3)
        >>> estimate.explained > 0.99, estimate.missing
        (tensor([True]), tensor([1]))
    """

    channels: CascadedChannels
    explained: Tensor
    predicted: Tensor
    missing: Tensor
    wild: Tensor
    groups: Tensor
    stuck: Tensor
    alternatives: Tensor | None = None
    error_variance: dict[str, Tensor] | None = None

    def power_range(self, reflection: Array) -> tuple[Tensor, Tensor]:
        """The least and the most that each user may receive under a setting, as far as the log tells.

        The `alternatives` each predict an amplitude. The range holds all of those, and three standard deviations
        beyond their mean and the fit. It is for the true power without a reading's error, and trusts the states.

        Args:
            reflection: The coefficients, [..., N], such as a solution's `reflection`, or `states[indices]`.

        Returns:
            Both in watts at a transmit power of one watt, [..., U]. For complex samples, summed over the antennas.

        Example:
            >>> import torch
            >>> import irs_torch as irs
            >>> patterns = irs.sounding_patterns(40, 3, levels=4)
            >>> watts = (1 + 1j**patterns @ torch.tensor([[0.5], [0.2j], [-0.3]])).abs().square()
            >>> watts[::2] *= 1.02  # errors
            >>> estimate = irs.estimate_channels(patterns, watts, levels=4, noise_power=1e-3)
            >>> low, high = estimate.power_range([1, -1j, -1])  # truly 4 W
            >>> bool(3.8 < low < 4.04 < high < 4.3)
            True
        """
        if self.alternatives is None:
            raise ValueError("this estimate has no alternatives. Fit the log again with estimate_channels")
        reflection = as_tensor(reflection, "reflection").to(self.alternatives.device)
        if not (reflection.is_complex() or reflection.is_floating_point()):
            raise TypeError("reflection must hold coefficients, not indices. Pass states[indices], or best.reflection")
        if reflection.shape[-1:] != (self.channels.elements,):
            raise ValueError(f"reflection must have shape [..., N={len(self.groups)}], got {list(reflection.shape)}")
        common_batch(reflection=reflection.shape[:-1], estimate=self.explained.shape[:-1])
        low, _, high = amplitude_range(self.channels.phi, self.alternatives, reflection[..., None, :])
        return low.square(), high.square()


@torch.no_grad()
def estimate_channels(
    indices: Array,
    readings: Array,
    *,
    levels: int | Absent = ABSENT,
    states: Array | None = None,
    groups: Array | None = None,
    noise_power: Array,
) -> Estimate:
    """The channels that explain what was received under T settings of the surface.

    It fits the paths phi of `CascadedChannels`, where x_t is the reflection under setting t::

        samples[t, u] = [1, x_t] @ phi[u],    or for one antenna    watts[t, u] = |[1, x_t] @ phi[u]|^2

    Powers leave each user's common phase open, and with two states also a conjugate. Neither changes any SINR. They
    need about three readings for each element or group, and complex samples two. It warns where there are too few,
    where they fit no channel, and where they leave the power of a user's best setting open by more than 1 dB, as a
    beam sweep does. A NaN is left out, and a few wild readings are ignored. It records no gradients.

    Args:
        indices: The settings, [..., T, N], from 0 to K - 1, as from `sounding_patterns`.
        readings: At a transmit power of one watt. Received watts, [..., T, U], or complex samples, [..., T, U, M].
        levels, states, groups: As in `solve`. Elements that always moved together are found without `groups`.
        noise_power: Of the channels that it returns, in watts: a scalar or [..., U]. The fit does not use it.

    Returns:
        An `Estimate`.

    Example:
        >>> import irs_torch as irs
        >>> room = irs.RayleighScenario(users=1, elements=16, antennas=1).draw(1)[0]  # stands for your laboratory
        >>> patterns = irs.sounding_patterns(80, 16, levels=2)
        >>> watts = room.effective(1.0 - 2 * patterns)[..., 0].abs().square()  # [80 patterns, 1 user]
        >>> estimate = irs.estimate_channels(patterns, watts, levels=2, noise_power=1e-12)
        >>> best = irs.solve(estimate.channels, levels=2, power=1.0)
        >>> room.effective(best.reflection).abs().square() > watts.max()
        tensor([[True]])
    """
    check_one_surface(levels, states)
    table = Polygon(as_integer(levels, "levels", 2)).vertices[None] if states is None else as_states(states)
    table, given = table.detach().to("cpu", torch.complex128), as_tensor(readings, "readings")
    indices, readings = _as_patterns(indices, table.shape[-1], groups), _as_readings(given)
    (count, elements), users = indices.shape[-2:], readings.shape[-2]
    if readings.shape[-3] != count:
        wanted = f"[..., T={count}, U, M]" if given.is_complex() else f"[..., T={count}, U]"
        raise ValueError(f"readings must have shape {wanted} to match indices, got {list(given.shape)}")
    check_table(table, elements)
    noise = as_noise(noise_power, users, given.device)
    shapes = {"indices": indices.shape[:-2], "readings": readings.shape[:-3], "states": table.shape[:-2]}
    batch = common_batch(**shapes)
    common_batch(readings=batch, noise_power=noise.shape[:-1])
    warn_of_alignment(shapes)

    readings = readings.expand(*batch, -1, -1, -1)
    stuck = indices[..., 0, :].where((indices == indices[..., :1, :]).all(-2), -1)
    with torch.device("cpu"):
        groups = alike(indices.flatten(0, -2))
        fit = fit_batch(indices, table, readings)
        finite = readings.isfinite().all(-1)
        explained = _explained(readings, fit.predicted, finite & ~fit.wild)
        if explained.numel():
            with threads_for(fit.alternatives.numel()):
                answer = amplitude_range(fit.phi, fit.alternatives, best_reflection(fit.phi, table, groups, stuck))
            error = _typical_error(readings, fit)
            evidence = Evidence(fit.distinct, fit.unknown, fit.open_paths, explained, error, fit.drifts, *answer)
            codes = indices.flatten().bincount(minlength=table.shape[-1]) > 0
            warn_of_doubts(evidence, codes, stuck, given.is_complex())
    dtype = torch.complex64 if given.dtype in (torch.float32, torch.complex64) else torch.complex128
    found = {"explained": explained, "predicted": fit.predicted if given.is_complex() else fit.predicted[..., 0]}
    found |= {"missing": (~finite).sum(-2), "wild": fit.wild, "groups": groups, "stuck": stuck}
    found["alternatives"] = fit.alternatives.to(dtype)
    phi = fit.phi.to(given.device, dtype)
    variance = {"phi": fit.variance.to(given.device)} if given.is_complex() else None
    # Errors spoil the nulls between users. A single user has none, and loses only a little of its signal.
    if variance is not None and users > 1:
        channels: CascadedChannels = EstimatedChannels(phi, variance["phi"], noise_power=noise)
    else:
        channels = CascadedChannels(phi, noise_power=noise)
    found = {name: part.to(given.device) for name, part in found.items()}
    return Estimate(channels=channels, error_variance=variance, **found)


def _as_patterns(value: Array, levels: int, groups: Array | None) -> Tensor:
    indices = as_indices(value, "indices", 0, Polygon(levels))
    if indices.ndim < 2 or 0 in indices.shape[-2:]:
        raise ValueError(f"indices must have shape [..., T, N], none of them 0, got {list(indices.shape)}")
    return agreed(indices, "indices", None if groups is None else as_groups(groups, indices.shape[-1]))


def _as_readings(given: Tensor) -> Tensor:
    """In double precision on the CPU, with an axis of antennas also for powers."""
    readings = (
        given.detach().to("cpu", torch.complex128) if given.is_complex() else given.detach().cpu().double()[..., None]
    )
    if given.dtype == torch.bool or readings.ndim < 3 or 0 in readings.shape[-2:]:
        raise ValueError(
            "readings must be watts, [..., T, U], or complex samples, [..., T, U, M], also for one user or antenna. "
            f"Got {given.dtype} {list(given.shape)}"
        )
    if not given.is_complex() and (readings < 0).any():
        raise ValueError(
            f"readings must not be negative, got {readings[readings < 0].min():g}. "
            "They are in watts, not dBm: irs_torch.dbm_to_watts converts those"
        )
    return readings


def _explained(readings: Tensor, predicted: Tensor, counted: Tensor) -> Tensor:
    """1 - the predictions' squared error over the readings' variance, [..., U]."""
    counted = (counted & predicted.isfinite().all(-1))[..., None]
    mean = readings.where(counted, 0).sum(-3, keepdim=True) / counted.sum(-3, keepdim=True)
    error, variance = ((readings - other).where(counted, 0).abs().square().sum((-3, -1)) for other in (predicted, mean))
    return (1 - error / variance).where(variance > 0, torch.nan)


def _typical_error(readings: Tensor, fit: BatchFit) -> Tensor:
    """The RMS of the amplitudes' errors, where the fit had not seen the reading, [..., U]."""
    error = readings - fit.predicted if readings.is_complex() else readings.sqrt() - fit.predicted.sqrt()
    variance = error.abs().square().sum(-1)
    return variance.where(variance.isfinite() & ~fit.wild, torch.nan).nanmean(-2).sqrt()
