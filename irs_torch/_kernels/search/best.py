"""The best setting so far."""

import math
from typing import Self

import numpy as np

from ..algebra import assign
from ..entries import Entries
from ..runtime.records import Integers, Mutable, Part
from ..sizes import Sizes
from ..station import Allocations


class Best(Part):
    value: Mutable[float] = -math.inf  # the log of the objective; -inf while there is none
    indices: Integers  # [N]
    allocations: Allocations

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(indices=np.zeros(sizes.elements, np.int64), allocations=Allocations.empty(sizes))

    def offer(self, entries: Entries, indices: Integers, value: float) -> bool:
        """Keep these levels and the present powers, if they are the first or better. Say if so."""
        if not (value > self.value or self.value == -math.inf):
            return False
        self.value = value if value > -math.inf else -math.inf  # not a NaN
        assign(self.indices, indices)
        for entry in entries.solvable:
            entry.station.keep(self.allocations, entry.number)
        return True

    def restore(self, entries: Entries, indices: Integers) -> None:
        assign(indices, self.indices)
        for entry in entries.solvable:
            entry.station.restore(self.allocations, entry.number)
