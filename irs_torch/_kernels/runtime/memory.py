"""How a record lies in memory: as words of 8 bytes, with an array in the form in which Numba holds one."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, get_origin

import numpy as np

from .records import ArrayOf, Part, Record, Stack

_NUMBERS = {float: np.float64, complex: np.complex128}
ARRAY_WORDS = "meminfo", "parent", "nitems", "itemsize", "data"  # and then the shape and strides
_DATA_WORD = ARRAY_WORDS.index("data")


class Field(NamedTuple):
    annotation: Any
    array: ArrayOf | None
    dtype: type
    mutable: bool
    offset: int  # in words
    words: int


def array_of(annotation: Any) -> ArrayOf | None:
    return next((note for note in getattr(annotation, "__metadata__", ()) if isinstance(note, ArrayOf)), None)


def bare(annotation: Any) -> Any:
    """Without what `Annotated` adds."""
    return annotation.__origin__ if hasattr(annotation, "__metadata__") else annotation


@functools.cache
def fields_of(kind: Any) -> dict[str, Field]:
    """A subclass's own come last, so that it can stand for its base. Word 0 points to a part's table of methods."""
    fields, offset = {}, 1
    for field in dataclasses.fields(kind):
        array = ArrayOf(np.int64, 1) if get_origin(bare(field.type)) is Stack else array_of(field.type)
        words = len(ARRAY_WORDS) + 2 * array.ndim if array else 2 if bare(field.type) is complex else 1
        mutable = "mutable" in getattr(field.type, "__metadata__", ())
        dtype = array.dtype if array else _NUMBERS.get(bare(field.type), np.int64)
        fields[field.name] = Field(field.type, array, dtype, mutable, offset, words)
        offset += words
    return fields


def own_methods(kind: type) -> dict[str, Callable[..., Any]]:
    """Those that this class defines or overrides."""
    members = vars(kind).items() if issubclass(kind, Part) else ()
    return {name: member for name, member in members if inspect.isfunction(member) and not name.startswith("__")}


@functools.cache
def methods_of(kind: type) -> dict[str, type]:
    """The class that defines each, in the order of the table. There too, a subclass's own come last."""
    return {name: owner for owner in reversed(kind.__mro__) for name in own_methods(owner)}


class Packed:
    """A record where compiled code can read it. Or a batch of them, given as one whose fields have that shape in front.

    Fields broadcast over the batch. `method_table` gives the address of a part's table.
    """

    def __init__(self, record: Record, method_table: Callable[[type], int], batch: tuple[int, ...] = ()) -> None:
        self.record: Any = record
        kind: type = type(record)
        self._fields, self._batch, self._parts = fields_of(kind), batch, dict[str, Packed]()
        self._words = np.zeros((*batch, 1 + sum(field.words for field in self._fields.values())), np.int64)
        self.address = self._words.ctypes.data
        self.addresses = np.arange(self.address, self.address + self._words.nbytes, 8 * self._words.shape[-1])
        self.addresses = self.addresses.reshape(batch)
        if isinstance(record, Part):
            self._words[..., 0] = method_table(kind)
        values = {name: value for name, value in vars(record).items() if value is not None}
        for name, value in values.items():
            if isinstance(value, Stack):
                self._parts[name] = Packed(value.record, method_table, (value.count,))
            elif isinstance(value, Record):
                self._parts[name] = Packed(value, method_table, batch)
        self.set(**values | {name: part.addresses for name, part in self._parts.items()})

    def part(self, *path: str) -> "Packed":
        """The record or stack in a field, or in a field of that."""
        return self._parts[path[0]].part(*path[1:]) if path else self

    def set(self, **values: Any) -> None:
        """Point fields to other arrays, or give them other numbers. The caller must keep the arrays alive."""
        for name, value in values.items():
            field = self._fields[name]
            words = self._words[..., field.offset : field.offset + field.words]
            if field.array is None:
                words.view(field.dtype)[..., 0] = value
                continue
            first = value[(0,) * len(self._batch)]
            if (first.dtype, first.ndim) != field.array or not first.flags.c_contiguous:
                raise TypeError(f"{type(self.record).__name__}.{name} must be {field.array}, not {first!r}")
            words[...] = 0, 0, first.size, first.itemsize, first.ctypes.data, *first.shape, *first.strides
            for axis, length in enumerate(value.shape[: len(self._batch)]):
                if length > 1:
                    words[..., _DATA_WORD].swapaxes(axis, -1)[...] += value.strides[axis] * np.arange(length)
