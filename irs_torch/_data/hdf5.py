"""HDF5 files, among them MATLAB's version 7.3 and Octave's -hdf5, which store their axes in reverse."""

import math
from collections.abc import Iterator

import h5py
import numpy as np

from .variables import Variable, numeric

OUTSIDE = "a link, or data in another file, which is never followed"
COMPLEX_FIELDS = {("real", "imag"), ("re", "im"), ("r", "i")}


def hdf5_variables(group: h5py.Group, reverse: bool, prefix: str = "", above: tuple = ()) -> Iterator[Variable]:
    for key in group:
        name = f"{prefix}{key}"
        if not isinstance(group.get(key, getlink=True), h5py.HardLink):
            yield Variable(name, (), OUTSIDE)
            continue
        member = group[key]
        if isinstance(member, h5py.Dataset):
            yield _dataset(name, member, reverse or "MATLAB_class" in member.attrs)
        elif not isinstance(member, h5py.Group) or key.startswith("#") or member in (*above, group):
            continue
        elif _is_octave_variable(member):
            if isinstance(member["value"], h5py.Dataset):
                yield _dataset(name, member["value"], reverse=True)
            else:
                yield from hdf5_variables(member["value"], True, f"{name}.", (*above, group, member))
        elif "MATLAB_sparse" in member.attrs:
            yield Variable(name, (), "sparse: use full")
        else:
            yield from hdf5_variables(member, reverse, f"{name}.", (*above, group))


def _is_octave_variable(group: h5py.Group) -> bool:
    linked = all(isinstance(group.get(key, getlink=True), h5py.HardLink) for key in ("type", "value"))
    return linked and len(group) == 2 and getattr(group["type"], "dtype", np.dtype(int)).kind == "S"


def _dataset(name: str, dataset: h5py.Dataset, reverse: bool) -> Variable:
    if dataset.is_virtual or dataset.external:
        return Variable(name, (), OUTSIDE)
    if dataset.shape is None or "MATLAB_empty" in dataset.attrs or "OCTAVE_EMPTY_MATRIX" in dataset.attrs:
        return numeric(name, (0, 0), np.dtype(float), lambda: np.empty((0, 0)))
    shape, dtype, fields = dataset.shape[::-1] if reverse else dataset.shape, dataset.dtype, dataset.dtype.names
    if dtype.hasobject or dataset.attrs.get("MATLAB_class") in (b"char", b"logical"):
        return Variable(name, shape, "text, a cell array or references")
    paired = fields is not None and tuple(field.lower() for field in fields) in COMPLEX_FIELDS

    def read() -> np.ndarray:
        values = np.asarray(dataset[()])
        values = values[fields[0]] + 1j * values[fields[1]] if paired else values
        return values.T if reverse else values

    variable = numeric(name, shape, np.result_type(dtype[0], np.complex64) if paired else dtype, read)
    return variable._replace(size=max(variable.size, math.prod(dataset.chunks or ()) * dtype.itemsize))
