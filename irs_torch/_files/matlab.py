"""MATLAB files of versions 4 to 7.

SciPy reads the data. The headers are walked here, because SciPy cannot look into a struct without loading it.
"""

import functools
import math
import struct
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io

from .cells import MOST_CELLS, cell_variables
from .variables import TEXT, TOO_LARGE, Variable, numeric

COMPRESSED, COMPLEX_FLAG, LOGICAL_FLAG = 15, 0x800, 0x200
CELL, STRUCT, SINGLE, OPAQUE, NUMBERS = 1, 2, 7, 17, range(6, 16)
CHARACTERS = 4
OTHER_KINDS = {CHARACTERS: TEXT, 5: "sparse: use full"}
V4_WIDTHS = 8, 4, 4, 2, 2, 1  # the bytes of a number, by the tens digit of a variable's type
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
    """Of a file of version 5, 6 or 7."""
    variables, end = [], path.stat().st_size
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while (start := file.tell()) < end:
            kind, length = _Stream(file, order, False).tag()
            if start + 8 + length > end:
                raise EOFError("it ends inside a variable")
            file.seek(start + 8 if kind == COMPRESSED else start)
            walk = _Walk(_Stream(file, order, kind == COMPRESSED), path, limit)
            members = list(walk.array(walk.stream.tag()[1]))
            if walk.size > limit and walk.nested:
                members = [Variable(walk.name, (), TOO_LARGE)]
            variables += [one._replace(size=walk.size, loads_with=walk.name) for one in members if walk.name]
            file.seek(start + 8 + length)
    return variables


def version_4_header(head: bytes) -> tuple[int, ...] | None:
    """A variable's (type, rows, columns, complex, length of its name), if these bytes can be that."""
    for order, machine in (("<", 0), (">", 1)) if len(head) >= 20 else ():
        kind, rows, columns, imaginary, length = header = struct.unpack(f"{order}5I", head[:20])
        known = kind // 100 == 10 * machine and kind // 10 % 10 < len(V4_WIDTHS) and kind % 10 < 3
        if known and max(rows, columns) < 2**31 and imaginary < 2 and 1 < length < 256:
            return header
    return None


def version_4_variables(path: Path) -> Iterator[Variable]:
    end = path.stat().st_size
    with path.open("rb") as file:
        while file.tell() < end:
            if (header := version_4_header(file.read(20))) is None:
                raise ValueError("a header is malformed")
            kind, rows, columns, imaginary, length = header
            name = file.read(length).rstrip(b"\0").decode("latin-1")
            if file.seek(rows * columns * (1 + imaginary) * V4_WIDTHS[kind // 10 % 10], 1) > end:
                raise EOFError("it ends inside a variable")
            if kind % 10:
                yield Variable(name, (rows, columns), OTHER_KINDS[3 + kind % 10])
            else:
                yield numeric(name, (rows, columns), np.dtype(complex if imaginary else float), _loader(path, name))


def _loader(path: Path, name: str) -> Callable[[], Any]:
    return functools.cache(lambda: scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name])


class _Walk:
    """Through one top-level variable. It stops where the sizes pass the `limit`."""

    def __init__(self, stream: _Stream, path: Path, limit: float) -> None:
        self.stream, self.path, self.limit = stream, path, limit
        self.name, self.size, self.nested = "", 0, False

    def array(self, length: int, name: str = "", read: Callable[[], Any] | None = None) -> Iterator[Variable]:
        """The variables in the array whose tag was just read."""
        if length == 0:
            yield numeric(name, (0, 0), np.dtype(float), lambda: np.empty((0, 0)))
            return
        flags = self.stream.integers()[0]
        kind = flags & 0xFF
        shape = () if kind == OPAQUE else tuple(self.stream.integers())
        own_name = self.stream.element().decode("latin-1")
        if read is None:
            self.name = name = own_name
            read = _loader(self.path, name)
        if kind in (CELL, STRUCT):
            # Too many cells are not walked, but SciPy would load them with the struct around them.
            self.size += 8 * math.prod(shape) + length * (math.prod(shape) > MOST_CELLS)
            self.nested = True
            yield from self._container(name, shape, _field_names(self.stream) if kind == STRUCT else None, read)
            return
        dtype = np.result_type(np.float32 if kind == SINGLE else np.float64, 1j if flags & COMPLEX_FLAG else 1)
        variable = numeric(name, shape, np.dtype(bool) if flags & LOGICAL_FLAG else dtype, read)
        if kind not in NUMBERS:
            variable = Variable(
                name, shape, OTHER_KINDS.get(kind, "not numbers"), raw=read if kind == CHARACTERS else None
            )
        self.size += max(variable.size, length)
        yield variable

    def _container(
        self, name: str, shape: tuple[int, ...], fields: list[str] | None, read: Callable[[], Any]
    ) -> Iterator[Variable]:
        end = 0

        def part(at: int, field: str | None) -> Any:
            whole = read() if field is None else read()[field]
            return whole[np.unravel_index(at, shape, order="F")]

        def member(at: int, own: str) -> Iterator[Variable]:
            nonlocal end
            for field in [None] if fields is None else fields:
                if self.size <= self.limit:
                    self.stream.skip_to(end)
                    length = self.stream.tag()[1]
                    end = self.stream.position + length
                    full = own if field is None else f"{own}.{field}"
                    yield from self.array(length, full, functools.partial(part, at, field))

        if fields is not None and math.prod(shape) == 1:
            return member(0, name)
        return cell_variables(name, shape, member, "{}" if fields is None else "()")


def _field_names(stream: _Stream) -> list[str]:
    width, names = stream.integers()[0], stream.element()
    return [names[at : at + width].split(b"\0")[0].decode("latin-1") for at in range(0, len(names), max(width, 1))]
