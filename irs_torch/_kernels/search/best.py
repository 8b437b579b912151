"""The best setting so far."""

import math
from typing import Self

import numpy as np

from ..algebra import assign, assign_rows
from ..entries import Entries
from ..runtime.records import Complexes3, Integers, Mutable, Part, Reals2
from ..sizes import Sizes


class Best(Part):
    value: Mutable[float] = -math.inf  # the log of the objective; -inf while there is none
    indices: Integers  # [N]
    power: Reals2  # q of each entry, [S, U L]
    combiners: Complexes3  # if users have several antennas, [S, U L, R]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(
            indices=np.zeros(sizes.elements, np.int64),
            power=np.zeros((sizes.entries, sizes.all_streams)),
            combiners=np.zeros((sizes.entries, sizes.all_streams, sizes.user_antennas), complex),
        )

    def offer(self, entries: Entries, indices: Integers, value: float) -> bool:
        """Keep these levels and the present powers, if they are the first or better. Say if so."""
        if not (value > self.value or self.value == -math.inf):
            return False
        self.value = value if value > -math.inf else -math.inf  # not a NaN
        assign(self.indices, indices)
        for entry in entries.solvable:
            assign(self.power[entry.number], entry.uplink.power)
            if entry.uplink.combined:
                assign_rows(self.combiners[entry.number], entry.uplink.combiners.vectors)
        return True

    def restore(self, entries: Entries, indices: Integers) -> None:
        assign(indices, self.indices)
        for entry in entries.solvable:
            assign(entry.uplink.power, self.power[entry.number])
            if entry.uplink.combined:
                assign_rows(entry.uplink.combiners.vectors, self.combiners[entry.number])
