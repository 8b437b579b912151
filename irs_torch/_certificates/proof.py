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
STAGES = (15, 0.05), (15, 0.02), (15, 0.01)  # the calls of the ascent, and the softness of its minimum
MOST_RANK = 24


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
        return WORTH_FINDING * max(self.merit, self.sample.least_merit, 1e-30 * self.bound)

    @property
    def gap_db(self) -> float:
        return 10 * math.log10(self.bound / self.merit) if self.merit else math.inf

    def offer(self, setting: ndarray) -> None:
        if (merit := self.sample.merit(setting)) > self.merit:
            self.setting = setting
            self.merit = merit

    def cuts(self, merit: float) -> Cuts:
        return Cuts(self.sample.goal.targets(merit), self.sample.goal.power(merit))

    def bound_all(self, improves: bool) -> None:
        """For one user and one antenna the solver's answer is the optimum, which it takes if it `improves`."""
        self.offer(self.setting)
        if self.sample.problem.channels.direct.numel() > 1:
            return self._relax()
        best = self.sample.solved(self.setting, 0)
        self.bound = WORTH_FINDING * max(self.sample.merit(best), self.sample.least_merit)
        if improves:
            self.offer(best)

    def _relax(self) -> None:
        """Between the stages the targets follow the ascent, to where the cuts just allow its factor."""
        goal = self.sample.goal
        region = Region(self.sample.paths(), self.sample.choices())
        self.bound = goal.limit(region.paths.reach, region.centre.shape[1])
        shape = len(region.axes), min(2 + math.isqrt(len(region.axes)), MOST_RANK)
        relaxation = Relaxation(region, np.random.default_rng(0).standard_normal(shape, np.float32))
        merit = min(self.wanted, self.bound)
        for stage, (calls, softness) in enumerate(STAGES):
            if stage:
                merit = relaxation.merit(goal, merit, self.bound, softness)
            relaxation.ascend(self.cuts(merit), calls, softness)
        self.factor = relaxation.factor
        value, _ = relaxation.quadratic(self.cuts(merit), softness).highest()
        self.bound = bound_from(merit, value, self.bound)


def bound_from(merit: float, value: float, known: float) -> float:
    """From the highest `value` of a cut for this `merit`, if that improves on a `known` bound.

    A setting of t times the merit, for t >= 1, would reach the merit with 1 / t of the power, and so have a value >= t.
    """
    return min(merit * max(value, 1), known) if math.isfinite(value) else known
