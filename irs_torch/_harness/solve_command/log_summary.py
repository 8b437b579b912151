"""What `irs-solve` says of its answer to a log: how far to trust it, and whether the log has a safer one."""

from typing import NamedTuple, Self

import numpy as np
import torch

from ..._data import POOR, Estimate, to_words
from ..._data.logs import Log
from ..._model import ChannelForm, squared

LEAST_HEARD = 0.9  # of the points of a band that any pattern has, for one to count as the best


class Powers(NamedTuple):
    """In dBm. A log at one frequency has S = 1."""

    measured: np.ndarray  # [S, T, U]
    wild: np.ndarray  # [S, T, U]
    fitted: np.ndarray  # [S, T, U]
    unseen: np.ndarray  # by a fit that left the reading out, [S, T, U]
    low: np.ndarray  # for the answer, as the mean over the band, [U]
    predicted: np.ndarray  # [U]
    high: np.ndarray  # [U]

    @classmethod
    def of(cls, log: Log, estimate: Estimate, fitted: np.ndarray, unseen: np.ndarray, *answer: np.ndarray) -> Self:
        """From watts, which have no axis S unless the log has."""
        shape = -1, *fitted.shape[-2:]
        measured, fitted, unseen = (_dbm(one).reshape(shape) for one in (received_watts(log.readings), fitted, unseen))
        means = (np.ma.masked_invalid(_dbm(np.atleast_2d(one))).mean(0).filled(np.nan) for one in answer)
        return cls(measured, estimate.wild.numpy().reshape(shape), fitted, unseen, *means)


def received_watts(readings: np.ndarray) -> np.ndarray:
    """[..., T, U]. Of complex samples, summed over the antennas."""
    return (abs(readings) ** 2).sum(-1) if np.iscomplexobj(readings) else readings


def predicted_watts(channels: ChannelForm, reflection: torch.Tensor) -> np.ndarray:
    """What the log would have read at these settings and one watt, [..., U]."""
    return squared(channels.effective(reflection)).sum(-1).numpy()


def _dbm(watts: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(watts) + 30


def summarise_log(log: Log, estimate: Estimate, powers: Powers, answer: np.ndarray, levels: int) -> None:
    """`answer` is the indices, [N]."""
    points, count, users = powers.measured.shape
    names = [f"User {user}: " if users > 1 else "" for user in range(users)]
    explained = np.median(np.nan_to_num(estimate.explained.numpy().reshape(points, users)), 0)
    trusted = _mean_over_band(powers.measured, powers.wild & (powers.measured > powers.fitted))
    best, highest = trusted.max(0), _mean_over_band(powers.measured, np.zeros_like(powers.wild)).max(0)
    _offer_best_pattern(log, trusted.min(1), powers.low.min(), explained.min() < POOR, answer, levels)

    stuck, elements = estimate.stuck >= 0, len(estimate.groups)
    if (groups := len(estimate.groups[~stuck].unique())) < (moved := elements - int(stuck.sum())):
        print(f"{moved} elements moved in {groups} groups, which stay together.")
    if log.band:
        print(f"Powers are means in dB over the {points} points of the band, and the share explained is their median.")
    missing = points * log.unread + estimate.missing.numpy().reshape(points, users).sum(0)
    for user, name in enumerate(names):
        share = f"{explained[user]:.1%}" if explained[user] > 0 else "none"
        print(f"{name}The fit explains {share} of the variance of readings that it has not seen.")
        wild, total = powers.wild[..., user].sum(), points * (log.unread + count)
        above = f" The highest wild one is {highest[user]:.2f} dBm." if highest[user] > best[user] else ""
        print(f"  Left out: {missing[user]} missing and {wild} wild, of {total} readings.{above}")
        print(
            f"  Best reading in the log: {best[user]:.2f} dBm. Predicted for the answer: "
            f"{powers.predicted[user]:.2f} dBm, in a range from {powers.low[user]:.2f} to {powers.high[user]:.2f}."
        )


def _offer_best_pattern(log: Log, dbm: np.ndarray, low: float, poor: bool, answer: np.ndarray, levels: int) -> None:
    """Unless the answer is surely better. `dbm`, [T], and the `low` end of its range are the weakest user's."""
    best, pattern = dbm.max(), log.indices[dbm.argmax()]
    if (low >= best and not poor) or np.array_equal(pattern, answer) or not np.isfinite(best):
        return
    cause = "the fit is poor" if poor else f"it may give only {low:.2f} dBm"
    whose = " for the weakest user" if log.readings.shape[2 if log.band else 1] > 1 else ""
    print(f"The answer may be worse than the log's best pattern{whose}, which read {best:.2f} dBm: {cause}.")
    print(f"  Try both on the board. That pattern may be the better one: {to_words(pattern, levels=levels)[0]}")


def _mean_over_band(dbm: np.ndarray, ignored: np.ndarray) -> np.ndarray:
    """[S, T, U] to [T, U], and minus infinity for a pattern that lacks much of the band."""
    heard = np.isfinite(dbm) & ~ignored
    counts = heard.sum(0)
    mean = np.where(heard, dbm, 0).sum(0) / counts.clip(1)
    return np.where((counts > 0) & (counts >= LEAST_HEARD * counts.max(0)), mean, -np.inf)
