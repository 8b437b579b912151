"""HDF5 files, among them MATLAB's version 7.3 and Octave's -hdf5, which store their axes in reverse."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from .cells import MOST_CELLS, cell_variables
from .variables import Role, Variable, numeric

OUTSIDE = "a link, or data in another file, which is never followed"
COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}
BOOKKEEPING = ("MATLAB_", "OCTAVE_", "Python.", "H5PATH", "DIMENSION_", "REFERENCE_LIST", "CLASS", "_")
MOST_OBJECTS = 10 * MOST_CELLS  # an object can be reached by many ways, so a small file can list very many


def hdf5_variables(file: h5py.File, reverse: bool) -> list[Variable]:
    return list(_Walk().group(file, "", reverse))


class _Walk:
    def __init__(self) -> None:
        self.above: list[Any] = []
        self.visits = 0

    def group(self, group: h5py.Group, prefix: str, reverse: bool) -> Iterator[Variable]:
        for key in group:
            if not key.startswith("#"):
                yield from self.member(group, key, prefix + key, reverse)
        yield from _attributes(group, prefix)

    def member(self, group: h5py.Group, key: Any, name: str, reverse: bool) -> Iterator[Variable]:
        """`key` is a name in the group, or a reference."""
        self.visits += 1
        if self.visits > MOST_OBJECTS:
            raise ValueError(f"it lists over {MOST_OBJECTS} objects")
        if isinstance(key, str) and not isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield Variable(name, (), OUTSIDE)
        elif key and (member := group[key]) not in self.above:
            self.above.append(member)
            yield from self.contents(member, name, reverse or "MATLAB_class" in member.attrs)
            self.above.pop()

    def contents(self, member: Any, name: str, reverse: bool) -> Iterator[Variable]:
        if isinstance(member, h5py.Dataset):
            if _holds_references(member) and reverse:
                yield from self.cells(name, [member], [""], "{}")
            else:
                yield _dataset(name, member, reverse)
                yield from _attributes(member, f"{name}.")
        elif not isinstance(member, h5py.Group):
            return
        elif _is_octave_variable(member):
            yield from self.octave(member, name)
        elif "MATLAB_sparse" in member.attrs:
            yield Variable(name, (), "sparse: use full")
        elif reverse and _is_struct_array(member):
            yield from self.cells(name, list(member.values()), [f".{field}" for field in member], "()")
        else:
            yield from self.group(member, f"{name}.", reverse)

    def cells(self, name: str, tables: list[h5py.Dataset], suffixes: list[str], brackets: str) -> Iterator[Variable]:
        """MATLAB keeps a table of references for a cell array, and one for each field of a struct array."""
        references = functools.cache(lambda: [table[()].ravel() for table in tables])

        def member(at: int, own: str) -> Iterator[Variable]:
            for column, suffix in zip(references(), suffixes, strict=True):
                yield from self.member(tables[0].parent, column[at], own + suffix, True)

        return cell_variables(name, tables[0].shape[::-1], member, brackets)

    def octave(self, variable: h5py.Group, name: str) -> Iterator[Variable]:
        kind, value = variable["type"][()], variable["value"]
        if kind == b"cell" and isinstance(value, h5py.Group):
            yield from cell_variables(name, _grid(value), functools.partial(self.octave_cell, value))
        elif kind == b"struct" and len(value):  # an array of structs, with a cell array for each field
            fields = {f".{field}": _inside(_inside(value, field), "value") for field in value}

            def member(at: int, own: str) -> Iterator[Variable]:
                for suffix, cells in fields.items():
                    yield from self.octave_cell(cells, at, own + suffix)

            yield from cell_variables(name, _grid(next(iter(fields.values()))), member, "()")
        elif kind in (b"string", b"sq_string", b"bool", b"bool matrix", b"range", b"double_range"):
            yield Variable(name, (), f"Octave's {kind.decode()}")
        else:
            yield from self.member(variable, "value", name, True)

    def octave_cell(self, cells: h5py.Group, at: int, name: str) -> Iterator[Variable]:
        return self.member(cells, f"_{at:0{len(str(len(cells) - 1))}}", name, True)


def _inside(group: h5py.Group, key: str) -> Any:
    if not isinstance(group.get(key, getlink=True), h5py.HardLink):
        raise ValueError(f"{key} is {OUTSIDE}")
    return group[key]


def _grid(cells: h5py.Group) -> list[int]:
    return _dataset("dims", _inside(cells, "dims"), False).values().tolist()[::-1]


def _holds_references(dataset: Any) -> bool:
    inside = isinstance(dataset, h5py.Dataset) and not (dataset.is_virtual or dataset.external)
    return inside and h5py.check_ref_dtype(dataset.dtype) is h5py.Reference


def _is_struct_array(group: h5py.Group) -> bool:
    linked = len(group) > 0 and all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in group)
    return linked and all(_holds_references(field) and "MATLAB_class" not in field.attrs for field in group.values())


def _is_octave_variable(group: h5py.Group) -> bool:
    linked = all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in ("type", "value"))
    return linked and len(group) == 2 and getattr(group["type"], "dtype", np.dtype(int)).kind == "S"


def _attributes(owner: Any, prefix: str) -> Iterator[Variable]:
    for key in owner.attrs:
        if not key.startswith(BOOKKEEPING) and not (
            isinstance(owner, h5py.Group) and owner.id.links.exists(key.encode())
        ):
            header = owner.attrs.get_id(key)
            read = functools.partial(lambda key: np.asarray(owner.attrs[key]), key)
            dtype = np.dtype(str) if header.dtype.hasobject or header.shape is None else header.dtype
            variable = numeric(prefix + key, header.shape or (), dtype, read)
            yield variable._replace(role=Role.ATTRIBUTE, unit=_unit(owner, f"{key}_"))


def _unit(owner: Any, prefix: str = "") -> str:
    names = f"{prefix}unit".lower(), f"{prefix}units".lower()
    unit = next((owner.attrs[key] for key in owner.attrs if key.lower() in names), "")
    return unit.decode("latin-1") if isinstance(unit, bytes) else str(unit)


def _dataset(name: str, dataset: h5py.Dataset, reverse: bool) -> Variable:
    if dataset.is_virtual or dataset.external:
        return Variable(name, (), OUTSIDE)
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs or "OCTAVE_EMPTY_MATRIX" in dataset.attrs:
        return numeric(name, (0, 0), np.dtype(float), lambda: np.empty((0, 0)))
    shape, dtype, fields = dataset.shape[::-1] if reverse else dataset.shape, dataset.dtype, dataset.dtype.names
    if dtype.hasobject and h5py.check_string_dtype(dtype) is None:
        return Variable(name, shape, "references")
    paired = fields is not None and tuple(field.lower() for field in fields) in COMPLEX_FIELDS

    def read() -> np.ndarray:
        values = np.asarray(dataset[()])
        values = values[fields[0]] + 1j * values[fields[1]] if paired else values
        return values.T if reverse else values

    def strings() -> np.ndarray:
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(read())])

    kinds = {b"char": np.dtype(str), b"logical": np.dtype(bool)}
    kind = kinds.get(dataset.attrs.get("MATLAB_class"), np.dtype(bytes) if dtype.hasobject else dtype)
    variable = numeric(
        name, shape, np.result_type(dtype[0], np.complex64) if paired else kind, strings if kind.kind == "U" else read
    )
    size = max(variable.size, math.prod(dataset.chunks or ()) * dtype.itemsize)
    return variable._replace(size=size, unit=_unit(dataset))
