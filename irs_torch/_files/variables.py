"""The arrays in a file of any format, known by their headers until they are read."""

import enum
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .checks import ChannelFileError
from .text import Table

TOO_LARGE, LOGICAL, TEXT = "too large to look into", "true or false", "text"


class Role(enum.Enum):
    PLAIN = enum.auto()
    STACK = enum.auto()  # cells of one shape, as one array
    PART = enum.auto()  # of a stack
    ATTRIBUTE = enum.auto()


class Variable(NamedTuple):
    name: str  # with dots after its structs or groups
    shape: tuple[int, ...]  # as the tool that wrote it shows it
    kind: str  # "real", "complex", or what else it is
    size: int = 0  # the bytes that reading it would take
    read: Callable[[], np.ndarray] | None = None  # None for what is not an array of numbers
    loads_with: str = ""  # a struct that can only be read whole; `size` is then the struct's
    role: Role = Role.PLAIN
    unit: str = ""  # where the file states one
    place: tuple[str, ...] = ()  # its file, then the structs around it
    aliases: tuple[str, ...] = ()  # further names, from that of its file
    alone: bool = False  # in its file, whose name then says more than its own
    flags: str = ""  # where it stands for several variables, those that name them
    raw: Callable[[], np.ndarray] | None = None  # reads text, or true and false, which only patterns and grids may be
    table: Table | None = None  # if it stands for a file of text
    of_columns: bool = False  # whether it stacks cells that each hold a column

    @property
    def leaf(self) -> str:
        return self.name.rpartition(".")[2].lower()

    @property
    def extents(self) -> tuple[int, ...]:
        """The shape without its axes of size 1."""
        return tuple(size for size in self.shape if size != 1)

    def values(self) -> np.ndarray:
        if self.read is None:
            raise ChannelFileError(f"{short(self.name)} is not an array of numbers, but {self.kind}.")
        return self.read()

    def __str__(self) -> str:
        return f"{short(self.name)}  {list(self.shape)}  {self.kind}"


def numeric(name: str, shape: Sequence[int], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable:
    size = math.prod(shape) * max(dtype.itemsize, 8)  # narrow types widen when they become complex
    if dtype.kind in "bUS":
        return Variable(name, tuple(shape), LOGICAL if dtype.kind == "b" else TEXT, size, raw=read)
    if dtype.kind not in "iufc":
        return Variable(
            name, tuple(shape), "pickled objects, which are never read" if dtype.hasobject else "not numbers"
        )
    return Variable(name, tuple(shape), "complex" if dtype.kind == "c" else "real", size, read)


def total_size(variables: Sequence[Variable]) -> int:
    return sum({(one.place[:1], one.loads_with or one.name): one.size for one in variables}.values())


def short(name: str) -> str:
    """A name as a message may show it."""
    name = name if name.isprintable() else repr(name)
    return name if len(name) <= 60 else f"{name[:28]}...{name[-29:]}"


def some(variables: Sequence[Variable], most: int = 6) -> str:
    names = [short(variable.name) for variable in variables[:most]]
    names += [f"{len(variables) - most} more"] * (len(variables) > most)
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def listing(variables: Sequence[Variable], most: int = 12) -> str:
    """What the files hold, with the likeliest links first."""
    ranked = sorted(variables, key=lambda one: (one.role is Role.PART, one.kind != "complex", len(one.extents) < 2))
    lines = [f"  {variable}" for variable in ranked[:most]] + [f"  and {len(ranked) - most} more"] * (
        len(ranked) > most
    )
    return "\n".join(["The variables are:", *lines]) if lines else "There are no variables."
