"""The answer to a log: the fit's best setting if that surely beats all that were tried, and else the best of those."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._laboratory import POOR, Estimate
from ..._laboratory.logs import Log
from ..._methods import precode
from ..._model import Objective, Solution, power_control, squared, states_at, trusted_shapes

LEAST_HEARD = 0.9  # of the points of a band that any pattern has, for one to count as the best


class Powers(NamedTuple):
    """In dBm. A log at one frequency has S = 1."""

    measured: np.ndarray  # [S, T, U]
    wild: np.ndarray  # [S, T, U]
    fitted: np.ndarray  # [S, T, U]
    unseen: np.ndarray  # by a fit that left the reading out, [S, T, U]
    low: np.ndarray  # for one setting, as the mean over the band, [U]
    predicted: np.ndarray  # [U]
    high: np.ndarray  # [U]


class FittedLog:
    """`table` holds the states, [..., N or 1, K], and `power` is the log's own in watts. Arrays have S = 1 or more."""

    def __init__(self, log: Log, estimate: Estimate, table: Tensor, power: float) -> None:
        self.log = log
        self.estimate = estimate
        self.table = table
        self.power = power
        self.shape = -1, *estimate.wild.shape[-2:]
        self.measured = _received(log.readings).reshape(self.shape)  # watts, [S, T, U]
        self.wild = estimate.wild.numpy().reshape(self.shape)

    @cached_property
    def channels(self) -> Tensor:
        """By the fit, under each pattern, [S, T, U, M]."""
        channels = self.estimate.channels
        indices = torch.from_numpy(self.log.indices).long()
        if not self.log.band:
            return channels.effective(states_at(self.table, indices))[None]
        tables = self.table.expand(*channels.batch_shape, -1, -1)  # one point at a time, since each may have its own
        return torch.stack([channels[at].effective(states_at(own, indices)) for at, own in enumerate(tables)])

    @cached_property
    def fitted(self) -> np.ndarray:
        """In watts, [S, T, U]."""
        return self.power * squared(self.channels).sum(-1).numpy()

    @cached_property
    def trusted(self) -> np.ndarray:
        """The readings that are not missing, and not wildly high."""
        return np.isfinite(self.measured) & ~(self.wild & (self.measured > self.fitted))

    @property
    def explained(self) -> np.ndarray:
        """The median over the band, [U]."""
        return np.median(np.nan_to_num(self.estimate.explained.numpy().reshape(len(self.measured), -1)), 0)

    def watts_under(self, reflection: Tensor) -> dict[str, np.ndarray]:
        """What each user is predicted to receive, and the range of that, by their names in a solution's file."""
        low, high = self.estimate.power_range(reflection)
        predicted = squared(self.estimate.channels.effective(reflection)).sum(-1)
        named = {"lowest_power": low, "predicted_power": predicted, "highest_power": high}
        return {name: self.power * watts.numpy() for name, watts in named.items()}

    def powers(self, reflection: Tensor) -> Powers:
        unseen = self.power * _received(self.estimate.predicted.numpy()).reshape(self.shape)
        answer = (np.ma.masked_invalid(_dbm(np.atleast_2d(watts))) for watts in self.watts_under(reflection).values())
        means = (dbm.mean(0).filled(np.nan) for dbm in answer)
        return Powers(_dbm(self.measured), self.wild, _dbm(self.fitted), _dbm(unseen), *means)

    def safer_pattern(
        self, answer: Solution, objective: Objective, options: dict[str, Any], trusts_fit: bool
    ) -> np.ndarray | None:
        """The log's best pattern that obeys `groups` and `stuck`, [N], unless the fit's `answer` surely beats it.

        Patterns are scored at their readings, and the answer at the low end of its range.
        """
        readings = np.where(self.trusted, self.measured, self.fitted)
        merits = self._merit(self.channels.transpose(0, 1), readings.swapaxes(0, 1), objective)
        candidates = mostly_heard(self.trusted).all(1) & _obeys(self.log.indices, options) & np.isfinite(merits)
        is_poor = self.explained.min() < POOR
        if not candidates.any():
            if is_poor and not trusts_fit:
                raise ValueError(
                    "the fit is poor, and no pattern of the log can take its answer's place. Log more random "
                    "patterns, or add --trust-fit"
                )
            return None
        best = np.flatnonzero(candidates)[merits[candidates].argmax()]
        channel = self.estimate.channels.effective(answer.reflection).reshape(self.channels[:, 0].shape)
        lowest = self.watts_under(answer.reflection)["lowest_power"].reshape(channel.shape[:-1])
        is_better = self._merit(channel, lowest, objective) >= merits[best] and not is_poor
        pattern = self.log.indices[best]
        return None if is_better or (np.asarray(answer.indices) == pattern).all() else pattern

    def _merit(self, channels: Tensor, watts: np.ndarray, objective: Objective) -> np.ndarray:
        """[...], if each user received so many `watts`, [..., S, U], along its row of `channels`, [..., S, U, M]."""
        scale = torch.from_numpy(watts) / (self.power * squared(channels).sum(-1))
        scaled = (channels * scale.sqrt()[..., None]).nan_to_num(0)
        with trusted_shapes():
            best = precode(
                scaled, power=self.power, noise_power=self.estimate.channels.noise_power, objective=objective
            )
        return power_control(objective).merit(best.sinr, best.power, -1 if self.log.band else None)[..., 0].numpy()


def mostly_heard(heard: np.ndarray) -> np.ndarray:
    """[S, T, U] to [T, U]: whether a pattern has readings for most of the band."""
    counts = heard.sum(0)
    return (counts > 0) & (counts >= LEAST_HEARD * counts.max(0))


def _obeys(patterns: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    """[T], for patterns [T, N]."""
    _, firsts, group = np.unique(options["groups"], return_index=True, return_inverse=True)
    stuck = np.atleast_2d(options["stuck"]).max(0)
    return ((patterns == patterns[:, firsts[group]]) & ((stuck < 0) | (patterns == stuck))).all(1)


def _received(readings: np.ndarray) -> np.ndarray:
    """Watts, [..., T, U]. Of complex samples, summed over the antennas."""
    return (abs(readings) ** 2).sum(-1) if np.iscomplexobj(readings) else readings


def _dbm(watts: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return 10 * np.log10(watts) + 30
