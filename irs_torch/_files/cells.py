"""Cell arrays, struct arrays and lists. Each member has a name, and members of one shape also stack."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from .variables import TEXT, Role, Variable, short, total_size

MOST_CELLS = 100_000  # each has its own header to read


def cell_variables(
    name: str, grid: Sequence[int], member: Callable[[int, str], Iterable[Variable]], brackets: str = "{}"
) -> Iterator[Variable]:
    """The variables of an array of members, such as `links{1}`, `runs(2).direct`, and the stack `runs.direct`.

    `member(k, its_name)` gives those of the k-th, counted in MATLAB's order.
    """
    count, sides = math.prod(grid), tuple(size for size in grid if size != 1)
    if not 0 < count <= MOST_CELLS:
        yield Variable(name, tuple(grid), f"over {MOST_CELLS} cells: join them with cat" if count else "an empty cell")
        return
    columns: dict[str, list[Variable]] = {}  # by what follows the member's name
    for at in range(count):
        index = ",".join(str(one + 1) for one in np.unravel_index(at, sides or (1,), order="F"))
        own = f"{name}{brackets[0]}{index}{brackets[1]}"
        for variable in member(at, own):
            columns.setdefault(variable.name.removeprefix(own), []).append(variable)
    for suffix, column in columns.items():
        stackable = len(column) == count and all(one.read and one.shape == column[0].shape for one in column)
        if column[0].role is Role.PART or suffix.startswith("{"):
            yield from column
        elif len(column) == count and all(one.kind == TEXT and one.raw for one in column):
            yield Variable(name + suffix, sides, TEXT, total_size(column), raw=functools.partial(_strings, column))
        elif stackable:
            yield _stack(name + suffix, sides, column)
            yield from (one._replace(role=Role.PART) for one in column)
        else:
            yield Variable(name + suffix, tuple(grid), f"cells that differ: name one, as {short(column[0].name)}")
            yield from column


def _stack(name: str, sides: tuple[int, ...], members: list[Variable]) -> Variable:
    """The cells' axes come first. A member that is a vector has one axis, whether it is a row or a column."""
    own = members[0].extents if len(members[0].extents) < 2 else members[0].shape
    kind = "complex" if any(member.kind == "complex" for member in members) else "real"
    read = functools.partial(_stacked, members, sides, own)
    of_columns = members[0].of_columns or (len(own) == 1 and members[0].shape == (*own, 1))
    return Variable(name, sides + own, kind, total_size(members), read, role=Role.STACK, of_columns=of_columns)


def _stacked(members: list[Variable], sides: tuple[int, ...], own: tuple[int, ...]) -> np.ndarray:
    return np.stack([member.values().reshape(own) for member in members]).reshape(sides + own, order="F")


def _strings(members: list[Variable]) -> np.ndarray:
    return np.array(["".join(map(str, member.raw().ravel())) for member in members if member.raw])
