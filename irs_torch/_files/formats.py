"""Open files by what they hold, whatever they are called, as one set of variables. Nothing in them is ever run."""

import collections
import contextlib
import functools
import pickle
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
import torch

from .cells import cell_variables
from .checks import ChannelFileError, check_file, check_size
from .hdf5 import hdf5_variables
from .matlab import matlab_variables, version_4_header, version_4_variables
from .text import Table, checked_text
from .variables import Role, Variable, numeric

ARRAYS = ".npz, .npy, .mat (v4 to v7.3; in Octave, save -v7), HDF5 or .pt"
FORMATS = f"{ARRAYS}, and for logs and grids text such as .csv"
BINARY_SUFFIXES = ".npz", ".npy", ".mat", ".h5", ".hdf5", ".pt"
OLD_TORCH_MAGIC = (0x1950A86A20F9469CFC6C).to_bytes(10, "little")


@contextlib.contextmanager
def open_variables(paths: Sequence[Path], limit: float) -> Iterator[list[Variable]]:
    """The files' variables, which can be read while the block lasts.

    A bare array takes its file's stem as its name. A name that several files use gets that stem in front.
    """
    paths = list({path.resolve(): path for path in paths}.values())
    stems, variables = [path.stem for path in paths], []
    labels = [path.stem if stems.count(path.stem) == 1 else ".".join(path.parts).lstrip("/.") for path in paths]
    with contextlib.ExitStack() as stack:
        files = [_open(path, label, limit, stack) for path, label in zip(paths, labels, strict=True)]
        uses = collections.Counter(name for file in files for name in {variable.name for variable in file})
        for path, label, file in zip(paths, labels, files, strict=True):
            alone = sum(variable.role in (Role.PLAIN, Role.STACK) for variable in file) == 1
            for variable in file:
                qualified, whole = f"{label}.{variable.name}", alone and variable.role in (Role.PLAIN, Role.STACK)
                variables.append(
                    variable._replace(
                        name=qualified if uses[variable.name] > 1 else variable.name,
                        read=variable.read and _damage_reported(path)(variable.read),
                        raw=variable.raw and _damage_reported(path)(variable.raw),
                        place=(str(path), *variable.name.removeprefix(label if whole else "").split(".")[:-1]),
                        aliases=(qualified, label, str(path).strip("/").replace("/", ".")) if whole else (qualified,),
                        alone=whole,
                    )
                )
        yield variables


@contextlib.contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """The four libraries raise a dozen kinds of error for a damaged file."""
    try:
        yield
    except (ChannelFileError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise ChannelFileError(f"{path} is cut short or damaged: {reason}") from error


def _open(path: Path, label: str, limit: float, stack: contextlib.ExitStack) -> list[Variable]:
    check_file(path)
    with path.open("rb") as file:
        head = file.read(128)
    with _damage_reported(path):
        if head.startswith(b"PK"):
            return _archive_variables(path, label, stack.enter_context(zipfile.ZipFile(path)), limit)
        if head.startswith(b"\x93NUMPY"):
            return [_numpy_variable(label, lambda: path.open("rb"))]
        if head.startswith(b"\x80") and OLD_TORCH_MAGIC in head[:32]:
            check_size(str(path), path.stat().st_size, limit)
            return _torch_variables(path, label)
        if head.startswith((b"MATLAB 7.3", b"\x89HDF")) or h5py.is_hdf5(path):
            return hdf5_variables(stack.enter_context(h5py.File(path, "r")), head.startswith(b"MATLAB"))
        if version_4_header(head):
            return list(version_4_variables(path))
        if head[126:] in (b"IM", b"MI"):
            return matlab_variables(path, limit)
        if head.startswith(b"MATLAB"):
            raise EOFError("it ends inside its header")
        is_text = path.suffix.lower() not in BINARY_SUFFIXES and not head.startswith(b"# Created by Octave")
        if is_text:
            table = Table(path, checked_text(path, limit, f"a file of arrays: {ARRAYS}"))
            return [Variable(label, (), "text; for a log, add --patterns and --readings-dbm", table=table)]
    raise ChannelFileError(f"{path} is in none of the formats that can be read: {FORMATS}")


def _archive_variables(path: Path, label: str, archive: zipfile.ZipFile, limit: float) -> list[Variable]:
    names = archive.namelist()
    if any(name.endswith("/constants.pkl") for name in names):
        raise ChannelFileError(f"{path} holds TorchScript, which is never run. Save a dict of tensors")
    if any(name.endswith("/data.pkl") for name in names):
        check_size(str(path), sum(entry.file_size for entry in archive.infolist()), limit)
        return _torch_variables(path, label)
    if names and not any(name.endswith(".npy") for name in names):
        raise ChannelFileError(f"{path} is a zip archive, but in none of the formats that can be read: {FORMATS}")
    return [
        _numpy_variable(name.removesuffix(".npy").replace("/", "."), functools.partial(archive.open, name))
        for name in names
        if name.endswith(".npy")
    ]


def _numpy_variable(name: str, opened: Callable[[], IO[bytes]]) -> Variable:
    def read() -> np.ndarray:
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opened() as file:
        first_version = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    return numeric(name, shape, dtype, read)


def _torch_variables(path: Path, label: str) -> list[Variable]:
    try:
        with path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ChannelFileError(f"{path} holds pickled objects, which are never run. Save a dict of tensors") from None
    return list(_entries(content, "" if isinstance(content, Mapping) else label))


def _entries(value: Any, name: str) -> Iterator[Variable]:
    if isinstance(value, Mapping):
        for key, inner in value.items():
            yield from _entries(inner, f"{name}.{key}" if name else str(key))
    elif isinstance(value, list | tuple):
        yield from cell_variables(name, [len(value)], lambda at, own: _entries(value[at], own))
    elif isinstance(value, torch.Tensor) and value.layout == torch.strided:
        dtype = torch.bool if value.dtype == torch.bool else torch.promote_types(value.dtype, torch.float32)
        like = torch.empty(0, dtype=dtype).numpy()
        yield numeric(name, value.shape, like.dtype, lambda: value.to(dtype).numpy(force=True))
    elif isinstance(value, int | float | complex):
        yield numeric(name, (), np.asarray(value).dtype, functools.partial(np.array, value))
    elif value is not None:
        yield Variable(name, (), f"a {type(value).__name__}, not a dense tensor")
