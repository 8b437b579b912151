"""`estimate_channels`: check a log, fit each set of patterns, and say how far the fit can be trusted."""

import itertools
import warnings
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..._model import (
    ABSENT,
    Absent,
    Array,
    CascadedChannels,
    Polygon,
    agreed_in_groups,
    as_groups,
    as_indices,
    as_integer,
    as_noise,
    as_states,
    as_tensor,
    check_one_surface,
    check_table,
    common_batch,
    states_at,
    threads_for,
    warn_of_alignment,
)
from .basis import Fit
from .least_squares import fit_samples
from .phase_retrieval import fit_powers

POOR = 0.5  # an explained share below this draws a warning
LEAST_POWERS = 2.5  # readings for each unknown path, below which phase retrieval often fails
MOST_PATHS = 20_000  # that can be told apart. Their Gram matrix then takes 6 GB.


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimate:
    """What `estimate_channels` returns: the fitted channels, and how far to trust them.

    Attributes:
        channels: `CascadedChannels`, at the transmit power of the log as one watt.
        explained: [..., U]. Some readings are left out of the fit and then predicted, and this is the share of their
            variance that is predicted. Near 1 is good; near 0, the fit knows nothing. Wild readings do not count.
        predicted: Those predictions, in the shape of the readings. NaN for a reading that was never left out.
        missing: [..., U], the number of readings that were NaN or infinite.
        wild: [..., T, U], true for a reading that lay so far from the fit that it was ignored.
        groups: [N], one label for the elements that always moved together. Pass it to `solve`.
        stuck: [..., N], the index of each element that never moved, or -1. Pass it to `solve`.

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
    and where they fit no channel. A NaN is left out, and a few wild readings are ignored. It records no gradients.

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
        phi, predicted, wild, spare, open_paths = _fit_batch(indices, table, readings)
    finite = readings.isfinite().all(-1)
    explained = _explained(readings, predicted, finite & ~wild)
    _warn_of_doubts(explained, spare, open_paths, stuck, given.is_complex())
    dtype = torch.complex64 if given.dtype in (torch.float32, torch.complex64) else torch.complex128
    found = {"explained": explained, "predicted": predicted if given.is_complex() else predicted[..., 0]}
    found |= {"missing": (~finite).sum(-2), "wild": wild, "groups": _alike(indices.flatten(0, -2)), "stuck": stuck}
    channels = CascadedChannels(phi.to(given.device, dtype), noise_power=noise)
    return Estimate(channels=channels, **{name: part.to(given.device) for name, part in found.items()})


def _as_patterns(value: Array, levels: int, groups: Array | None) -> Tensor:
    indices = as_indices(value, "indices", 0, Polygon(levels))
    if indices.ndim < 2 or 0 in indices.shape[-2:]:
        raise ValueError(f"indices must have shape [..., T, N], none of them 0, got {list(indices.shape)}")
    return agreed_in_groups(indices, "indices", None if groups is None else as_groups(groups, indices.shape[-1]))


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


def _alike(values: Tensor) -> Tensor:
    """A label for each column, from 0 in the order of their first places, which equal columns share."""
    labels: dict[bytes, int] = {}
    columns = np.ascontiguousarray(values.numpy().T)
    return torch.tensor([labels.setdefault(column.tobytes(), len(labels)) for column in columns], device="cpu")


def _fit_batch(indices: Tensor, table: Tensor, readings: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """All users who heard one set of patterns are fitted together.

    Returns phi, the predictions and the wild readings; then for each user how many distinct patterns it heard for each
    unknown path, and how many paths the patterns leave open.
    """
    (*batch, count, users, antennas), elements = readings.shape, indices.shape[-1]
    sets = (1,) * len(batch) + tuple(common_batch(indices=indices.shape[:-2], states=table.shape[:-2]))
    sets = sets[len(sets) - len(batch) :]
    indices, table = indices.expand(*sets, -1, -1), table.expand(*sets, -1, -1)
    phi = torch.zeros(*batch, users, 1 + elements, antennas, dtype=torch.complex128)
    predicted, wild = torch.zeros_like(readings), torch.zeros(readings.shape[:-1], dtype=torch.bool)
    spare, open_paths = torch.zeros(*batch, users), torch.zeros(*batch, users, dtype=torch.long)
    for place in itertools.product(*map(range, sets)) if readings.numel() else ():
        where = tuple(slice(None) if size == 1 else at for at, size in zip(place, sets, strict=True))
        heard = readings[where].movedim(-3, 0)  # [T, ..., U, M]
        pattern = _alike(indices[place].mT)
        fit, unknown = _fit_patterns(indices[place], table[place], pattern, heard.reshape(count, -1, antennas))
        phi[where] = fit.phi.reshape(phi[where].shape)
        predicted[where] = fit.predicted.view(heard.shape).movedim(0, -3)
        wild[where] = fit.wild.view(heard.shape[:-1]).movedim(0, -2)
        finite = heard.isfinite().all(-1)
        distinct = (torch.zeros(finite.shape).index_add(0, pattern, finite.float()) > 0).sum(0)
        spare[where], open_paths[where] = distinct / max(unknown, 1), unknown - fit.rank
    return phi, predicted, wild, spare, open_paths


def _fit_patterns(indices: Tensor, table: Tensor, pattern: Tensor, heard: Tensor) -> tuple[Fit, int]:
    """For one set, [T, N]. Elements that reflected alike are fitted as one, and share its path equally.

    Also returns the number of unknown paths.
    """
    table = table.expand(indices.shape[-1], -1)
    label = _alike(torch.stack([_alike(indices), _alike(torch.view_as_real(table.resolve_conj()).flatten(1).mT)]))
    members, leaders = label.bincount(), torch.from_numpy(np.unique(label.numpy(), return_index=True)[1])
    as_integer(len(leaders), "the number of elements or groups that moved apart", 1, MOST_PATHS)
    reflection = states_at(table[leaders], indices[:, leaders])
    with threads_for(reflection.numel() * heard.shape[1]):
        if heard.is_complex():
            fit = fit_samples(reflection, heard, pattern)
        else:
            order = torch.randperm(int(pattern.max()) + 1, generator=torch.Generator().manual_seed(0))
            fit = fit_powers(reflection, heard[..., 0], order[pattern])
    phi = torch.cat([fit.phi[:, :1], (fit.phi[:, 1:] / members[:, None])[:, label]], 1)
    return fit._replace(phi=phi), int((reflection != reflection[0]).any(0).sum())


def _explained(readings: Tensor, predicted: Tensor, counted: Tensor) -> Tensor:
    """1 - the predictions' squared error over the readings' variance, [..., U]."""
    counted = (counted & predicted.isfinite().all(-1))[..., None]
    mean = readings.where(counted, 0).sum(-3, keepdim=True) / counted.sum(-3, keepdim=True)
    error, variance = ((readings - other).where(counted, 0).abs().square().sum((-3, -1)) for other in (predicted, mean))
    return (1 - error / variance).where(variance > 0, torch.nan)


def _warn_of_doubts(explained: Tensor, spare: Tensor, open_paths: Tensor, stuck: Tensor, samples: bool) -> None:
    """In one warning."""
    doubts, needed = [], 1 if samples else LEAST_POWERS
    if (spare <= needed if samples else spare < needed).any():
        doubts.append(
            f"There are too few readings: {spare.min():.2g} distinct patterns for each element or group, "
            f"where {2 if samples else 3} are advised."
        )
    elif open_paths.any():
        doubts.append(f"The patterns are too alike, and leave {open_paths.max()} paths open. Add random ones.")
    if (poor := ~(explained >= POOR)).any():
        share = "none" if not (worst := explained.min()) > 0 else f"only {worst:.0%}"
        whose = f" of {poor.sum()} of {poor.numel()} users" * (poor.numel() > 1)
        doubts.append(
            f"The readings{whose} fit no channel well: it predicts {share} of the variance of those that it has not "
            "seen. Check the states and that each reading belongs to its pattern, or take more readings."
        )
    if (stuck >= 0).any():
        count = (stuck >= 0).sum(-1).max()
        doubts.append(
            f"{count} elements never moved, so nothing is known of them, and they are to be kept stuck at that index."
        )
    if doubts:
        warnings.warn(" ".join(doubts), RuntimeWarning, stacklevel=4)
