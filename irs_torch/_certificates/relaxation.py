"""Choose a cut that is low for a whole region, by maximising the lowest one over its semidefinite relaxation.

There each coordinate s_j becomes a row of a *factor* V, [coordinates, rank], whose blocks have unit norm. Column c
makes a channel H_c = sum_j V_jc axes[j], to the first of which the centre is added. The Gram matrices are the sums of
theirs. Nothing here needs to be exact, since any cut and any multipliers give a valid bound.
"""

import math

import numpy as np
from numpy import ndarray
from scipy.optimize import brentq

from .cuts import Cuts
from .goal import Goal
from .lbfgs import ascended
from .quadratic import Quadratic
from .region import Region

ROOT_TOLERANCE = 3e-5  # in the log of the merit


class Relaxation:
    def __init__(self, region: Region, factor: ndarray) -> None:
        self.region = region
        self.unit = float(np.linalg.norm(region.paths.reach))  # in which single precision holds the channel
        self.axes = np.multiply(region.axes.view(float), 1 / self.unit, dtype=np.float32, casting="same_kind")
        self.axes = self.axes.reshape(len(factor), 2 * region.centre.size)
        self.factor = factor / self._norms(factor)

    def ascend(self, cuts: Cuts, calls: int, softness: float) -> None:
        def function(point: ndarray) -> tuple[float, ndarray]:
            norms = self._norms(point)
            factor = point / norms
            columns = self._columns(factor)
            mixture = cuts.mixture(_grams(columns), softness)
            gradient, value = self._gradient(mixture.cut, columns)
            along = self.region.block_sums(np.einsum("jc,jc->j", gradient, factor)).astype(np.float32)
            return mixture.soft_value, (gradient - along[:, None] * factor) * (np.float32(2 / value) / norms)

        # A row's curvature is its multiplier over its squared norm, so this start makes them all alike.
        multipliers = self._dual(cuts, softness)[1]
        if not multipliers.max(initial=0) > 0:  # no coordinate matters, or there is no cut
            return
        start = self.factor * np.sqrt(multipliers / multipliers.max() + 1e-8).astype(np.float32)[:, None]
        point = ascended(function, start, calls)
        self.factor = point / self._norms(point)

    def quadratic(self, cuts: Cuts, softness: float) -> Quadratic:
        return Quadratic.of(self.region, *self._dual(cuts, softness))

    def merit(self, goal: Goal, guess: float, highest: float) -> float:
        """The one at which the cuts just allow this factor, or the `highest`."""
        grams = _grams(self._columns(self.factor))

        def log_margin(log_merit: float) -> float:
            merit = math.exp(log_merit)
            mixture = Cuts(goal.targets(merit), goal.power(merit)).mixture(grams, softness=1e-6)
            return np.nan_to_num(mixture.soft_value, nan=1.0, posinf=1.0)  # without a cut, nothing is excluded

        # The power grows at least as fast as the targets, so the root is no further away than the margin.
        near = math.log(guess)
        margin = log_margin(near)
        far = min(near + margin + math.copysign(0.05, margin), math.log(highest))
        if margin * log_margin(far) >= 0:
            return math.exp(far)
        # Where the SINR saturates, the margin is huge just below the root.
        return math.exp(brentq(log_margin, near, far, xtol=ROOT_TOLERANCE) + 2 * ROOT_TOLERANCE)

    def _dual(self, cuts: Cuts, softness: float) -> tuple[ndarray, ndarray]:
        """The cut at the factor, and its multipliers. At a maximum they are the norms of the gradient's blocks."""
        columns = self._columns(self.factor)
        cut = cuts.mixture(_grams(columns), softness).cut
        gradient = self._gradient(cut, columns)[0].astype(float)
        return cut, np.sqrt(self.region.block_sums(np.einsum("jc,jc->j", gradient, gradient)))

    def _norms(self, factor: ndarray) -> ndarray:
        return np.sqrt(self.region.block_sums(np.einsum("jc,jc->j", factor, factor))).astype(np.float32)[:, None]

    def _columns(self, factor: ndarray) -> ndarray:
        """The H_c side by side, [U, M, rank]."""
        flat = (factor.T @ self.axes).view(np.complex64).reshape(-1, *self.region.centre.shape)
        columns = np.multiply(flat.transpose(1, 2, 0), self.unit, dtype=complex, order="C")
        columns[..., 0] += self.region.centre
        return columns

    def _gradient(self, cut: ndarray, columns: ndarray) -> tuple[ndarray, float]:
        """Half that of the cut's value in the factor, and the value."""
        users, _, rank = columns.shape
        weights = cut @ cut.conj().transpose(0, 2, 1)
        slope = (weights[1] @ columns.reshape(users, -1)).reshape(columns.shape)
        slope[:, 0] = weights[0] @ columns[:, 0]
        flat = np.multiply(slope.transpose(2, 0, 1), self.unit, dtype=np.complex64, order="C", casting="same_kind")
        return self.axes @ flat.reshape(rank, -1).view(np.float32).T, np.vdot(columns, slope).real


def _grams(columns: ndarray) -> ndarray:
    """Of antenna 0 and of the others, [2, U, U]."""
    flat = columns.reshape(len(columns), -1)
    rank = columns.shape[-1]
    return np.array([part @ part.conj().T for part in (flat[:, :rank], flat[:, rank:])])
