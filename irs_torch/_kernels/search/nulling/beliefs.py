"""Expectation propagation (Minka, 2001) on the `Choices`, for the likelihood exp(-|residual|^2 / temperature).

Each b_j is stood in for by a Gaussian with a mean m_j and a variance v_j. The residual is then Gaussian too:

    r = target - sum_j m_j a_j,    C = temperature / 2 + sum_j v_j a_j a_j^T,    a_j = effect_j as a real vector.

With alpha = a^T inv(C) a and beta = a^T inv(C) r, the others give b_j = 1 the log odds

    (alpha (m - 1 / 2) + beta) / (1 - v alpha).

Its Gaussian is then set so that, with the others, it has the mean and the variance of those odds.
"""

import math
from typing import Self

import numpy as np

from ...algebra import add_row, copy, dot
from ...runtime.lanes import split_matrix
from ...runtime.records import Matrix, Part, Reals
from .choices import Choices

FIRST_MEAN, FIRST_VARIANCE = 0.15, 0.08  # the centre is good, so most of its elements will stay
LEAST_VARIANCE = 0.0025  # under the odds, so that a certain choice can still be doubted later
LEAST_PRECISION = 1.2  # of a Gaussian, where matching the variance would ask for a negative one
LONGEST_ODDS = 30.0  # in the log
PACE = 0.7  # of a Gaussian's way to its match
LEAST_CHANGE = 0.05  # of a variance, that is worth an update of inv(C)


class Beliefs(Part):
    mean: Reals  # m, [J]
    variance: Reals  # v
    log_odds: Reals
    residual: Matrix  # r, [1, D]
    precision: Matrix  # inv(C), with a row for each real part and then for each imaginary one, [2 D, D]
    weighted: Matrix  # inv(C) a, [1, D]

    @classmethod
    def empty(cls, choices: Choices) -> Self:
        count, _, dimensions = choices.effects.shape
        residual = split_matrix(1, dimensions)
        return cls(
            mean=np.zeros(count),
            variance=np.zeros(count),
            log_odds=np.zeros(count),
            residual=residual,
            precision=split_matrix(residual.size, dimensions),
            weighted=split_matrix(1, dimensions),
        )

    def forget(self) -> None:
        for j in range(len(self.mean)):
            self.mean[j] = FIRST_MEAN
            self.variance[j] = FIRST_VARIANCE

    def begin(self, choices: Choices, temperature: float) -> None:
        """Find r, and inv(C) as if every choice were certain."""
        precision = self.precision
        columns = precision.shape[2]
        for row in range(len(precision)):
            for part in range(2):
                for column in range(columns):
                    precision[row, part, column] = 0.0
            precision[row, row // columns, row % columns] = 2 / temperature
        copy(self.residual, choices.target)
        for j in range(len(self.mean)):
            add_row(self.residual, 0, -self.mean[j], choices.effects, j)

    def weigh(self, choices: Choices, j: int) -> float:
        """Set `weighted` for this choice, and return its alpha."""
        precision = self.precision
        weighted = self.weighted
        effects = choices.effects
        columns = precision.shape[2]
        for column in range(columns):
            weighted[0, 0, column] = dot(precision, column, effects, j, effects).real
            weighted[0, 1, column] = dot(precision, columns + column, effects, j, effects).real
        return dot(weighted, 0, effects, j, effects).real

    def widen(self, variance: float, alpha: float) -> None:
        """Add so much `variance` of the choice that was weighed last to C, by Sherman and Morrison's formula."""
        precision = self.precision
        weighted = self.weighted
        columns = precision.shape[2]
        factor = np.float32(-variance / (1 + variance * alpha))
        for column in range(columns):
            add_row(precision, column, factor * weighted[0, 0, column], weighted, 0)
            add_row(precision, columns + column, factor * weighted[0, 1, column], weighted, 0)

    def propagate(self, choices: Choices, temperature: float, sweeps: int) -> None:
        """From the present Gaussians, one choice after another."""
        self.begin(choices, temperature)
        for j in range(len(self.mean)):
            self.widen(self.variance[j], self.weigh(choices, j))
        for _ in range(sweeps):
            for j in range(len(self.mean)):
                self._update(choices, j)

    def _update(self, choices: Choices, j: int) -> None:
        mean = self.mean[j]
        variance = self.variance[j]
        alpha = self.weigh(choices, j)
        beta = dot(self.weighted, 0, self.residual, 0, self.residual).real
        others_part = max(1 - variance * alpha, 1e-4)  # which rounding could make negative
        others_precision = alpha / others_part
        log_odds = (alpha * (mean - 0.5) + beta) / others_part
        chance = 1 / (1 + math.exp(-max(min(log_odds, LONGEST_ODDS), -LONGEST_ODDS)))
        precision = max(1 / max(chance * (1 - chance), LEAST_VARIANCE) - others_precision, LEAST_PRECISION)
        aim = chance + ((chance - 0.5) * others_precision - log_odds) / precision
        self.log_odds[j] = log_odds
        self.mean[j] += PACE * (aim - mean)
        add_row(self.residual, 0, mean - self.mean[j], choices.effects, j)
        change = PACE * (1 / precision - variance)
        if abs(change) > LEAST_CHANGE * variance:
            self.variance[j] += change
            self.widen(change, alpha)
