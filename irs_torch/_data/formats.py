"""Open a file by what it holds, whatever it is called. Nothing in it is ever run."""

import contextlib
import functools
import pickle
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import torch

from .hdf5 import hdf5_variables
from .matlab import matlab_variables
from .variables import ChannelFileError, Variable, check_size, numeric

FORMATS = ".npz, .mat (v5 to v7.3; in Octave, save -v7), HDF5 and .pt"


@contextlib.contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """The four libraries raise a dozen kinds of error for a damaged file."""
    try:
        yield
    except (ChannelFileError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).strip().split("\n")[0][:200] or type(error).__name__
        raise ChannelFileError(f"{path} is cut short or damaged: {reason}") from error


@contextlib.contextmanager
def open_variables(path: Path, limit: float) -> Iterator[list[Variable]]:
    """The file's variables, which can be read while the block lasts."""
    if not path.is_file():
        raise FileNotFoundError(f"{path} is a folder, not a file" if path.is_dir() else f"there is no file at {path}")
    with path.open("rb") as file:
        head = file.read(128)
    if not head:
        raise ChannelFileError(f"{path} is empty")
    with contextlib.ExitStack() as files:
        with damage_reported(path):
            if head.startswith(b"PK"):
                variables = _archive_variables(path, files.enter_context(zipfile.ZipFile(path)), limit)
            elif head.startswith((b"MATLAB 7.3", b"\x89HDF")) or h5py.is_hdf5(path):
                variables = list(hdf5_variables(files.enter_context(h5py.File(path, "r")), head.startswith(b"MATLAB")))
            elif head[126:] in (b"IM", b"MI"):
                variables = matlab_variables(path, limit)
            elif head.startswith(b"MATLAB"):
                raise EOFError("it ends inside its header")
            else:
                raise ChannelFileError(f"{path} is in none of the formats that can be read: {FORMATS}")
        yield variables


def _archive_variables(path: Path, archive: zipfile.ZipFile, limit: float) -> list[Variable]:
    names = archive.namelist()
    if any(name.endswith("/data.pkl") for name in names):
        check_size(str(path), sum(entry.file_size for entry in archive.infolist()), limit)
        return _torch_variables(path, names)
    if names and not any(name.endswith(".npy") for name in names):
        raise ChannelFileError(f"{path} is a zip archive, but in none of the formats that can be read: {FORMATS}")
    return [_numpy_variable(archive, name) for name in names if name.endswith(".npy")]


def _numpy_variable(archive: zipfile.ZipFile, name: str) -> Variable:
    def read() -> np.ndarray:
        with archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with archive.open(name) as file:
        first_version = np.lib.format.read_magic(file) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
    return numeric(name.removesuffix(".npy").replace("/", "."), shape, dtype, read)


def _torch_variables(path: Path, names: list[str]) -> list[Variable]:
    try:
        if any(name.endswith("/constants.pkl") for name in names):  # TorchScript
            raise pickle.UnpicklingError
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
            content = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise ChannelFileError(f"{path} holds pickled objects, which are never run. Save a dict of tensors") from None
    if not isinstance(content, Mapping):
        raise ChannelFileError(f"{path} holds one {type(content).__name__} without a name. Save a dict of tensors")
    return list(_entries(content, ""))


def _entries(content: Mapping[Any, Any], prefix: str) -> Iterator[Variable]:
    def read(tensor: torch.Tensor, dtype: torch.dtype) -> np.ndarray:
        return tensor.to(dtype).numpy(force=True)

    for key, value in content.items():
        name = f"{prefix}{key}"
        if isinstance(value, Mapping):
            yield from _entries(value, f"{name}.")
        elif isinstance(value, torch.Tensor) and value.layout == torch.strided:
            dtype = torch.promote_types(value.dtype, torch.float32)
            yield numeric(
                name, value.shape, torch.empty(0, dtype=dtype).numpy().dtype, functools.partial(read, value, dtype)
            )
        elif isinstance(value, int | float):
            yield numeric(name, (), np.dtype(float), functools.partial(np.array, float(value)))
        elif value is not None:
            yield Variable(name, (), f"a {type(value).__name__}, not a dense tensor")
