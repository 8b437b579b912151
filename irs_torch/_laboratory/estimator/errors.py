"""What a log's errors are like: which strong readings are true peaks, and how its transmitter drifts."""

import torch
from torch import Tensor

from ..._model import squared

MOST_PEAKS = 512  # the strongest readings of a user that are looked into, and at most a fifth of all
LEAST_LIKENESS = 0.6  # the correlation of two patterns, from which they steer their beams nearly one way
LEAST_RISE = 0.4  # of a neighbour above the typical amplitude, against that of the peak
NEIGHBOURS = 4  # as in a sweep over two angles
CHANCE = 3.0  # standard errors


def confirmed_peaks(reflection: Tensor, amplitude: Tensor) -> Tensor:
    """The strong readings, [T, C], for which one of the most similar patterns, of [T, N], read strongly too.

    A beam lights up its neighbours in the sweep, whether or not any channel explains it. A glitch does not.
    """
    peaks = torch.zeros(amplitude.shape, dtype=torch.bool)
    if len(amplitude) <= NEIGHBOURS:
        return peaks
    amplitude = amplitude.where(amplitude.isfinite(), torch.nan)
    rise = (amplitude - amplitude.nanmedian(0).values).nan_to_num(0)
    strong = rise > rise.topk(min(MOST_PEAKS, len(rise) // 5) + 1, 0).values[-1]
    patterns = reflection.to(torch.complex64)
    patterns = patterns - patterns.mean(0)
    patterns *= (squared(patterns).sum(1, keepdim=True) + 1e-20).rsqrt()
    for rows in strong.any(1).nonzero()[:, 0].split(MOST_PEAKS):
        likeness = (patterns[rows].conj() @ patterns.mT).abs().scatter(1, rows[:, None], 0)
        likeness, nearest = likeness.topk(NEIGHBOURS, 1)
        agrees = (likeness > LEAST_LIKENESS)[..., None] & (rise[nearest] > LEAST_RISE * rise[rows, None])
        peaks[rows] = strong[rows] & agrees.any(1)
    return peaks


def drift_variance(error: Tensor, weight: Tensor) -> Tensor:
    """Of each step of the random walk in these relative errors, [T, C], which count by their `weight`. It is [C].

    Under a walk, two errors differ the more, the further apart they are. Only what chance cannot explain is counted.
    """

    def spread(lag: int) -> tuple[Tensor, Tensor]:
        """The mean squared difference of errors that are so far apart, and its relative standard error."""
        both = torch.minimum(weight[lag:], weight[:-lag])
        total = both.sum(0)
        difference = (error[lag:] - error[:-lag]).abs().square()
        return (both * difference).sum(0) / total, (2 * both.square().sum(0)).sqrt() / total

    variance = weight.new_zeros(weight.shape[1])
    near, _ = spread(1)
    lag = 4
    while lag <= len(error) // 4:
        far, uncertainty = spread(lag)
        growth = (far - near * (1 + CHANCE * uncertainty)) / (lag - 1)
        variance = variance.maximum(growth.nan_to_num(0, 0))
        lag *= 2
    return variance


def random_walks(like: Tensor, generator: torch.Generator) -> Tensor:
    """With steps of variance 1 along the first axis, and no mean."""
    walks = torch.randn(like.shape, dtype=like.dtype, generator=generator).cumsum(0)
    return walks - walks.mean(0)
