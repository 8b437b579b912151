"""Entries that draw on one budget, by water-filling. The model's `mean_power.py` has the formulas."""

import math

from .._constants import ENTRY_RESERVE, LEAST_FRACTION, MOST_FILLINGS
from .algebra import clear
from .entries import Entries


class PooledEntries(Entries):
    def after_step(self, shrink: float) -> None:
        self._fill(max(shrink * ENTRY_RESERVE, LEAST_FRACTION))

    def settle(self, tolerance: float, floor: float) -> float:
        value = self.settle_each(tolerance)
        for _ in range(min(int(-2 * math.log(tolerance)), MOST_FILLINGS)):
            change = self._fill(LEAST_FRACTION)
            value = self.settle_each(tolerance)
            if change < tolerance:
                break
        return value

    def _fill(self, least: float) -> float:
        """Give each entry at least this fraction of the mean power. Returns the root mean square of the changes."""
        for entry in self.solvable:
            gain, elasticity = entry.station.power_response()
            entry.width = gain / elasticity
            entry.ground = entry.station.innermost_uplink().fraction * (1 / elasticity - 1)

        sums = self.sums
        level = math.inf
        for _ in range(MOST_FILLINGS):
            clear(sums, 2)
            for entry in self.solvable:
                if level * entry.width > entry.ground:
                    sums[0] += entry.ground
                    sums[1] += entry.width
            self.threads.all_reduce(sums, 2)
            lower = (self.count + sums[0]) / sums[1]
            if not lower < level:
                break
            level = lower

        clear(sums, 2)
        for entry in self.solvable:
            filled = level * entry.width - entry.ground
            entry.width = filled if least < filled < math.inf else least
            sums[0] += entry.width
        self.threads.all_reduce(sums, 1)
        scale = self.count / sums[0]
        sums[0] = 0.0
        for entry in self.solvable:
            uplink = entry.station.innermost_uplink()
            sums[0] += (scale * entry.width - uplink.fraction) ** 2
            uplink.fraction = scale * entry.width
        self.threads.all_reduce(sums, 1)
        return math.sqrt(sums[0] / self.count)
