"""What is known of one sample, and the bound for all its settings at once."""

import math

import numpy as np
from numpy import ndarray
from torch import Tensor

from .cuts import Cuts
from .region import Region
from .relaxation import Relaxation
from .sample import Sample

TOLERANCE_DB = 0.001  # A setting so near the bound is optimal.
WORTH_FINDING = 10 ** (TOLERANCE_DB / 2 / 10)  # times the best merit. The other half is left for rounding.
CALLS = 15  # in a stage of the ascent
FIRST_SOFTNESS = 0.05, 0.02  # of the minimum, in the first stages
SOFTNESS = 0.01
CLOSE = 1.03  # A bound so near the targets would gain little from a further stage.
MOST_ATTEMPTS = 4
MOST_RANK = 48  # of the factor. It is about the root of the coordinates, but grows more slowly beyond 24.


class Proof:
    """No setting has a merit above `bound`. That holds at every moment, and so also after Ctrl-C."""

    def __init__(self, sample: Sample, setting: Tensor) -> None:
        self.sample = sample
        self.setting = sample.of_groups(setting)  # the best that was met
        self.merit = 0.0  # its own, once it is scored
        self.bound = math.inf
        self.factor: ndarray | None = None  # of the relaxation for all settings

    @property
    def wanted(self) -> float:
        """The least merit of a setting that is worth finding."""
        # While none is feasible, the aim is to prove that none is.
        return max(self.merit * WORTH_FINDING, self.sample.least_merit / WORTH_FINDING, 1e-30 * self.bound)

    @property
    def gap_db(self) -> float:
        return 10 * math.log10(self.bound / self.merit) if self.merit else math.inf

    def offer(self, setting: ndarray) -> None:
        if (merit := self.sample.merit(setting)) > self.merit:
            self.setting = setting
            self.merit = merit

    def cuts(self, merit: float) -> Cuts:
        return Cuts(self.sample.goal.targets(merit), self.sample.goal.power(merit))

    def bound_all(self, goes_on: bool) -> None:
        """Unless it `goes_on` to branch and bound, it keeps the given setting, and nothing that is large."""
        self.offer(self.setting)
        if self.sample.problem.channels.direct.numel() > 1:
            factor = self._relax()
            self.factor = factor if goes_on else None
            return
        best = self.sample.solved(self.setting, 0)  # which is the optimum, for one user and one antenna
        self.bound = WORTH_FINDING * self.sample.goal.limit(self.sample.row_norms(best), 1)
        if goes_on:
            self.offer(best)

    def _relax(self) -> ndarray | None:
        """Returns the factor. Between the stages the targets follow it, to where the cuts just allow it."""
        goal = self.sample.goal
        region = Region(self.sample.paths(), self.sample.choices())
        self.bound = goal.limit(region.paths.reach, region.centre.shape[1])
        if not self.bound:  # no power is enough
            return None
        root = math.isqrt(len(region.axes))
        shape = len(region.axes), min(2 + root, 24 + root // 48 * 8, MOST_RANK)
        relaxation = Relaxation(region, np.random.default_rng(0).standard_normal(shape, np.float32))
        merit = min(self.wanted, self.bound)
        for softness in FIRST_SOFTNESS:
            relaxation.ascend(self.cuts(merit), CALLS, softness)
            merit = self._allowed(relaxation, merit)
        for attempt in range(1, MOST_ATTEMPTS + 1):
            softness = softness_for(merit / self.wanted)
            relaxation.ascend(self.cuts(merit), attempt * CALLS, softness)
            value, _ = relaxation.quadratic(self.cuts(merit), softness).highest()
            self.bound = bound_from(merit, value, self.bound)
            if self.bound < CLOSE * merit:
                break
            merit = self._allowed(relaxation, merit)
        return relaxation.factor

    def _allowed(self, relaxation: Relaxation, guess: float) -> float:
        merit = relaxation.merit(self.sample.goal, guess, self.bound)
        return min(max(merit, self.wanted), self.bound)


def softness_for(excess: float) -> float:
    """That of the minimum over the cuts. It costs a little of the bound, which must be less than this ratio."""
    return min(0.1 * math.log(excess) + 1e-6, SOFTNESS) if excess >= 1 else SOFTNESS


def bound_from(merit: float, value: float, known: float) -> float:
    """From the highest `value` of a cut for this `merit`, if that improves on a `known` bound.

    A setting of t times the merit, for t >= 1, would reach the merit with 1 / t of the power, and so have a value >= t.
    """
    return min(merit * max(value, 1), known) if math.isfinite(value) else known
