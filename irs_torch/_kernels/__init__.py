"""The compiled solver: NumPy arrays in and out. Other packages use only these names."""

from collections.abc import Callable
from pathlib import Path

from .sizes import BudgetShape
from .task import Answer, Batch, Nulling, Plan, Task


# Numba loads at the first call of either.
def solve_batch(batch: Batch, plan_for: Callable[[int], Plan], history: bool, threads: int) -> Answer:
    """The answers, with the axes [B, S] in front. `plan_for` takes the number of free elements."""
    from . import batches

    return batches.solve_batch(batch, plan_for, history, threads)


def compile_all() -> set[Path | None]:
    """Compile every part that is not cached yet. Returns the folders that hold them, and `None` if one could not."""
    from . import batches

    return batches.compile_all()
