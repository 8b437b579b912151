"""The best combiners for a channel, as in the kernels' `Combining`: steps from several starts, each at its best powers.

Nothing here has a gradient. Each sample stops by itself, so that no answer depends on its neighbours.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._constants import COMBINER_STARTS, COMBINER_STEP, FIRST_GAP, POWER_TOLERANCE, ROUGH_GAP, SCATTER
from ..dual_uplink import DualUplink
from ..solution import combined
from .allocation import Allocation
from .combiner_newton import combiner_residual, newton_step
from .combiner_step import CombinerStep, combiner_step, decorrelated, pointed, stream_gram
from .spending import FullPower

NEWTON_GAPS = 3e-3, 1e-4, 1e-6, 1e-8  # from each of which Newton's method is tried, where it has not yet succeeded
NEWTON_STEPS = 4
LAST_GAP = 1e-9
PATIENCE = 8  # steps in a row that gain less than LEAST_GAIN, after which only rounding moves the combiners
LEAST_GAIN = 1e-11


class _Point(NamedTuple):
    allocation: Allocation
    value: Tensor  # the log of the objective, [...]
    step: CombinerStep  # from there

    def where(self, condition: Tensor, other: "_Point") -> "_Point":
        change = self.step.change.where(condition[..., None, None, None], other.step.change)
        step = CombinerStep(change, self.step.gap.where(condition, other.step.gap))
        return _Point(
            self.allocation.where(condition, other.allocation), self.value.where(condition, other.value), step
        )


class CombinerSearch:
    """For G = H H^H at the whole budget and unit noise, [..., U R, U R]."""

    def __init__(self, spending: FullPower, row_gram: Tensor) -> None:
        self.spending = spending
        self.control = spending.control
        self.row_gram = row_gram

    def best(self, starts: Allocation) -> Allocation:
        """Of these, which have an axis of starts in front. They are compared roughly, and the winner goes on."""
        tried = self._climbed(self._point(starts, POWER_TOLERANCE * FIRST_GAP, decorrelate=True), ROUGH_GAP)
        winner, _ = tried.allocation.best_by(tried.value)

        # Rounding blurs the gradient in proportion to the SNR.
        strongest = winner.scaled(self.row_gram).diagonal(0, -2, -1).real.amax(-1)
        last_gap = (1e-15 * strongest).nan_to_num(1).clamp(LAST_GAP, NEWTON_GAPS[0])
        point = self._point(winner, POWER_TOLERANCE * ROUGH_GAP)
        for gap in NEWTON_GAPS:
            point = self._climbed(point, last_gap.clamp(min=gap))
            point = self._polished(point, last_gap)
        return self._point(point.allocation, LAST_GAP, decorrelate=True).allocation

    def _uplink(self, allocation: Allocation) -> DualUplink:
        assert allocation.combiner is not None
        return DualUplink(allocation.scaled(stream_gram(allocation.combiner, self.row_gram)), allocation.power)

    def _point(self, allocation: Allocation, accuracy: Tensor | float, decorrelate: bool = False) -> _Point:
        """These combiners at their best powers."""
        combiner = allocation.combiner
        assert combiner is not None
        if decorrelate and combiner.shape[-2] > 1:
            combiner, power = decorrelated(self._uplink(allocation), combiner, exactly=True)
            allocation = allocation._replace(power=power, combiner=combiner)
        allocation, value = self.spending.refined(stream_gram(combiner, self.row_gram), allocation, accuracy)
        uplink = self._uplink(allocation)
        step = combiner_step(uplink, self.control.multipliers(uplink), allocation.scaled(self.row_gram), combiner)
        return _Point(allocation, value, step)

    def _climbed(self, point: _Point, tolerance: Tensor | float) -> _Point:
        """Steps with momentum. One that loses is taken back, and the momentum starts anew."""
        step_size = torch.full_like(point.value, COMBINER_STEP)
        steps = torch.zeros_like(point.value)
        velocity = torch.zeros_like(point.step.change)
        idle = torch.zeros_like(point.value)
        limit = 2 * torch.as_tensor(tolerance).log().square()
        for count in range(math.ceil(limit.max()) if limit.numel() else 0):
            moving = (point.step.gap > tolerance) & (count < limit) & (idle < PATIENCE)
            if not moving.any():
                break
            combiner, change = point.allocation.combiner, point.step.change
            assert combiner is not None
            agreement = (point.allocation.power * (change * velocity.conj()).real.sum(-1).flatten(-2)).sum(-1)
            momentum = torch.where(agreement > 0, steps / (steps + 3), 0)
            moved = pointed(combiner, combiner + _each(step_size) * change + _each(momentum) * velocity)

            accuracy = (POWER_TOLERANCE * point.step.gap.clamp(max=FIRST_GAP)).where(moving, math.inf)
            trial = self._point(point.allocation._replace(combiner=moved), accuracy)
            gained = trial.value > point.value - accuracy.square() - 1e-12
            idle = torch.where(moving & (trial.value > point.value + LEAST_GAIN), 0, idle + 1)
            point = trial.where(moving & gained, point)
            velocity = moved - combiner
            step_size = torch.where(~gained & (momentum == 0), step_size / 2, step_size)
            steps = torch.where(gained, torch.where(agreement >= 0, steps + 1, 1), 0)
        return point

    def _polished(self, point: _Point, tolerance: Tensor) -> _Point:
        """Newton's steps, for as long as each comes clearly nearer and loses nothing."""
        moving = point.step.gap > tolerance
        for _ in range(NEWTON_STEPS):
            if not moving.any():
                break
            accuracy = (point.step.gap.square() / 10).clamp(min=LAST_GAP).where(moving, math.inf)
            point = self._point(point.allocation, accuracy, decorrelate=True).where(moving, point)
            allocation = point.allocation
            assert allocation.combiner is not None
            uplink = self._uplink(allocation)
            gram = allocation.scaled(self.row_gram)
            residual = combiner_residual(self.control, uplink, combined(allocation.combiner, gram), allocation.combiner)
            change = newton_step(self.control, uplink, gram, allocation.combiner, residual)
            moved = pointed(allocation.combiner, allocation.combiner + change)
            trial = self._point(allocation._replace(combiner=moved), accuracy)
            moving = moving & (trial.step.gap < point.step.gap / 2) & (trial.value > point.value - 1e-10)
            point = trial.where(moving, point)
            moving = moving & (point.step.gap > tolerance)
        return point


@functools.cache
def scattering(users: int, streams: int, antennas: int) -> np.ndarray:
    """What each start adds to the aligned combiners, [starts, U, L, R]. The kernels draw the same numbers."""
    state = 0
    uniform = []
    for _ in range(2 * (COMBINER_STARTS - 1) * users * streams * antennas):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        uniform.append((state >> 11) / 2**53)
    offsets = (np.array(uniform) - 0.5).view(complex).reshape(-1, users, streams, antennas)
    return np.concatenate([0 * offsets[:1], offsets]) * (SCATTER / math.sqrt(antennas))


def _each(per_sample: Tensor) -> Tensor:
    return per_sample[..., None, None, None]
