"""The compiled solver: NumPy arrays in and out. Other packages use only these names."""

from collections.abc import Callable, Iterator
from pathlib import Path

from numpy import ndarray

from .sizes import BudgetShape
from .task import Answer, Batch, Nulling, Plan, SettingTree, Task


# Numba loads at the first call of any of these.
def solve_batch(batch: Batch, plan_for: Callable[[int], Plan], history: bool, threads: int) -> Answer:
    """The answers, with the axes [B, S] in front. `plan_for` takes the number of free elements."""
    from . import batches

    return batches.solve_batch(batch, plan_for, history, threads)


def compile_all() -> set[Path | None]:
    """Compile every part that is not cached yet. Returns the folders that hold them, and `None` if one could not."""
    from . import batches, compiling, sphere_decoder
    from .runtime.threads import cores

    return compiling.load_parts([*batches.PARTS, sphere_decoder.SphereDecoder], cores())


def decode(tree: SettingTree) -> Iterator[ndarray | None]:
    """The options of each setting in the tree that may meet the targets, and `None` every few milliseconds."""
    from . import sphere_decoder

    return sphere_decoder.decode(tree)
