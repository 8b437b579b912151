"""What `irs-solve` says of its answer."""

import numpy as np
import torch

from ..._data import POOR, Estimate, to_words
from ..._data.logs import Log
from ..._model import MinPower, Objective, Solution, Status, WeightedSumRate, squared


def summarise(solution: Solution, objective: Objective, shared: bool) -> None:
    if isinstance(objective, MinPower):
        return _summarise_power(solution, objective)
    solved = solution.status == Status.OK
    worst = solution.min_sinr_db[solved & (solution.power > 0)]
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
        print(f"At the ceiling, {len(missed)} miss the targets by {shortfall}. The nearest miss is saved.")


def received_watts(readings: np.ndarray) -> np.ndarray:
    """[T, U]. Of complex samples, summed over the antennas."""
    return (abs(readings) ** 2).sum(-1) if np.iscomplexobj(readings) else readings


def predicted_watts(estimate: Estimate, reflection: torch.Tensor, power: float) -> np.ndarray:
    """What the log would have read at these settings, [..., U]."""
    return power * squared(estimate.channels.effective(reflection)).sum(-1).numpy()


def in_dbm(watts: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(watts) + 30


def summarise_log(log: Log, estimate: Estimate, predicted: np.ndarray, levels: int) -> None:
    """The fit, and for each user the best reading beside the watts that are `predicted` for the answer."""
    stuck, elements = estimate.stuck >= 0, len(estimate.groups)
    if (groups := len(estimate.groups[~stuck].unique())) < (moved := elements - int(stuck.sum())):
        print(f"{moved} elements moved in {groups} groups, which stay together.")
    watts = np.nan_to_num(received_watts(log.readings), posinf=0)
    trusted = np.where(estimate.wild.numpy(), 0, watts)
    best, highest = in_dbm(trusted.max(0)), in_dbm(watts.max(0))
    for user, answer in enumerate(in_dbm(predicted)):
        whose = f"User {user}: " * (len(predicted) > 1)
        missing, wild = log.unread + int(estimate.missing[user]), int(estimate.wild[:, user].sum())
        share = f"{explained:.1%}" if (explained := estimate.explained[user]) > 0 else "none"
        print(f"{whose}The fit explains {share} of the variance of readings that it has not seen.")
        above = f" The highest wild one is {highest[user]:.2f} dBm." * bool(highest[user] > best[user])
        print(f"  Left out: {missing} missing and {wild} wild, of {log.unread + len(log.readings)} readings.{above}")
        print(f"  Best reading in the log: {best[user]:.2f} dBm. Predicted for the answer: {answer:.2f} dBm.")
        if not explained >= POOR:
            (word,) = to_words(log.indices[trusted[:, user].argmax()], levels=levels)
            print(f"  With so poor a fit, the pattern of that reading may be the better one: {word}")
