"""What the channels that explain a log say of one setting, and which setting the log's answer will be."""

import torch
from torch import Tensor

from ..._model import squared

DEVIATIONS = 3.0  # of the amplitude, beyond the prediction and the alternatives' mean
LOWEST = 0.1  # times the least amplitude of any alternative, so that a range has an end in dB
DIRECTIONS = 32  # in which the paths are lined up. The best of them is within 0.05 dB of the optimum.
MOST_STATES = 16
NUMBERS_AT_ONCE = 2**22


def amplitudes(paths: Tensor, reflection: Tensor) -> Tensor:
    """The norm over the antennas of [1, x] @ paths: [..., J, 1 + N, M] and [..., N] give [..., J]."""
    extended = torch.nn.functional.pad(reflection.to(paths.dtype), (1, 0), value=1)
    return squared(torch.einsum("...n,...jnm->...jm", extended, paths)).sum(-1).sqrt()


def amplitude_range(phi: Tensor, alternatives: Tensor, reflection: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The lowest, the predicted and the highest, each [..., U], under each user's own setting, [..., U, N]."""
    predicted = amplitudes(phi[..., None, :, :], reflection)
    others = amplitudes(alternatives, reflection)
    everyone = torch.cat([predicted, others.where(others.isfinite(), predicted)], -1)
    mean = others.nanmean(-1, keepdim=True)
    margin = DEVIATIONS * (others - mean).square().nanmean(-1).sqrt()
    least, most = everyone.aminmax(dim=-1)
    low = least.fmin(mean.minimum(predicted)[..., 0] - margin).maximum(LOWEST * least)
    high = most.fmax(mean.maximum(predicted)[..., 0] + margin)
    return low, predicted[..., 0], high


def best_reflection(phi: Tensor, table: Tensor, groups: Tensor, stuck: Tensor) -> Tensor:
    """For each user the setting with the most power, [..., U, N]. It lines all paths up in one direction.

    `phi` is [..., U, 1 + N, M], `table` [..., N or 1, K], `groups` [N] from 0, and `stuck` [..., N].
    """
    shape = *phi.shape[:-2], len(groups)
    whole = table.expand(*torch.broadcast_shapes(table.shape[:-1], stuck.shape), -1)
    fixed = whole.take_along_dim(stuck.clamp(min=0).expand(whole.shape[:-1])[..., None], -1)
    if table.shape[-1] > MOST_STATES:  # those that reach furthest in some direction stand for all
        table = table[..., _along(table.flatten(0, -2)[0], MOST_STATES).argmax(0)]
    table = torch.where(stuck[..., None] >= 0, fixed, table)[..., None, :, :].expand(*shape, -1)
    at_once = max(NUMBERS_AT_ONCE // (DIRECTIONS * table.shape[-2:].numel()), 1)
    parts = zip(_to_one_antenna(phi).flatten(0, -2).split(at_once), table.flatten(0, -3).split(at_once), strict=True)
    return torch.cat([_lined_up(paths, states, groups) for paths, states in parts]).view(shape)


def _to_one_antenna(phi: Tensor) -> Tensor:
    """Through the beam that carries most of the paths' energy: [..., 1 + N, M] to [..., 1 + N]."""
    phi = phi.nan_to_num(0)
    return (phi @ torch.linalg.eigh(phi.mH @ phi).eigenvectors[..., -1:])[..., 0]


def _lined_up(paths: Tensor, table: Tensor, groups: Tensor) -> Tensor:
    """[C, N], for paths [C, 1 + N] and their states [C, N, K]."""
    each = paths[:, 1:, None] * table
    options = each.new_zeros(len(each), int(groups.max()) + 1, each.shape[-1]).index_add(1, groups, each)
    choices = _along(options, DIRECTIONS).max(2).indices  # [C, groups, directions]
    totals = paths[:, :1] + options.gather(2, choices).sum(1)
    best = choices.take_along_dim(totals.abs().argmax(1)[:, None, None], 2)
    return table.gather(2, best[:, groups])[..., 0]


def _along(values: Tensor, directions: int) -> Tensor:
    """How far each reaches in so many directions, which become a last axis."""
    angles = 2 * torch.pi * torch.arange(directions, dtype=torch.float64) / directions
    return torch.view_as_real(values.resolve_conj()) @ torch.stack([angles.cos(), angles.sin()])
