"""The arrays in a file of any format, known by their headers until they are read."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np


class ChannelFileError(ValueError):
    """A file cannot be read as channels. The message says why, and what to do."""


class Variable(NamedTuple):
    name: str  # with dots after its structs or groups
    shape: tuple[int, ...]  # as the tool that wrote it shows it
    kind: str  # "real", "complex", or what else it is
    size: int = 0  # the bytes that reading it would take
    read: Callable[[], np.ndarray] | None = None  # None for what is not an array of numbers
    loads_with: str = ""  # a struct that can only be read whole; `size` is then the struct's

    def __str__(self) -> str:
        return f"{self.name}  {list(self.shape)}  {self.kind}"


def numeric(name: str, shape: Sequence[int], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable:
    if dtype.kind not in "iufc":
        return Variable(
            name, tuple(shape), "pickled objects, which are never read" if dtype.hasobject else "not numbers"
        )
    size = math.prod(shape) * max(dtype.itemsize, 8)  # narrow types widen when they become complex
    return Variable(name, tuple(shape), "complex" if dtype.kind == "c" else "real", size, read)


def total_size(variables: Sequence[Variable]) -> int:
    return sum({variable.loads_with or variable.name: variable.size for variable in variables}.values())


def check_size(what: str, size: int, limit: float) -> None:
    if size > limit:
        raise ChannelFileError(
            f"{what} would take {size / 1e9:.3g} GB, over the limit of {limit / 1e9:g} GB. --max-gb raises the limit"
        )


def listing(variables: Sequence[Variable]) -> str:
    lines = [f"  {variable}" for variable in variables[:40]] + ["  ..."] * (len(variables) > 40)
    return "\n".join(["The file holds:", *lines]) if lines else "The file holds no variables."
