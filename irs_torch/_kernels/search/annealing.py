"""Simulated annealing over the levels, which spends its time on the elements that may move.

An element takes its best other level if that gains more than -T r, with r uniform in [0.5, 1.5]. Thresholds in such a
narrow band settle faster than Metropolis's. T falls linearly, in units of the mean cost of a move.

One product estimates the best moves of a block of elements, and only a move that could pass is scored exactly. An
element whose move costs many T is skipped for some sweeps, and is looked at again when cooling ends.

Cool sweeps cost little, since they skip most elements. Where a few of them gain next to nothing, hot ones seldom do.
"""

import math
from typing import Self

import numpy as np

from ..entries import Entries
from ..random import Random, uniform
from ..runtime.records import Integers, Mutable, Part
from ..surfaces.surface import BLOCK, Gains, Surface
from ..task import Plan
from .best import Best

LAST_TEMPERATURE, ESTIMATE_MARGIN = 0.08, 0.05  # in mean costs of a move; an estimate may fall short by the margin
SKIP_ABOVE, MOST_SKIPS = 3.5, 30  # the cost in temperatures above which an element is skipped, for so many sweeps
GREEDY, FROZEN = 2, 8  # the most greedy sweeps at the end, and the idle sweeps after which cooling gains no more
TRIAL_TEMPERATURE, TRIAL_SWEEPS = 0.2, 6  # which show whether there is much to gain
LEAST_SHARE = 0.15  # of the sweeps, that are made even if there is not
TOLERANCE = 0.03  # of the powers between moves


class Annealing(Part):
    gains: Gains
    skipped: Integers  # sweeps since each element was last looked at, [N]
    due: Integers  # the elements of this sweep
    refresh_moves: Mutable[int] = 1  # after which the base station settles again
    cost: Mutable[float] = 0.0  # of a move on average, in log SINR

    @classmethod
    def empty(cls, elements: int) -> Self:
        gains = Gains(gain=np.zeros(elements, np.float32), curvature=np.zeros(elements, np.float32))
        return cls(gains=gains, skipped=np.zeros(elements, np.int64), due=np.zeros(elements, np.int64))

    def run(
        self,
        entries: Entries,
        surface: Surface,
        indices: Integers,
        best: Best,
        random: Random,
        plan: Plan,
        sweeps: int,
    ) -> None:
        """From `indices`, at which the entries were just evaluated. Settings on the way are offered to `best`."""
        self.refresh_moves = min(1 + len(indices) // 8, plan.refresh_moves)
        # A greedy sweep measures what moves cost, so that one schedule suits any K, N and strength of the direct link.
        entries.find_slopes()
        for n in range(len(indices)):
            self.gains.curvature[n] = 0
        at_start = best.value
        self._sweep(entries, surface, indices, best, random, surface.elements, 0.0, math.inf, False)
        cost = 0.0
        for n in range(len(indices)):
            cost += abs(self.gains.gain[n]) / len(indices)
            self.skipped[n] = 0
        self.cost = cost
        share = min(max(2 * (cost * len(indices)), 0.35), 1.0)  # where the surface hardly matters, neither do sweeps
        if plan.enough_gain and best.value - at_start < plan.enough_gain:
            self._cool(entries, surface, indices, best, random, plan, TRIAL_TEMPERATURE, TRIAL_SWEEPS)
            share = min(share, max((best.value - at_start) / plan.enough_gain, LEAST_SHARE))
        self._cool(entries, surface, indices, best, random, plan, plan.temperature, int(sweeps * share))

    def _cool(
        self,
        entries: Entries,
        surface: Surface,
        indices: Integers,
        best: Best,
        random: Random,
        plan: Plan,
        first_temperature: float,
        sweeps: int,
    ) -> None:
        """In so many sweeps, after which some are greedy."""
        cost = self.cost
        sweep = idle = 0
        while sweep < sweeps + GREEDY and not entries.threads.stop[0] and not (idle and sweep > sweeps):
            temperature = 0.0
            if sweep < sweeps:
                temperature = cost * (first_temperature + (LAST_TEMPERATURE - first_temperature) * sweep / sweeps)
            due = self.due[: self._find_due(max(temperature, cost * LAST_TEMPERATURE), sweep == sweeps)]
            margin = ESTIMATE_MARGIN * cost + plan.screening * temperature
            fine = sweep % 2 == 1 or sweep >= sweeps  # short moves in a table would else crowd out the long ones
            moved = self._sweep(entries, surface, indices, best, random, due, temperature, margin, fine)
            idle = 0 if moved else idle + 1
            sweep = sweeps if idle > FROZEN and sweep < sweeps else sweep + 1

    def _find_due(self, temperature: float, everyone: bool) -> int:
        """List the elements to look at, and return their number."""
        gain, skipped, count = self.gains.gain, self.skipped, 0
        for n in range(len(skipped)):
            due = everyone or skipped[n] >= min(1.5 * (-gain[n] / temperature - SKIP_ABOVE), MOST_SKIPS)
            self.due[count], skipped[n], count = n, 0 if due else skipped[n] + 1, count + due
        return count

    def _sweep(
        self,
        entries: Entries,
        surface: Surface,
        indices: Integers,
        best: Best,
        random: Random,
        elements: Integers,
        temperature: float,
        margin: float,
        fine: bool,
    ) -> bool:
        """Visit the `elements`, and say if any moved. The temperature and the margin are in log SINR."""
        gain = self.gains.gain
        moves = stale = 0
        moved = False
        for at in range(len(elements)):
            if at % BLOCK == 0 and margin < math.inf:
                if stale >= 16:  # moves since the slopes were found
                    entries.find_slopes()
                    stale = 0
                surface.estimate_gains(entries, indices, elements[at : at + BLOCK], fine, self.gains)
            n, threshold = elements[at], -temperature * (0.5 + uniform(random))
            if not gain[n] + margin < threshold:
                other = surface.propose(entries, indices, n, fine, self.gains)
                if gain[n] > threshold and gain[n] != 0:
                    surface.make_move(entries, indices, n, other)
                    moves, stale, moved = moves + 1, stale + 1, True
            if moves == self.refresh_moves or (moves and at == len(elements) - 1):
                self._refresh(entries, indices, best)
                moves = stale = 0
        return moved

    def _refresh(self, entries: Entries, indices: Integers, best: Best) -> None:
        """Let the powers follow the moves."""
        for entry in entries.solvable:
            entry.station.take_channel()
        best.offer(entries, indices, entries.settle(TOLERANCE, -math.inf))
        entries.find_slopes()
