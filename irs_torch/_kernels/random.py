"""Random numbers, from the linear congruential generator of Knuth's MMIX."""

import numpy as np

from .runtime.jit import inlined
from .runtime.records import Mutable, Record


class Random(Record):
    state: Mutable[int] = 0


@inlined
def uniform(random: Random) -> float:
    """In [0, 1)."""
    state = np.uint64(random.state) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    random.state = np.int64(state)  # type: ignore[assignment]
    return np.int64(state >> np.uint64(11)) * 2.0**-53
