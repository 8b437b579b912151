"""Paths from received powers, sqrt(reading_t) = |[1, x_t] @ phi|, up to a phase that they share.

Phase retrieval runs from a few starts, and the best is polished. Patterns that all lie near each other, as a greedy
search leaves them, hide what each path does in quadrature. Those starts would fill that with noise. So a *plain* fit
starts with all signals in phase, and wins if it predicts as well.

Every column of the arrays here is a problem of its own: a user, a set of readings that is left out, and a start.
"""

import math

import torch
from torch import Tensor

from .alternatives import alternative_paths
from .basis import Basis, Fit
from .errors import confirmed_peaks
from .phase_retrieval import (
    LARGEST_PULL,
    Readings,
    best,
    freedom,
    in_phase,
    polished,
    reflected,
    spectral,
    typical_error,
)

FOLDS, ENOUGH_LEFT_OUT = 10, 300  # a tenth of the patterns is left out in turn, until so many have been
CLEARLY_BETTER, GOOD_FIT = 0.7, 0.4  # ratios of errors: to the plain fit's, and to that of a constant
NUMBERS_AT_ONCE = 2**21


def fit_powers(reflection: Tensor, watts: Tensor, fold: Tensor) -> Fit:
    """For the patterns, [T, N], and readings, [T, C]. `fold`, [T], counts the distinct patterns in a random order."""
    basis = Basis.of(reflection, torch.complex64)
    folds = min(FOLDS, math.ceil(ENOUGH_LEFT_OUT * FOLDS / len(watts)))
    left_out = fold[:, None] % FOLDS == torch.arange(folds)
    starts = 2 if len(watts) > 8 * basis.rank > 200 else 4 if basis.rank > 32 else 8
    at_once = max(NUMBERS_AT_ONCE // (len(watts) * (folds + 1) * starts), 1)
    parts = [_fit(basis, reflection, some, left_out, starts) for some in watts.split(at_once, 1)]
    phi, alternatives, predicted, wild, drifts = (torch.cat(part, -1) for part in zip(*parts, strict=True))
    return Fit(
        phi.mT[..., None], alternatives.movedim(-1, 0)[..., None], predicted[..., None], wild, drifts, basis.rank
    )


def _fit(basis: Basis, reflection: Tensor, watts: Tensor, left_out: Tensor, starts: int) -> tuple[Tensor, ...]:
    """The parts of a `Fit`, each with C last."""
    (count, users), folds, finite = watts.shape, left_out.shape[1], watts.isfinite()
    typical = watts.where(finite & (watts > 0), torch.nan).nanmedian(0).values.sqrt()
    amplitude = (watts.sqrt() / typical).nan_to_num(0, 0).clamp(max=1e6).float()
    whole = Readings(amplitude, finite, confirmed_peaks(reflection, watts.sqrt()))

    # The fits that leave readings out never see them, not even through their starts.
    used = finite[..., None] & ~torch.nn.functional.pad(left_out, (0, 1))[:, None]
    readings = whole.repeated(folds + 1)._replace(used=used.flatten(1))
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(basis.rank + 1, (folds + 1) * starts, dtype=torch.complex64, generator=generator)
    tried = readings.repeated(starts)
    ends = reflected(basis, spectral(basis, noise.repeat(1, users), tried), tried)
    found = polished(basis, best(basis, ends, tried, starts), readings)[0]
    plain = polished(basis, in_phase(basis, readings), readings)[0]

    def unseen(coordinates: Tensor) -> Tensor:
        guesses = (basis.vectors @ coordinates).abs().view(count, users, -1)[..., :folds]
        return (guesses * left_out[:, None]).sum(-1).where(left_out.any(1, keepdim=True), torch.nan)

    def miss(guess: Tensor | float) -> Tensor:
        return (guess - amplitude).abs().clamp(max=LARGEST_PULL / 2).where(finite, torch.nan).nanmean(0)

    plain_miss = miss(unseen(plain))
    suffices = (CLEARLY_BETTER * plain_miss < miss(unseen(found))) & (plain_miss < GOOD_FIT * miss(1.0))
    found = torch.where(suffices.repeat_interleave(folds + 1), plain, found)
    predicted = unseen(found)

    # Each of those is one more start for the fit to all readings.
    found, errors = polished(basis, best(basis, found, whole.repeated(folds + 1), folds + 1), whole)
    # A fit to few readings can imitate them all with the wrong paths, which shows only on those that it has not seen.
    surprise = ((predicted - amplitude).abs() * errors.precision.sqrt()).where(finite, torch.nan)
    unseen_deviation = typical_error(surprise) * freedom(basis, whole).sqrt()
    doubted = errors._replace(deviation=errors.deviation.fmax(unseen_deviation))
    alternatives, drifts = alternative_paths(basis, reflection, whole, found, doubted, ends.unflatten(1, (users, -1)))
    scale = typical.nan_to_num(0).where(finite.any(0), torch.nan)
    phi = basis.to_paths @ found.to(torch.complex128)
    return phi * scale, alternatives * scale, (predicted * scale).square(), finite & (errors.weight == 0), drifts
