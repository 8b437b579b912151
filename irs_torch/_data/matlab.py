"""MATLAB files of versions 5 to 7.

SciPy reads the data. The headers are walked here, because SciPy cannot look into a struct without loading it.
"""

import functools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from .variables import Variable, numeric

COMPRESSED, COMPLEX_FLAG, LOGICAL_FLAG = 15, 0x800, 0x200
CELL, STRUCT, SINGLE, OPAQUE, NUMBERS = 1, 2, 7, 17, range(6, 16)
OTHER_KINDS = {
    CELL: "a cell array: join it with cat(3, c{:})",
    STRUCT: "a struct array",
    4: "text",
    5: "sparse: use full",
}
BLOCK = 2**20


class _Stream:
    """The bytes of one top-level element, inflated as they are needed."""

    def __init__(self, file: BinaryIO, order: str, compressed: bool) -> None:
        self.file, self.order, self.position = file, order, 0
        self.inflater = zlib.decompressobj() if compressed else None

    def read(self, count: int) -> bytes:
        if not 0 <= count <= BLOCK:
            raise ValueError("a header is malformed")
        data = b"" if self.inflater else self.file.read(count)
        while self.inflater and len(data) < count and not self.inflater.eof:
            source = self.inflater.unconsumed_tail or self.file.read(2**14)
            data += (more := self.inflater.decompress(source, count - len(data)))
            if not source and not more:
                break
        if len(data) < count:
            raise EOFError("it ends inside a variable")
        self.position += count
        return data

    def skip_to(self, position: int) -> None:
        while self.position < position:
            self.read(min(BLOCK, position - self.position))

    def tag(self) -> tuple[int, ...]:
        return struct.unpack(f"{self.order}II", self.read(8))

    def element(self) -> bytes:
        tag = self.read(8)
        kind, length = struct.unpack(f"{self.order}II", tag)
        return tag[4 : 4 + (kind >> 16)] if kind >> 16 else self.read(length + -length % 8)[:length]

    def integers(self) -> list[int]:
        return np.frombuffer(self.element(), f"{self.order}u4").tolist()


def matlab_variables(path: Path, limit: float) -> list[Variable]:
    @functools.cache
    def load(name: str) -> Any:
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]

    def read(name: str) -> np.ndarray:
        top, *fields = name.split(".")
        return functools.reduce(lambda value, field: value[field].item(), fields, load(top))

    variables, end = [], path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while (start := file.tell()) < end:
            kind, length = _Stream(file, order, False).tag()
            if start + 8 + length > end:
                raise EOFError("it ends inside a variable")
            file.seek(start + 8 if kind == COMPRESSED else start)
            stream, members, size = _Stream(file, order, kind == COMPRESSED), [], 0
            for member in _walk(stream, stream.tag()[1], None):
                members.append(member)
                if (size := size + member.size) > limit:
                    break
            variables += [
                member._replace(
                    size=size, loads_with=members[0].name, read=member.read and functools.partial(read, member.name)
                )
                for member in members
                if member.name and member.kind != "struct" and "{" not in member.name
            ]
            if size > limit and members[0].kind == "struct":
                variables.append(members[0]._replace(size=size))
            file.seek(start + 8 + length)
    return variables


def _walk(stream: _Stream, length: int, name: str | None) -> Iterator[Variable]:
    """The array whose tag was just read, then everything inside it."""
    if length == 0:
        return
    flags = stream.integers()[0]
    kind = flags & 0xFF
    shape = () if kind == OPAQUE else tuple(stream.integers())
    own_name = stream.element().decode("latin-1")
    name, count = name or own_name, math.prod(shape)
    if kind in NUMBERS and not flags & LOGICAL_FLAG:
        dtype = np.result_type(np.float32 if kind == SINGLE else np.float64, 1j if flags & COMPLEX_FLAG else 1)
        variable = numeric(name, shape, dtype, lambda: np.empty(0))  # the caller knows how to read it
        yield variable._replace(size=max(variable.size, length))
        return
    plain_struct = kind == STRUCT and count == 1
    size = 8 * count if kind in (CELL, STRUCT) else length
    yield Variable(name, shape, "struct" if plain_struct else OTHER_KINDS.get(kind, "not numbers"), size)
    fields = [""] if kind == CELL else _field_names(stream) if kind == STRUCT else []
    end = 0
    for index in range(count * len(fields)):
        stream.skip_to(end)
        length = stream.tag()[1]
        end = stream.position + length
        yield from _walk(stream, length, f"{name}.{fields[index]}" if plain_struct else f"{name}{{}}")


def _field_names(stream: _Stream) -> list[str]:
    width, names = stream.integers()[0], stream.element()
    return [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), max(width, 1))]
