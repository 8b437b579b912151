"""The search's random numbers, from the linear congruential generator of Knuth's MMIX."""

import numpy as np

from ..runtime.records import Mutable, Part


class Random(Part):
    state: Mutable[int] = 0

    def uniform(self) -> float:
        """In [0, 1)."""
        state = np.uint64(self.state) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        self.state = np.int64(state)  # type: ignore[assignment]
        return np.int64(state >> np.uint64(11)) * 2.0**-53
