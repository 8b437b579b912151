"""Paths from received powers, sqrt(reading_t) = |[1, x_t] @ phi|, up to a phase that they share.

From a few spectral starts, relaxed averaged alternating reflections (Luke, 2005) look for signals that both have those
amplitudes and lie in the patterns' space. The best is then polished under a loss that ignores outliers.

Patterns that all lie near each other, as a greedy search leaves them, hide what each path does in quadrature. Those
starts would fill that with noise. So a *plain* fit starts with all signals in phase, and wins if it predicts as well.

Every column of the arrays here is a problem of its own: a user, a set of readings that is left out, and a start.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import direction, squared
from .basis import Basis, Fit

FOLDS, ENOUGH_LEFT_OUT = 10, 300  # a tenth of the patterns is left out in turn, until so many have been
SPECTRAL_STEPS, REFLECTIONS, POLISHING_STEPS = 10, 300, 200
FIRST_RELAXATION, LAST_RELAXATION = 0.97, 0.6  # near 1 the reflections wander, and lower they settle
FIRST_RIDGE, LAST_RIDGE = 0.3, 0.01  # a large one draws them towards the right optimum, and a small one is exact
LARGEST_PULL = 1.5  # of one reading on its signal, in typical amplitudes
ERROR_FLOOR = 0.3  # errors are in dB, so they grow with the amplitude. This keeps the weakest from counting too much.
REFLECTED_POWER = 4.0  # over the square of the amplitudes' mean distance from the typical one
SMALL_SPREAD = 0.3  # that distance is less under a strong direct link, and 0.44 without one
MOST_ERROR = 0.9  # the largest share of its square that is put down to error
WILD = 6.0  # standard deviations
LEAST_ERROR = 0.01  # that is assumed in judging what is wild, in typical amplitudes
CLEARLY_BETTER, GOOD_FIT = 0.7, 0.4  # ratios of errors: to the plain fit's, and to that of a constant
NUMBERS_AT_ONCE = 2**21


class _Readings(NamedTuple):
    amplitude: Tensor  # in units of the typical one, [T, columns]
    used: Tensor  # [T, columns]

    def repeated(self, times: int) -> "_Readings":
        return _Readings(*(part.repeat_interleave(times, 1) for part in self))


def fit_powers(reflection: Tensor, watts: Tensor, fold: Tensor) -> Fit:
    """For the patterns, [T, N], and readings, [T, C]. `fold`, [T], counts the distinct patterns in a random order."""
    basis = Basis.of(reflection, torch.complex64)
    folds = min(FOLDS, math.ceil(ENOUGH_LEFT_OUT * FOLDS / len(watts)))
    left_out = fold[:, None] % FOLDS == torch.arange(folds)
    starts = 2 if len(watts) > 8 * basis.rank > 200 else 4 if basis.rank > 32 else 8
    at_once = max(NUMBERS_AT_ONCE // (len(watts) * (folds + 1) * starts), 1)
    parts = [_fit(basis, some, left_out, starts) for some in watts.split(at_once, 1)]
    phi, predicted, wild = (torch.cat(part, -1) for part in zip(*parts, strict=True))
    return Fit(phi.mT[..., None], predicted[..., None], wild, basis.rank)


def _fit(basis: Basis, watts: Tensor, left_out: Tensor, starts: int) -> tuple[Tensor, Tensor, Tensor]:
    """phi, [1 + N, C], the predictions of the readings that were left out, and the wild ones, each [T, C]."""
    (count, users), folds, finite = watts.shape, left_out.shape[1], watts.isfinite()
    typical = watts.where(finite & (watts > 0), torch.nan).nanmedian(0).values.sqrt()
    amplitude = (watts.sqrt() / typical).nan_to_num(0, 0).clamp(max=1e6).float()

    # The fits that leave readings out never see them, not even through their starts.
    used = finite[..., None] & ~torch.nn.functional.pad(left_out, (0, 1))[:, None]
    readings = _Readings(amplitude.repeat_interleave(folds + 1, 1), used.flatten(1))
    generator = torch.Generator().manual_seed(0)
    noise = torch.randn(basis.rank + 1, (folds + 1) * starts, dtype=torch.complex64, generator=generator)
    tried = readings.repeated(starts)
    found = _best(basis, _reflected(basis, _spectral(basis, noise.repeat(1, users), tried), tried), tried, starts)
    found = _polished(basis, found, readings)[0]
    plain = _polished(basis, _in_phase(basis, readings), readings)[0]

    def unseen(coordinates: Tensor) -> Tensor:
        guesses = (basis.vectors @ coordinates).abs().view(count, users, -1)[..., :folds]
        return (guesses * left_out[:, None]).sum(-1).where(left_out.any(1, keepdim=True), torch.nan)

    def miss(guess: Tensor | float) -> Tensor:
        return (guess - amplitude).abs().clamp(max=LARGEST_PULL / 2).where(finite, torch.nan).nanmean(0)

    plain_miss = miss(unseen(plain))
    suffices = (CLEARLY_BETTER * plain_miss < miss(unseen(found))) & (plain_miss < GOOD_FIT * miss(1.0))
    found = torch.where(suffices.repeat_interleave(folds + 1), plain, found)
    predicted = unseen(found).square()

    # Each of those is one more start for the fit to all readings.
    readings = _Readings(amplitude, finite)
    found, weight = _polished(basis, _best(basis, found, readings.repeated(folds + 1), folds + 1), readings)
    scale = typical.nan_to_num(0).where(finite.any(0), torch.nan)
    return basis.to_paths @ found.to(torch.complex128) * scale, predicted * scale.square(), finite & (weight == 0)


def _in_phase(basis: Basis, readings: _Readings) -> Tensor:
    """The start at which all signals have one phase."""
    amplitude = readings.amplitude.clamp(max=1 + LARGEST_PULL).where(readings.used, 1)
    return basis.coordinates(amplitude.to(basis.vectors.dtype)) / (1 + FIRST_RIDGE * basis.weakness[:, None])


def _spectral(basis: Basis, coordinates: Tensor, readings: _Readings) -> Tensor:
    """Power iterations towards signals that are strong where the readings are."""
    weight = torch.where(readings.used, 1 - 1 / (1 + readings.amplitude.square()), 0.5)
    for _ in range(SPECTRAL_STEPS):
        coordinates = basis.coordinates(weight * (basis.vectors @ coordinates))
        coordinates = coordinates * (len(weight) / (squared(coordinates).sum(0) + 1e-20)).sqrt()
    return coordinates


def _reflected(basis: Basis, coordinates: Tensor, readings: _Readings) -> Tensor:
    signals, pull = basis.vectors @ coordinates, LARGEST_PULL * readings.used
    weakness = basis.weakness[:, None]
    for step in range(REFLECTIONS):
        progress = step / REFLECTIONS
        relaxation = FIRST_RELAXATION + (LAST_RELAXATION - FIRST_RELAXATION) * progress**3
        shrink = 1 / (1 + weakness * FIRST_RIDGE * (LAST_RIDGE / FIRST_RIDGE) ** progress)
        size = (squared(signals) + 1e-20).sqrt()
        fitting = signals * (1 + torch.clamp(readings.amplitude - size, -pull, pull) / size)
        spanned = basis.vectors @ (shrink * basis.coordinates(2 * fitting - signals))
        signals = relaxation * (signals + spanned) + (1 - 2 * relaxation) * fitting
    return shrink * basis.coordinates(fitting)


def _best(basis: Basis, coordinates: Tensor, readings: _Readings, rivals: int) -> Tensor:
    """Of each set of so many columns, the one whose amplitudes fit best."""
    error = ((basis.vectors @ coordinates).abs() - readings.amplitude).abs().clamp(max=LARGEST_PULL / 2)
    winner = (error * readings.used).sum(0).view(-1, rivals).argmin(1)
    return coordinates[:, winner + rivals * torch.arange(len(winner))]


def _polished(basis: Basis, coordinates: Tensor, readings: _Readings) -> tuple[Tensor, Tensor]:
    """Gradient steps with momentum on weighted errors of the amplitudes. Returns the weights too, 0 for the wild."""
    previous = coordinates
    for step in range(POLISHING_STEPS):
        ahead, previous = coordinates + step / (step + 3) * (coordinates - previous), coordinates
        signals = basis.vectors @ ahead
        error = readings.amplitude - signals.abs()
        if step % 10 == 0:
            weight, ridge = _weights(basis, signals, readings)
        coordinates = (ahead + basis.coordinates(weight * error * direction(signals))) / (1 + ridge)
    return coordinates, weight


def _weights(basis: Basis, signals: Tensor, readings: _Readings) -> tuple[Tensor, Tensor]:
    """Each reading's, at most 1, and each coordinate's ridge: the errors' variance over that of the paths."""
    precision = 1 / (1 + squared(signals) / ERROR_FLOOR)
    error = ((readings.amplitude - signals.abs()).abs() * precision.sqrt()).where(readings.used, torch.nan)
    freedom = (1 - 2 * basis.rank / readings.used.sum(0)).clamp(min=0.1)  # a fit hides the rest of the errors
    deviation = (1.48 * error.nanmedian(0).values / freedom.sqrt()).nan_to_num(1)  # as the median of Gaussian errors
    bisquare = (1 - (error / (WILD * deviation.clamp(min=LEAST_ERROR))).square()).clamp(min=0).square().nan_to_num(0)
    path_variance = _reflected_power(signals, readings) * len(signals) / (basis.energy[1:].sum() + 1e-20)
    return precision * bisquare, 2 * deviation.square() / (path_variance + 1e-20) / basis.energy[:, None]


def _reflected_power(signals: Tensor, readings: _Readings) -> Tensor:
    """From how much the readings vary. The fit's own paths would let the ridge shrink them to nothing.

    Under a strong direct link they vary little, and much of that may be error, which weak paths must not imitate.
    """

    def distance(amplitude: Tensor | float) -> Tensor:
        return (readings.amplitude - amplitude).abs().clamp(max=1).where(readings.used, torch.nan).nanmean(0)

    spread = distance(1.0).nan_to_num(1)
    error_share = (distance(signals.abs()) / spread).square().nan_to_num(0).clamp(max=MOST_ERROR)
    return REFLECTED_POWER * spread.square() * (1 - error_share.where(spread < SMALL_SPREAD, 0))
