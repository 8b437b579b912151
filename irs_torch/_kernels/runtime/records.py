"""Classes that compiled code can use: `Record` holds data, and `Part` also has methods.

Each field is annotated with a type of number, one of the array types below, another record, or a `Stack`.
Compiled code may write into any array, but may assign only to a field that is `Mutable`. It allocates nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, Generic, NamedTuple, TypeVar, dataclass_transform

import numpy as np
from numpy import ndarray


class ArrayOf(NamedTuple):
    """A contiguous array."""

    dtype: type
    ndim: int


Flags = Annotated[ndarray, ArrayOf(np.bool_, 1)]
Integers = Annotated[ndarray, ArrayOf(np.int64, 1)]
Integers2 = Annotated[ndarray, ArrayOf(np.int64, 2)]
Unsigned = Annotated[ndarray, ArrayOf(np.uint32, 1)]
Singles = Annotated[ndarray, ArrayOf(np.float32, 1)]
Reals = Annotated[ndarray, ArrayOf(np.float64, 1)]
Reals2 = Annotated[ndarray, ArrayOf(np.float64, 2)]
Reals3 = Annotated[ndarray, ArrayOf(np.float64, 3)]
Complexes = Annotated[ndarray, ArrayOf(np.complex128, 1)]
Complexes2 = Annotated[ndarray, ArrayOf(np.complex128, 2)]
Complexes3 = Annotated[ndarray, ArrayOf(np.complex128, 3)]
Complexes4 = Annotated[ndarray, ArrayOf(np.complex128, 4)]
# The split complex matrices of `lanes`, in single and in double precision.
Matrix = Annotated[ndarray, ArrayOf(np.float32, 3)]
DoubleMatrix = Annotated[ndarray, ArrayOf(np.float64, 3)]
DoubleMatrices = Annotated[ndarray, ArrayOf(np.float64, 4)]

T = TypeVar("T")
Mutable = Annotated[T, "mutable"]
LATER: Any = None  # the default of a field that is set for each problem, and is empty or zero until then


@dataclass_transform(kw_only_default=True, eq_default=False)
class Record:
    """A dataclass, which compiled code takes by reference."""

    def __init_subclass__(cls) -> None:
        dataclass(cls, kw_only=True, eq=False)


class Part(Record):
    """A record whose methods are compiled, once, for the types that they are annotated with.

    Others call them through pointers. So a subclass can override a method, and no caller is compiled again.
    Class and static methods stay in Python.
    """


R = TypeVar("R", bound=Record)


class Stack(Generic[R]):
    """So many records of one class, given as one whose fields have one more axis in front.

    Where that axis has length 1, or a field is a plain number, they share it. Compiled code sees an array of records.
    """

    def __init__(self, record: R, count: int) -> None:
        self.record, self.count = record, count

    @staticmethod
    def room(count: int) -> Any:
        """For a stack that compiled code fills with the records of another."""
        return np.zeros(count, np.int64)

    if TYPE_CHECKING:

        def __len__(self) -> int: ...
        def __iter__(self) -> Iterator[R]: ...
        def __getitem__(self, at: Any) -> Any: ...
        def __setitem__(self, at: int, record: R) -> None: ...
