"""Any objective, for users with several antennas: it shares the power among the streams, and the combiners follow."""

import math
from typing import Self

import numpy as np

from ..._constants import (
    CLEAR_LEAD,
    COMBINER_STARTS,
    COMBINER_STEP,
    FIRST_GAP,
    POWER_TOLERANCE,
    ROUGH_GAP,
    SCATTER,
    SETTLING_STEPS,
)
from ..algebra import assign, assign_rows
from ..combiners import EIGEN_SWEEPS
from ..dual_uplink import DualUplink
from ..random import Random, uniform
from ..runtime.lanes import get
from ..runtime.records import Complexes, Complexes2, Reals
from ..sizes import Sizes
from .combiner_step import CombinerStep
from .objective import Objective

REACH = 10.0  # in gaps, of all further steps together
FINAL = 1e-6  # a tolerance below this is that of an answer


class Combining(Objective):
    inner: Objective
    step: CombinerStep
    random: Random
    scattered: Complexes  # one combiner, [R]
    last_combiners: Complexes2  # before the last step, [U L, R]
    last_power: Reals
    best_combiners: Complexes2  # of the best start
    best_power: Reals

    @classmethod
    def around(cls, inner: Objective, sizes: Sizes) -> Self:
        shape = sizes.all_streams, sizes.user_antennas
        return cls.empty(
            sizes.all_streams,
            inner=inner,
            first_fraction=inner.first_fraction,
            needs_every_user=inner.needs_every_user,
            step=CombinerStep.empty(sizes),
            random=Random(),
            scattered=np.zeros(sizes.user_antennas, complex),
            **{name: np.zeros(shape, complex) for name in ("last_combiners", "best_combiners")},
        )

    def sensitivity(self, uplink: DualUplink) -> None:
        self.inner.sensitivity(uplink)

    def rate(self, value: float) -> float:
        return self.inner.rate(value)

    def rate_slope(self, uplink: DualUplink) -> float:
        return self.inner.rate_slope(uplink)

    def saturation(self, uplink: DualUplink) -> float:
        return self.inner.saturation(uplink)

    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        if uplink.combiners.streams > 1:
            self.step.decorrelate(uplink, 1)
            uplink.receive()
        self.inner.find_multipliers(uplink)
        self.step.find(uplink)
        self.step.take(uplink, COMBINER_STEP, 0.0)
        uplink.receive()
        self.inner.reallocate(uplink, shrink)

    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        """Steps with momentum, each at its best powers. One that loses is taken back, and the momentum starts anew."""
        gap = FIRST_GAP
        step_size = COMBINER_STEP
        steps = 0
        record = -math.inf
        if tolerance < FINAL:
            tolerance = min(tolerance, self._precision(uplink))
        for remaining in range(int(2 * math.log(tolerance) ** 2), -1, -1):
            if not steps:
                self._decorrelate(uplink)
            accuracy = max(POWER_TOLERANCE * gap, tolerance)
            value = self.inner.allocate(uplink, accuracy, -math.inf)
            if steps and not value > record - accuracy * accuracy - 1e-12:
                self._restore(uplink, self.last_combiners, self.last_power)
                if steps == 1:
                    step_size /= 2
                steps = 0
                continue
            record = value
            gap = min(self.step.find(uplink), FIRST_GAP)
            if not gap > tolerance or not remaining or value + REACH * gap < floor:
                break
            assign_rows(self.last_combiners, uplink.combiners.vectors)
            assign(self.last_power, uplink.power)
            steps = steps + 1 if self.step.take(uplink, step_size, steps / (steps + 3)) else 1
        if tolerance < FINAL:
            self._decorrelate(uplink)
        return self.inner.allocate(uplink, tolerance, -math.inf)

    def select_users(self, uplink: DualUplink) -> None:
        if len(uplink.power) > uplink.combiners.streams:  # one user's water-filling has a single optimum
            self.inner.select_users(uplink)

    def explore(self, uplink: DualUplink) -> None:
        """The best of several starts: the present combiners, the strongest directions, and random ones about those."""
        if len(uplink.power) == uplink.combiners.streams:  # for one user, the strongest directions are the best
            self._start(uplink, 0)
            return
        best = -math.inf
        self.random.state = 0
        for start in range(-1, COMBINER_STARTS):
            if start >= 0:
                self._start(uplink, start)
            value = self.allocate(uplink, ROUGH_GAP, best)
            if value > best + CLEAR_LEAD or not best > -math.inf:
                best = value
                assign_rows(self.best_combiners, uplink.combiners.vectors)
                assign(self.best_power, uplink.power)
        self._restore(uplink, self.best_combiners, self.best_power)

    def _start(self, uplink: DualUplink, start: int) -> None:
        """All but the first are scattered. In every other, the combiners settle before the streams are selected."""
        combiners, scattered = uplink.combiners, self.scattered
        combiners.align()
        for s in range(len(uplink.power)):
            uplink.power[s] = 1
            if start:
                for r in range(len(scattered)):
                    offset = complex(uniform(self.random) - 0.5, uniform(self.random) - 0.5)
                    scattered[r] = combiners.vectors[s, r] + offset * (SCATTER / math.sqrt(len(scattered)))
                combiners.point(s, scattered)
        combiners.combine_gram(uplink.gram)
        uplink.receive()
        for _ in range(SETTLING_STEPS * (start % 2)):
            self.reallocate(uplink, 0.5)
            uplink.receive()
        self.select_users(uplink)

    def _decorrelate(self, uplink: DualUplink) -> None:
        if uplink.combiners.streams > 1:
            uplink.receive()
            self.step.decorrelate(uplink, EIGEN_SWEEPS)

    def _precision(self, uplink: DualUplink) -> float:
        """What rounding allows. An answer goes that far, or finite differences would see the path that led to it."""
        strongest = 0.0
        for s in range(len(uplink.gram)):
            strongest = max(strongest, get(uplink.gram, s, s).real * uplink.fraction)
        return max(1e-12, 1e-15 * strongest)

    def _restore(self, uplink: DualUplink, combiners: Complexes2, power: Reals) -> None:
        assign_rows(uplink.combiners.vectors, combiners)
        assign(uplink.power, power)
        uplink.combiners.combine_gram(uplink.gram)
