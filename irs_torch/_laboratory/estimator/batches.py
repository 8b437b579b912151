"""Fit a batch of logs: each set of patterns once, and elements that moved together as one."""

import itertools
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._model import as_integer, common_batch, squared, states_at, threads_for
from .basis import ALTERNATIVES, Fit
from .least_squares import fit_samples
from .powers import fit_powers

MOST_PATHS = 20_000  # that can be told apart. Their Gram matrix then takes 6 GB.


class BatchFit(NamedTuple):
    phi: Tensor  # [..., U, 1 + N, M]
    variance: Tensor  # of its errors, or 0 for powers
    alternatives: Tensor  # [..., U, J, 1 + N, M]
    predicted: Tensor  # [..., T, U, M]
    wild: Tensor  # [..., T, U]
    drifts: Tensor  # [..., U]
    distinct: Tensor  # the patterns that each user heard, [..., U]
    unknown: Tensor  # paths, [..., U]
    open_paths: Tensor  # those of them that the patterns do not tell apart, [..., U]


def alike(values: Tensor) -> Tensor:
    """A label for each column, from 0 in the order of their first places, which equal columns share."""
    labels: dict[bytes, int] = {}
    columns = np.ascontiguousarray(values.numpy().T)
    return torch.tensor([labels.setdefault(column.tobytes(), len(labels)) for column in columns], device="cpu")


def fit_batch(indices: Tensor, table: Tensor, readings: Tensor) -> BatchFit:
    """All users who heard one set of patterns are fitted together."""
    (*batch, count, users, antennas), elements = readings.shape, indices.shape[-1]
    sets = (1,) * len(batch) + tuple(common_batch(indices=indices.shape[:-2], states=table.shape[:-2]))
    sets = sets[len(sets) - len(batch) :]
    indices, table = indices.expand(*sets, -1, -1), table.expand(*sets, -1, -1)
    result = BatchFit(
        torch.zeros(*batch, users, 1 + elements, antennas, dtype=torch.complex128),
        torch.zeros(*batch, users, 1 + elements, antennas, dtype=torch.float64),
        torch.empty(*batch, users, ALTERNATIVES, 1 + elements, antennas, dtype=torch.complex128),
        torch.zeros_like(readings),
        torch.zeros(readings.shape[:-1], dtype=torch.bool),
        torch.zeros(*batch, users, dtype=torch.bool),
        *torch.zeros(3, *batch, users, dtype=torch.long),
    )
    for place in itertools.product(*map(range, sets)) if readings.numel() else ():
        where = tuple(slice(None) if size == 1 else at for at, size in zip(place, sets, strict=True))
        heard = readings[where].movedim(-3, 0)  # [T, ..., U, M]
        pattern = alike(indices[place].mT)
        fit, unknown = _fit_patterns(indices[place], table[place], pattern, heard.reshape(count, -1, antennas))
        result.phi[where] = fit.phi.reshape(result.phi[where].shape)
        if fit.variance is not None:
            result.variance[where] = fit.variance.reshape(result.phi[where].shape)
        result.alternatives[where] = fit.alternatives.reshape(result.alternatives[where].shape)
        result.predicted[where] = fit.predicted.view(heard.shape).movedim(0, -3)
        result.wild[where] = fit.wild.view(heard.shape[:-1]).movedim(0, -2)
        result.drifts[where] = fit.drifts.view(heard.shape[1:-1])
        finite = heard.isfinite().all(-1)
        result.distinct[where] = (torch.zeros(finite.shape).index_add(0, pattern, finite.float()) > 0).sum(0)
        result.unknown[where] = unknown
        result.open_paths[where] = unknown - fit.rank
    return result


def _fit_patterns(indices: Tensor, table: Tensor, pattern: Tensor, heard: Tensor) -> tuple[Fit, int]:
    """For one set, [T, N]. Elements that reflected alike are fitted as one, and share its path equally.

    Also returns the number of unknown paths.
    """
    table = table.expand(indices.shape[-1], -1)
    label = alike(torch.stack([alike(indices), alike(torch.view_as_real(table.resolve_conj()).flatten(1).mT)]))
    members, leaders = label.bincount(), torch.from_numpy(np.unique(label.numpy(), return_index=True)[1])
    as_integer(len(leaders), "the number of elements or groups that moved apart", 1, MOST_PATHS)
    reflection = states_at(table[leaders], indices[:, leaders])
    with threads_for(reflection.numel() * heard.shape[1]):
        if heard.is_complex():
            fit = fit_samples(reflection, heard, pattern)
        else:
            order = torch.randperm(int(pattern.max()) + 1, generator=torch.Generator().manual_seed(0))
            fit = fit_powers(reflection, heard[..., 0], order[pattern])
        moved = (reflection != reflection[0]).any(0)
        if len(leaders) < len(label):
            fit = _for_each_element(fit, label, members, moved)
    return fit, int(moved.sum())


def _for_each_element(fit: Fit, label: Tensor, members: Tensor, moved: Tensor) -> Fit:
    """The alternatives share a group's path at random, since the log tells only the sum."""

    def shared_equally(paths: Tensor) -> Tensor:
        return torch.cat([paths[..., :1, :], (paths[..., 1:, :] / members[:, None])[..., label, :]], -2)

    variance = squared(fit.phi[:, 1:][:, moved]).mean(-1).sum(-1) / members[moved].sum().clamp(min=1)
    shape = ALTERNATIVES, len(label), fit.phi.shape[-1]
    draws = torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(2))
    sums = draws.new_zeros(ALTERNATIVES, len(members), shape[-1]).index_add(1, label, draws)
    alternatives = shared_equally(fit.alternatives)
    alternatives[:, :, 1:] += variance.sqrt()[:, None, None, None] * (draws - (sums / members[:, None])[:, label])
    error_variance = None if fit.variance is None else shared_equally(fit.variance)  # so that it sums to the group's
    return fit._replace(phi=shared_equally(fit.phi), alternatives=alternatives, variance=error_variance)
