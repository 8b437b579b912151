"""What `irs-solve` says of its answer. For a log, that is also which answer it is, and how far to trust it."""

import numpy as np
from torch import Tensor

from ..._files import to_words
from ..._laboratory import POOR
from ..._model import MinPower, Objective, Solution, Status, WeightedSumRate
from .log_answer import FittedLog, mostly_heard

SWITCHED_OFF = 1e-10  # of the highest power along a shared axis


def summarise(solution: Solution, objective: Objective, shared: bool) -> None:
    if isinstance(objective, MinPower):
        return _summarise_power(solution, objective)
    solved = solution.status == Status.OK
    is_on = solution.power > (SWITCHED_OFF * solution.power.amax(-1, keepdim=True) if shared else 0)
    worst = solution.min_sinr_db[solved & is_on]
    value = objective.value(solution.sinr)[solved]
    print(f"Min SINR: mean {worst.mean():.2f} dB, from {worst.min():.2f} to {worst.max():.2f} dB.")
    if isinstance(objective, WeightedSumRate):
        print(f"Weighted sum rate: mean {value.mean():.2f} bit/s/Hz.")
    if shared:
        rate = value if isinstance(objective, WeightedSumRate) else (1 + value).log2()
        print(f"Mean rate: {rate.mean():.2f} bit/s/Hz, with one setting for every {solved.shape[-1]} channels.")


def _summarise_power(solution: Solution, objective: Objective) -> None:
    if len(dbm := 10 * solution.power[solution.status == Status.OK].log10() + 30):
        print(f"Power: mean {dbm.mean():.2f} dBm, from {dbm.min():.2f} to {dbm.max():.2f} dBm.")
    if len(missed := objective.loss(solution.sinr)[solution.status == Status.INFEASIBLE]):
        shortfall = f"{missed.min():.2f} to {missed.max():.2f} dB"
        print(f"At the ceiling, {len(missed)} miss the targets by {shortfall}. A .npz or .mat holds the nearest miss.")


def explain_doubt(fitted: FittedLog, reflection: Tensor, pattern: np.ndarray, trusts_fit: bool) -> None:
    """For the fit's own answer, at this `reflection`, which may be worse than the log's best `pattern`."""
    cause = f"it may give only {fitted.powers(reflection).low.min():.2f} dBm"
    if fitted.explained.min() < POOR:
        cause = "the fit is poor"
    (word,) = to_words(pattern, levels=fitted.table.shape[-1])
    print(f"The fit's answer may be worse than the log's best pattern, {word}: {cause}.")
    if trusts_fit:
        print("  Try both on the board.")
    else:
        print("  So that pattern is the answer here. --trust-fit writes the fit's instead.")


def summarise_log(fitted: FittedLog, reflection: Tensor) -> None:
    log = fitted.log
    estimate = fitted.estimate
    powers = fitted.powers(reflection)
    points, count, users = powers.measured.shape
    best = _mean_over_band(powers.measured, fitted.trusted).max(0)
    highest = _mean_over_band(powers.measured, np.isfinite(fitted.measured)).max(0)

    stuck = estimate.stuck >= 0
    if (groups := len(estimate.groups[~stuck].unique())) < (moved := int((~stuck).sum())):
        print(f"{moved} elements moved in {groups} groups, which stay together.")
    if log.band:
        print(f"Powers are means in dB over the {points} points of the band, and the share explained is their median.")
    missing = points * log.unread + estimate.missing.numpy().reshape(points, users).sum(0)
    for user, explained in enumerate(fitted.explained):
        name = f"User {user}: " if users > 1 else ""
        share = f"{explained:.1%}" if explained > 0 else "none"
        print(f"{name}The fit explains {share} of the variance of readings that it has not seen.")
        wild = powers.wild[..., user].sum()
        above = f" The highest wild one is {highest[user]:.2f} dBm." if highest[user] > best[user] else ""
        print(
            f"  Left out: {missing[user]} missing and {wild} wild, of {points * (log.unread + count)} readings.{above}"
        )
        print(
            f"  Best reading in the log: {best[user]:.2f} dBm. Predicted for the answer: "
            f"{powers.predicted[user]:.2f} dBm, in a range from {powers.low[user]:.2f} to {powers.high[user]:.2f}."
        )


def _mean_over_band(dbm: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[S, T, U] to [T, U], and minus infinity for a pattern that lacks much of the band."""
    heard = np.isfinite(dbm) & counted
    mean = np.where(heard, dbm, 0).sum(0) / heard.sum(0).clip(1)
    return np.where(mostly_heard(heard), mean, -np.inf)
