"""The steps of phase retrieval, which seek signals that have the measured amplitudes and lie in the patterns' space.

Relaxed averaged alternating reflections (Luke, 2005) find the right basin from a spectral start. Polishing then lowers
a loss that ignores outliers. Every column of the arrays here is a problem of its own.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import direction, squared
from .basis import Basis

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


class Readings(NamedTuple):
    amplitude: Tensor  # in units of the typical one, [T, columns]
    used: Tensor  # [T, columns]
    peak: Tensor  # whether it is a confirmed peak, which must be fitted however strong it is, [T, columns]

    def repeated(self, times: int) -> "Readings":
        return Readings(*(part.repeat_interleave(times, 1) for part in self))

    @property
    def pull(self) -> Tensor:
        """The most by which each reading moves its signal."""
        return LARGEST_PULL * self.amplitude.where(self.peak, 1)


class Errors(NamedTuple):
    """What the distance of some signals from the readings says of the log."""

    deviation: Tensor  # of an amplitude's error at a precision of 1, [columns]
    precision: Tensor  # of each reading, at most 1, [T, columns]
    weight: Tensor  # that times how far the reading is from being wild, and 0 if it is, [T, columns]
    path_variance: Tensor  # [columns]

    def ridge(self, basis: Basis) -> Tensor:
        """Of each coordinate: the errors' variance over that of the paths."""
        return 2 * self.deviation.square() / (self.path_variance + 1e-20) / basis.energy[:, None]


def in_phase(basis: Basis, readings: Readings) -> Tensor:
    """The start at which all signals have one phase."""
    amplitude = readings.amplitude.clamp(max=1 + readings.pull).where(readings.used, 1)
    return basis.coordinates(amplitude.to(basis.vectors.dtype)) / (1 + FIRST_RIDGE * basis.weakness[:, None])


def spectral(basis: Basis, coordinates: Tensor, readings: Readings) -> Tensor:
    """Power iterations towards signals that are strong where the readings are."""
    weight = torch.where(readings.used, 1 - 1 / (1 + readings.amplitude.square()), 0.5)
    for _ in range(SPECTRAL_STEPS):
        coordinates = basis.coordinates(weight * (basis.vectors @ coordinates))
        coordinates = coordinates * (len(weight) / (squared(coordinates).sum(0) + 1e-20)).sqrt()
    return coordinates


def reflected(basis: Basis, coordinates: Tensor, readings: Readings) -> Tensor:
    signals, pull = basis.vectors @ coordinates, readings.pull * readings.used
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


def best(basis: Basis, coordinates: Tensor, readings: Readings, rivals: int) -> Tensor:
    """Of each set of so many columns, the one whose amplitudes fit best."""
    error = ((basis.vectors @ coordinates).abs() - readings.amplitude).abs().clamp(max=readings.pull / 2)
    winner = (error * readings.used).sum(0).view(-1, rivals).argmin(1)
    return coordinates[:, winner + rivals * torch.arange(len(winner))]


def polished(basis: Basis, coordinates: Tensor, readings: Readings) -> tuple[Tensor, Errors]:
    """Gradient steps with momentum on weighted errors of the amplitudes."""
    previous = coordinates
    for step in range(POLISHING_STEPS):
        ahead, previous = coordinates + step / (step + 3) * (coordinates - previous), coordinates
        signals = basis.vectors @ ahead
        error = readings.amplitude - signals.abs()
        if step % 10 == 0:
            errors = _errors(basis, signals, readings)
            ridge = errors.ridge(basis)
        coordinates = (ahead + basis.coordinates(errors.weight * error * direction(signals))) / (1 + ridge)
    return coordinates, errors


def _errors(basis: Basis, signals: Tensor, readings: Readings) -> Errors:
    precision = 1 / (1 + squared(signals) / ERROR_FLOOR)
    error = ((readings.amplitude - signals.abs()).abs() * precision.sqrt()).where(readings.used, torch.nan)
    deviation = (typical_error(error) / freedom(basis, readings).sqrt()).nan_to_num(1)
    bisquare = (1 - (error / (WILD * deviation.clamp(min=LEAST_ERROR))).square()).clamp(min=0).square().nan_to_num(0)
    path_variance = _reflected_power(signals, readings) * len(signals) / (basis.energy[1:].sum() + 1e-20)
    return Errors(
        deviation, precision, precision * bisquare.masked_fill(readings.peak & readings.used, 1), path_variance
    )


def typical_error(errors: Tensor) -> Tensor:
    """The standard deviation of Gaussian errors whose sizes, [T, columns], have this median."""
    return 1.48 * errors.nanmedian(0).values


def freedom(basis: Basis, readings: Readings) -> Tensor:
    """The share of the errors' variance that a fit leaves in sight."""
    return (1 - 2 * basis.rank / readings.used.sum(0)).clamp(min=0.1)


def _reflected_power(signals: Tensor, readings: Readings) -> Tensor:
    """From how much the readings vary. The fit's own paths would let the ridge shrink them to nothing.

    Under a strong direct link they vary little, and much of that may be error, which weak paths must not imitate.
    """

    def distance(amplitude: Tensor | float) -> Tensor:
        return (readings.amplitude - amplitude).abs().clamp(max=1).where(readings.used, torch.nan).nanmean(0)

    spread = distance(1.0).nan_to_num(1)
    error_share = (distance(signals.abs()) / spread).square().nan_to_num(0).clamp(max=MOST_ERROR)
    return REFLECTED_POWER * spread.square() * (1 - error_share.where(spread < SMALL_SPREAD, 0))
