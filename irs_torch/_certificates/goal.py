"""Both objectives as one question: can a setting meet these targets with this power?"""

import math
from typing import NamedTuple

from numpy import ndarray
from scipy.optimize import brentq

CLEAR_EXCESS = 1e-3  # over M, which no tolerance of the targets could explain


class Goal(NamedTuple):
    """A setting's *merit* is min_u SINR_u / weights_u at the given `watts`.

    For `MinPower` there are no `watts`. The weights are then the targets, and the merit is 1 / (the least power).
    """

    weights: ndarray  # [U]
    watts: float | None

    def targets(self, merit: float) -> ndarray:
        return self.weights if self.watts is None else merit * self.weights

    def power(self, merit: float) -> float:
        return 1 / merit if self.watts is None else self.watts

    def limit(self, reach: ndarray, antennas: int) -> float:
        """A bound that needs no ascent, for users whose rows of H have norms of at most `reach`.

        Each user needs the power g_u / reach_u^2 even without interference, and sum_u g_u / (1 + g_u) < M at any power.
        """
        alone = (self.watts or 1.0) / (self.weights / reach**2).sum()

        def excess(log_merit: float) -> float:
            targets = self.targets(math.exp(log_merit))
            return len(targets) - antennas - (1 / (1 + targets)).sum()

        if self.watts is None:
            return 0.0 if excess(0.0) > CLEAR_EXCESS else alone
        if excess(math.log(alone)) <= 0:
            return alone
        return math.exp(brentq(excess, -math.log(2 * self.weights.sum()), math.log(alone)))
