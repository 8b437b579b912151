"""The best setting so far."""

import math
from typing import Self

import numpy as np

from ..algebra import assign
from ..entries import Entries
from ..runtime.records import Integers, Mutable, Part, Reals2
from ..sizes import Sizes


class Best(Part):
    value: Mutable[float] = -math.inf  # the log of the objective; -inf while there is none
    indices: Integers  # [N]
    states: Reals2  # of each entry's base station

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(indices=np.zeros(sizes.elements, np.int64), states=np.zeros((sizes.entries, sizes.state)))

    def offer(self, entries: Entries, indices: Integers, value: float) -> bool:
        """Keep these levels and the present powers, if they are the first or better. Say if so."""
        if not (value > self.value or self.value == -math.inf):
            return False
        self.value = value if value > -math.inf else -math.inf  # not a NaN
        assign(self.indices, indices)
        for entry in entries.solvable:
            entry.station.keep(self.states[entry.number])
        return True

    def restore(self, entries: Entries, indices: Integers) -> None:
        assign(indices, self.indices)
        for entry in entries.solvable:
            entry.station.restore(self.states[entry.number])
