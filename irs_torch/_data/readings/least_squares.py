"""Paths from complex samples, which are linear in them."""

import functools

import torch
from torch import Tensor

from ..._model import squared
from .basis import Basis, Fit

WILD = 4.5  # times the median error. Gaussian noise gets there once in a million readings.
ROUNDING = 1e-5  # of the samples' RMS, below which no error is wild
MOST_WILD = 0.2  # of the readings
LEAST_FREEDOM = 1e-6  # a reading with less is the only one that tells of some path, so nothing can check it


def fit_samples(reflection: Tensor, samples: Tensor, pattern: Tensor) -> Fit:
    """Least squares for the patterns, [T, N], and samples, [T, C, M], without those that are NaN or wild.

    `pattern`, [T], has one number for the repeats of a pattern.
    """

    @functools.lru_cache(2)
    def basis_of(kept: tuple[bool, ...]) -> Basis:
        return Basis.of(reflection[torch.tensor(kept)], torch.complex128)

    count, users, antennas = samples.shape
    phi = samples.new_full((users, 1 + reflection.shape[1], antennas), torch.nan)
    predicted, wild = torch.full_like(samples, torch.nan), torch.zeros(count, users, dtype=torch.bool)
    for user, own in enumerate(samples.unbind(1)):
        finite = own.isfinite().all(-1)
        while (kept := finite & ~wild[:, user]).any():
            basis, heard = basis_of(tuple(kept.tolist())), own[kept]
            coordinates = basis.coordinates(heard)
            residual, freedom = heard - basis.vectors @ coordinates, 1 - squared(basis.vectors).sum(-1, keepdim=True)
            outliers = _outliers(residual, freedom, heard)
            if not outliers.any() or wild[:, user].sum() + outliers.sum() > MOST_WILD * finite.sum():
                phi[user] = basis.to_paths @ coordinates
                predicted[kept, user] = _left_out(heard, residual, 1 - freedom, pattern[kept])
                break
            wild[kept.nonzero()[outliers, 0], user] = True
    return Fit(phi, predicted, wild, basis_of((True,) * count).rank)


def _left_out(heard: Tensor, residual: Tensor, leverage: Tensor, pattern: Tensor) -> Tensor:
    """What a fit without any repeat of its pattern would predict of each reading. It follows from the whole fit."""
    repeats = pattern.bincount()
    total = residual.new_zeros(len(repeats), residual.shape[1]).index_add(0, pattern, residual)[pattern]
    freedom = 1 - leverage * repeats[pattern, None]
    return torch.where(freedom > LEAST_FREEDOM, heard - residual - leverage * total / freedom, heard.mean(0))


def _outliers(residual: Tensor, freedom: Tensor, heard: Tensor) -> Tensor:
    """The worst ones, [T]. They pull the fit, and so make others look wild too."""
    error = (squared(residual) / freedom.clamp(min=LEAST_FREEDOM)).sum(-1).sqrt()
    rounding = ROUNDING * squared(heard).sum(-1).median().sqrt()
    return (error > torch.maximum(WILD * error.median(), rounding)) & (error > 0.7 * error.max())
