"""Other channels that explain a log of powers as well as the fit does. Where they disagree, the log does not tell.

Each is a fit to the readings plus fresh errors like the log's own, drawn towards random paths in place of zero ones
("randomize, then optimize"). Most start at the fit. The rest start at its conjugate, and wherever the other starts of
phase retrieval ended, and count only if they come as near to their readings.
"""

import torch
from torch import Tensor

from ..._model import direction, squared
from .basis import ALTERNATIVES, Basis
from .errors import drift_variance, random_walks
from .phase_retrieval import Errors, Readings

NEAR_THE_FIT, CONJUGATES = 14, 2  # of the starts
STEPS = 100
SLACK = 1.2  # in the squared error, beside what chance allows
UNEXPLAINED = 0.02  # of the readings' variance. No real surface follows the model better than that.


def alternative_paths(
    basis: Basis, reflection: Tensor, readings: Readings, fit: Tensor, errors: Errors, ends: Tensor
) -> tuple[Tensor, Tensor]:
    """For the coordinates of the `fit`, [1 + rank, C], and the other `ends`, [1 + rank, C, any].

    Returns the paths, [J, 1 + N, C], and whether the readings drift, [C].
    """
    generator = torch.Generator().manual_seed(0)  # all users share its numbers, so that none depends on another
    size = (basis.vectors @ fit).abs()
    drift = drift_variance((readings.amplitude - size) / (size + 1e-10), errors.weight * size.square())
    noise = torch.randn(len(size), 1, ALTERNATIVES, generator=generator)
    amplitude = readings.amplitude[..., None] + (errors.deviation * errors.precision.rsqrt())[..., None] * noise
    amplitude += (drift.sqrt() * size)[..., None] * random_walks(noise, generator)

    fitted_variance = squared(basis.to_paths[1:] @ fit.to(torch.complex128)).sum(0).float() / max(basis.rank, 1)
    errors = errors._replace(path_variance=errors.path_variance.maximum(fitted_variance))
    draws = torch.randn(reflection.shape[1], ALTERNATIVES, dtype=torch.complex128, generator=generator)
    centres, hidden = (part[:, None] * errors.path_variance.sqrt()[:, None] for part in basis.split(reflection, draws))

    found, loss = _refitted(basis, _starts(basis, fit, ends), amplitude, errors, centres)
    paths = (basis.to_paths @ found.flatten(1).to(torch.complex128)).view(hidden.shape) + hidden
    return paths.where(loss <= _allowed_loss(basis, readings, errors, loss), torch.nan).movedim(-1, 0), drift > 0


def _starts(basis: Basis, fit: Tensor, ends: Tensor) -> Tensor:
    """[1 + rank, C, J]."""
    conjugate = basis.coordinates((basis.vectors @ fit).conj())
    others = torch.arange(ALTERNATIVES - NEAR_THE_FIT - CONJUGATES) % ends.shape[-1]
    repeated = torch.stack([fit] * NEAR_THE_FIT + [conjugate] * CONJUGATES, -1)
    return torch.cat([repeated, ends[..., -1 - others]], -1)


def _allowed_loss(basis: Basis, readings: Readings, errors: Errors, loss: Tensor) -> Tensor:
    """[C, 1]. The alternatives that started at the fit show what a good loss is."""
    spare = ((errors.weight > 0).sum(0) - 2 * basis.rank).clamp(min=1)
    by_chance = loss[:, :NEAR_THE_FIT].amax(-1) * (SLACK + (2 / spare).sqrt())
    mean = (errors.weight * readings.amplitude).sum(0) / errors.weight.sum(0)
    variation = (errors.weight * (readings.amplitude - mean).square()).sum(0)
    return by_chance.maximum(UNEXPLAINED * variation)[:, None]


def _refitted(
    basis: Basis, starts: Tensor, amplitude: Tensor, errors: Errors, centres: Tensor
) -> tuple[Tensor, Tensor]:
    """Polishing, with the fit's own weights. Returns the coordinates, [1 + rank, C, J], and their loss, [C, J]."""
    weight = errors.weight[..., None]
    ridge = errors.ridge(basis)[..., None]
    coordinates = previous = starts
    for step in range(STEPS):
        ahead = coordinates + step / (step + 3) * (coordinates - previous)
        signals = (basis.vectors @ ahead.flatten(1)).view(amplitude.shape)
        error = amplitude - signals.abs()
        pull = basis.coordinates((weight * error * direction(signals)).flatten(1)).view(starts.shape)
        previous = coordinates
        coordinates = (ahead + pull + ridge * centres) / (1 + ridge)
    return coordinates, (weight * error.square()).sum(0)
