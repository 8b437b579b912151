"""Users with several antennas. The inner part serves their streams, whose channel is C H, and the combiners follow."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import (
    CLEAR_LEAD,
    COMBINER_STARTS,
    COMBINER_STEP,
    FINAL,
    FIRST_GAP,
    POWER_TOLERANCE,
    ROUGH_GAP,
    SCATTER,
    SETTLING_STEPS,
)
from ..algebra import copy
from ..dual_uplink import DualUplink
from ..objectives.objective import Objective
from ..random import Random, uniform
from ..rank_one import Paths
from ..runtime.lanes import get, split_matrix
from ..runtime.records import LATER, Complexes, DoubleMatrix, Matrix, Mutable, Reals
from ..sizes import Sizes
from ..task import Answer
from .combiner_step import CombinerStep
from .combiners import EIGEN_SWEEPS, Combiners, ExactRows, combine
from .errors import Errors, combine_errors
from .one_budget import OneBudget, add_move
from .station import Beams, Station

REACH = 10.0  # in gaps, of all further steps together
# Where several combiners must turn together to keep a null, each step is short. An answer then takes up to OVERTIME
# times as many more, for as long as each gains OVERTIME_GAIN.
OVERTIME = 10
OVERTIME_GAIN = 1e-8
LEAST_STEP = 1e-3  # below which only rounding or unsettled prices decide whether a step gains


class Combining(Station):
    inner: OneBudget
    combiners: Combiners
    unset: Mutable[bool] = True  # whether they are left from another problem, and must first be aligned
    has_one_optimum: bool  # as for one user, if the budget treats all directions alike
    combiner_step: CombinerStep

    rows: Mutable[ExactRows] = LATER  # of the channel that was taken last, which is one of these two
    searched_rows: ExactRows
    given_rows: ExactRows
    searched: Mutable[bool] = True  # whether it has the antennas of the search

    path: Paths  # C g and f, of the one term that was probed last
    trial_streams: Matrix  # C H, of the channel whose gain was asked last
    random: Random
    scattered: Complexes  # one combiner, [R]
    last_state: Reals  # before the last step
    best_state: Reals  # of the best start

    @classmethod
    def around(cls, inner: OneBudget, sizes: Sizes, **given: Any) -> Self:
        return cls(
            channel=split_matrix(sizes.rows, sizes.antennas),
            errors=Errors(),
            slope=split_matrix(sizes.rows, sizes.antennas),
            user_antennas=sizes.user_antennas,
            last_power=np.zeros(sizes.all_streams),
            inner=inner,
            combiners=Combiners.empty(sizes),
            has_one_optimum=sizes.rows == sizes.user_antennas and sizes.budget.is_isotropic,
            combiner_step=CombinerStep.empty(sizes),
            searched_rows=ExactRows.empty(sizes, sizes.antennas),
            given_rows=ExactRows.empty(sizes, sizes.given_antennas),
            path=Paths.empty(1, sizes.all_streams, sizes.antennas),
            trial_streams=split_matrix(sizes.all_streams, sizes.antennas),
            random=Random(),
            scattered=np.zeros(sizes.user_antennas, complex),
            last_state=np.zeros(sizes.state),
            best_state=np.zeros(sizes.state),
            **given,
        )

    def innermost_uplink(self) -> DualUplink:
        return self.inner.uplink

    def innermost_objective(self) -> Objective:
        return self.inner.objective

    def begin(self) -> None:
        self.inner.begin()
        self.unset = True

    def take_channel(self) -> None:
        copy(self.searched_rows.channel, self.channel)
        self._take_rows(self.searched_rows, True)

    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        copy(self.given_rows.channel, channel)
        self._take_rows(self.given_rows, searched)

    def update(self, shrink: float) -> None:
        uplink = self.inner.uplink
        if self.combiners.streams > 1:
            self._decorrelate(1)
            uplink.receive()
        self.inner.objective.find_multipliers(uplink)
        self.combiner_step.find(self.combiners, self.rows, self.errors, uplink)
        self._take_step(COMBINER_STEP, 0.0)
        uplink.receive()
        self.inner.update(shrink)

    def drift(self) -> None:
        self.inner.drift()

    def find_slope(self) -> None:
        self.inner.find_slope()
        self.combiners.spread(self.inner.slope, self.slope)

    def probe(self, paths: Paths, term: int) -> tuple[complex, float]:
        self.combiners.combine_column(paths.outgoing, term, self.path.outgoing)
        copy(self.path.incoming, paths.incoming[term : term + 1])
        return self.inner.probe(self.path, 0)

    def gain_of_move(self, delta: complex) -> float:
        return self.inner.gain_of_move(delta)

    def take_move(self, delta: complex, paths: Paths, term: int) -> None:
        add_move(self.channel, delta, paths, term)
        self.inner.take_move(delta, self.path, 0)

    def gain_of_channel(self, channel: Matrix) -> float:
        combine(self.combiners, channel, self.trial_streams)
        return self.inner.gain_of_channel(self.trial_streams)

    def take_gain(self, channel: Matrix) -> None:
        copy(self.channel, channel)
        self.inner.take_gain(self.trial_streams)
        self.combiners.spread(self.inner.slope, self.slope)

    def write_streams(self, rows: Matrix, streams: Matrix) -> None:
        combine(self.combiners, rows, streams)

    def settle(self, tolerance: float, floor: float) -> float:
        if tolerance < FINAL:  # or finite differences would see the path that led to the answer
            tolerance = min(tolerance, self._precision())
        self.climb(tolerance, floor)
        return self.inner.settle(tolerance, -math.inf)

    def climb(self, tolerance: float, floor: float) -> float:
        """Steps with momentum, each with the inner part at its best. One that loses is taken back."""
        gap = FIRST_GAP
        step_size = COMBINER_STEP
        steps = 0  # since the momentum started anew
        record = -math.inf
        usual = int(2 * math.log(tolerance) ** 2)  # steps
        overtime = OVERTIME * usual if tolerance < FINAL else 0
        for remaining in range(usual + overtime, -1, -1):
            if not steps:
                self._decorrelate_exactly()
            accuracy = max(POWER_TOLERANCE * gap, tolerance)
            value = self.inner.estimate(accuracy)
            # A step without momentum must truly gain, or one that overshoots could swing to and fro within the error.
            error = self._precision() + (accuracy * accuracy if steps > 1 else 0.0)
            if steps and not value > record - error:
                self._return_to(self.last_state)
                if steps == 1:
                    step_size /= 2
                steps = 0
                continue
            is_late = remaining <= overtime and (not remaining or value < record + OVERTIME_GAIN)
            record = value
            gap = min(self.combiner_step.find(self.combiners, self.rows, self.errors, self.inner.uplink), FIRST_GAP)
            if not gap > tolerance or is_late or step_size < LEAST_STEP or value + REACH * gap < floor:
                break
            self.keep(self.last_state)
            steps = steps + 1 if self._take_step(step_size, steps / (steps + 3)) else 1
        if tolerance < FINAL:
            self._decorrelate_exactly()
        return self.inner.estimate(tolerance)

    def select(self) -> None:
        if not self.has_one_optimum:
            self.inner.select()

    def explore(self) -> None:
        """The best of several starts: the present combiners, the strongest directions, and random ones about those."""
        if self.has_one_optimum:
            self._start(0)
            return
        best = -math.inf
        self.random.state = 0
        for start in range(-1, COMBINER_STARTS):
            if start >= 0:
                self._start(start)
            value = self.settle(ROUGH_GAP, best)
            if value > best + CLEAR_LEAD or not best > -math.inf:
                best = value
                self.keep(self.best_state)
        self._return_to(self.best_state)

    def start_from(self, power: Reals) -> None:
        self.inner.start_from(power)

    def keep(self, state: Reals) -> None:
        self.inner.keep(state)
        vectors = self.combiners.vectors
        at = len(state) - 2 * vectors.size
        for s in range(len(vectors)):
            for r in range(vectors.shape[1]):
                state[at] = vectors[s, r].real
                state[at + 1] = vectors[s, r].imag
                at += 2

    def restore(self, state: Reals) -> None:
        self.inner.restore(state)
        vectors = self.combiners.vectors
        at = len(state) - 2 * vectors.size
        for s in range(len(vectors)):
            for r in range(vectors.shape[1]):
                vectors[s, r] = complex(state[at], state[at + 1])
                at += 2

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        self.combiners.report(single, answer.combiner)
        self._hand_on()
        self.inner.uplink.receive()
        self.inner.finish(self.rows.streams, budget, single, beams, answer)

    def _take_rows(self, rows: ExactRows, searched: bool) -> None:
        self.rows = rows
        self.searched = searched
        if self.unset:
            self.combiners.align(rows.channel)
            self.unset = False
        self._hand_on()

    def _hand_on(self) -> None:
        """Give the inner part the streams of the present combiners."""
        combiners = self.combiners
        combine(combiners, self.rows.channel, self.rows.streams)
        combine_errors(self.errors, combiners.vectors, combiners.streams, self.inner.errors)
        self.inner.take_exact_channel(self.rows.streams, self.searched)

    def _take_step(self, step_size: float, momentum: float) -> bool:
        has_momentum = self.combiner_step.take(self.combiners, self.inner.uplink.power, step_size, momentum)
        self._hand_on()
        return has_momentum

    def _return_to(self, state: Reals) -> None:
        self.restore(state)
        self._hand_on()

    def _start(self, start: int) -> None:
        """All but the first are scattered. In every other, the combiners settle before the streams are selected."""
        combiners = self.combiners
        scattered = self.scattered
        uplink = self.inner.uplink
        combiners.align(self.rows.channel)
        for s in range(len(uplink.power)):
            uplink.power[s] = 1
            if start:
                for r in range(len(scattered)):
                    offset = complex(uniform(self.random) - 0.5, uniform(self.random) - 0.5)
                    scattered[r] = combiners.vectors[s, r] + offset * (SCATTER / math.sqrt(len(scattered)))
                combiners.point(s, scattered)
        self.inner.start_from(uplink.power)
        self._hand_on()
        uplink.receive()
        for _ in range(SETTLING_STEPS * (start % 2)):
            self.update(0.5)
            uplink.receive()
        self.select()

    def _decorrelate(self, sweeps: int) -> None:
        self.combiner_step.decorrelate(self.combiners, self.inner.uplink, sweeps)
        self._hand_on()

    def _decorrelate_exactly(self) -> None:
        if self.combiners.streams > 1:
            self.inner.uplink.receive()
            self._decorrelate(EIGEN_SWEEPS)

    def _precision(self) -> float:
        """What rounding allows."""
        uplink = self.inner.uplink
        strongest = 0.0
        for s in range(len(uplink.gram)):
            strongest = max(strongest, get(uplink.gram, s, s).real * uplink.fraction)
        return max(1e-12, 1e-15 * strongest)
