"""Paths from complex samples, which are linear in them."""

import functools

import torch
from torch import Tensor

from ..._model import squared
from .basis import ALTERNATIVES, Basis, Fit
from .errors import confirmed_peaks, drift_variance, random_walks

WILD = 4.5  # times the median error. Gaussian noise gets there once in a million readings.
ROUNDING = 1e-5  # of the samples' RMS, below which no error is wild
MOST_WILD = 0.2  # of the readings
LEAST_FREEDOM = 1e-6  # a reading with less is the only one that tells of some path, so nothing can check it


def fit_samples(reflection: Tensor, samples: Tensor, pattern: Tensor) -> Fit:
    """Regularised least squares for the patterns, [T, N], and samples, [T, C, M], without those that are NaN or wild.

    `pattern`, [T], has one number for the repeats of a pattern.
    """
    count, users, antennas = samples.shape
    peaks = functools.cache(lambda: confirmed_peaks(reflection, squared(samples).sum(-1).sqrt()))

    @functools.lru_cache(2)
    def design_of(kept: tuple[bool, ...]) -> _Design:
        return _Design(reflection[torch.tensor(kept)], antennas)

    phi = samples.new_full((users, 1 + reflection.shape[1], antennas), torch.nan)
    alternatives = samples.new_empty(users, ALTERNATIVES, *phi.shape[1:])
    variance = torch.full_like(phi.real, torch.nan)
    predicted, wild = torch.full_like(samples, torch.nan), torch.zeros(count, users, dtype=torch.bool)
    for user, own in enumerate(samples.unbind(1)):
        finite = own.isfinite().all(-1)
        while (kept := finite & ~wild[:, user]).any():
            design, heard = design_of(tuple(kept.tolist())), own[kept]
            coordinates = design.basis.coordinates(heard)
            residual = heard - design.basis.vectors @ coordinates
            outliers = _outliers(residual, design.freedom, heard)
            if outliers.any():
                outliers &= ~peaks()[kept, user]
            if not outliers.any() or wild[:, user].sum() + outliers.sum() > MOST_WILD * finite.sum():
                phi[user] = design.paths(coordinates, residual)
                alternatives[user] = design.alternatives(phi[user], coordinates, residual)
                variance[user] = design.variance(coordinates, residual)
                predicted[kept, user] = _left_out(heard, residual, 1 - design.freedom, pattern[kept])
                break
            wild[kept.nonzero()[outliers, 0], user] = True
    alternatives[phi[:, 0, 0].isnan()] = torch.nan
    basis = design_of((True,) * count).basis
    step = _drift(samples, predicted)
    _add_drift(alternatives, basis, predicted, step)
    return Fit(phi, alternatives, predicted, wild, step > 0, basis.rank, variance)


class _Design:
    """What follows from the patterns alone, [T, N], and so serves all users who heard the same ones."""

    def __init__(self, reflection: Tensor, antennas: int) -> None:
        self.basis = basis = Basis.of(reflection, torch.complex128)
        self.freedom = 1 - squared(basis.vectors).sum(-1, keepdim=True)
        generator = torch.Generator().manual_seed(0)
        noise = torch.randn(1 + basis.rank, ALTERNATIVES * antennas, dtype=torch.complex128, generator=generator)
        self.path_errors = _by_alternative(basis.to_paths @ noise)  # under noise of variance 1
        gain = squared(basis.to_paths)
        self.noise_gain = gain.sum(1, keepdim=True)
        moved = (reflection != reflection[:1]).any(0)
        unseen = (1 - gain[1:, 1:] @ basis.energy[1:]).clamp(min=0).where(moved, 0)
        self.unseen = torch.nn.functional.pad(unseen, (1, 0))[:, None]  # the part of each path that no pattern shows
        self.hidden = None
        if basis.rank < reflection.shape[1]:
            paths = torch.randn(reflection.shape[1], noise.shape[1], dtype=torch.complex128, generator=generator)
            self.hidden = _by_alternative(basis.split(reflection, paths)[1])

    def paths(self, coordinates: Tensor, residual: Tensor) -> Tensor:
        """[1 + N, M]. They are shrunk as by MMSE, or else the best setting would line up the fit's errors too."""
        return self.basis.to_paths @ (self._shrink(coordinates, residual) * coordinates)

    def _shrink(self, coordinates: Tensor, residual: Tensor) -> Tensor:
        """Of each coordinate, [1 + rank, M]."""
        if len(residual) == len(coordinates):  # no reading is left over to measure the noise
            return torch.ones_like(coordinates.real)
        noise, path_variance = self._strengths(squared(coordinates), squared(residual))
        return (1 + noise / (path_variance * self.basis.energy[:, None])).reciprocal().nan_to_num(1)

    def alternatives(self, shrunken: Tensor, coordinates: Tensor, residual: Tensor) -> Tensor:
        """[J, 1 + N, M]. They lie around the `shrunken` paths."""
        noise, path_variance = map(float, self._strengths(squared(coordinates).mean(1), squared(residual).mean(1)))
        paths = shrunken.add(self.path_errors, alpha=noise**0.5)
        return paths if self.hidden is None else paths.add(self.hidden, alpha=path_variance**0.5)

    def variance(self, coordinates: Tensor, residual: Tensor) -> Tensor:
        """Of each path's error, [1 + N, M]: the noise that least squares passes on, and what no pattern shows."""
        noise, path_variance = self._strengths(squared(coordinates), squared(residual))
        return self.noise_gain * noise + self.unseen * path_variance

    def _strengths(self, coordinates: Tensor, residual: Tensor) -> tuple[Tensor, Tensor]:
        """The variance of a sample's noise and that of a path, from the squares of these, [1 + rank or T, ...]."""
        basis = self.basis
        spare = len(residual) - 1 - basis.rank
        signal = coordinates[1:].sum(0)
        noise = residual.sum(0) / spare if spare else signal / max(basis.rank, 1)
        return noise, (signal - noise * basis.rank).maximum(0.1 * signal) / (basis.energy[1:].sum().item() or 1)


def _by_alternative(paths: Tensor) -> Tensor:
    """[1 + N, J M] to [J, 1 + N, M]."""
    return paths.unflatten(1, (ALTERNATIVES, -1)).movedim(1, 0).contiguous()


def _drift(samples: Tensor, predicted: Tensor) -> Tensor:
    """The size of a step in the random walk of each user's gain and phase, [C]."""
    power = squared(predicted).sum(-1).nan_to_num(0)
    error = (((samples - predicted) * predicted.conj()).sum(-1) / power).nan_to_num(0, 0, 0)
    return drift_variance(error, power).sqrt()


def _add_drift(alternatives: Tensor, basis: Basis, predicted: Tensor, step: Tensor) -> None:
    """What other such walks would do to the paths."""
    walks = random_walks(predicted.new_empty(len(predicted), ALTERNATIVES, 1), torch.Generator().manual_seed(1))
    for user in step.nonzero()[:, 0]:
        change = (step[user] * walks * predicted[:, user, None].nan_to_num(0)).flatten(1)
        alternatives[user] += _by_alternative(basis.to_paths @ basis.coordinates(change))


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
