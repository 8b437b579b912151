"""Keep machine code on disk, in one file for each part.

Numba's own cache would not do: it misses changes in other source files, is not read from a folder that cannot be
written, as in a container, and does not notice damage.
"""

import ast
import contextlib
import functools
import hashlib
import importlib.util
import marshal
import os
import sys
from pathlib import Path

import llvmlite
import numba
from numba.core.registry import cpu_target

from ..._atomic import replacing
from .compiler import MachineCode

DIGEST_BYTES = 32


def folders() -> list[Path]:
    """In the order in which they are tried."""
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, "irs_torch")]
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    return [Path(__file__).parent / "__pycache__", *([Path(home, "irs_torch")] if os.path.isabs(home) else [])]


def read(kind: type) -> tuple[list[MachineCode], Path] | None:
    """The code and its folder, or `None` if no file is whole and made for this part, source and processor."""
    name = _file_name(kind)
    for folder in folders():
        with contextlib.suppress(OSError):
            content = (folder / name).read_bytes()
            if content[:DIGEST_BYTES] == _digest(name, content[DIGEST_BYTES:]):
                return [*map(MachineCode._make, marshal.loads(content[DIGEST_BYTES:]))], folder
    return None


def write(kind: type, code: list[MachineCode]) -> Path | None:
    """Into the first folder that takes it, which is returned. A full disk costs the cache, not the answer."""
    name, content = _file_name(kind), marshal.dumps([*map(tuple, code)])
    for folder in folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).unlink(missing_ok=True)  # whatever is there could not be read
            with replacing(folder / name) as file:
                file.write(_digest(name, content) + content)
            return folder
    return None


def _digest(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


@functools.cache
def _file_name(kind: type) -> str:
    """It changes with all that the code depends on. Sibling forms and objectives are not among that."""
    for module in list(sys.modules):  # read now, or a later edit would pass for the code that was imported
        if module.startswith("irs_torch._kernels."):
            _source(module)
    modules, waiting = set(), [kind.__module__, MachineCode.__module__]
    while waiting:
        if (module := waiting.pop()) not in modules:
            modules.add(module)
            waiting += _imports(module)
    versions = sys.version_info[:2], numba.__version__, llvmlite.__version__
    settings = int(numba.config.OPT), numba.config.BOUNDSCHECK, cpu_target.target_context.codegen().magic_tuple()
    key = repr((kind.__module__, versions, settings)).encode() + b"".join(map(_source, sorted(modules)))
    return f"{kind.__name__}-{hashlib.sha256(key).hexdigest()[:16]}.bin"


@functools.cache
def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()


@functools.cache
def _imports(module: str) -> list[str]:
    """The modules of this library from which it takes names."""
    lines = [line for line in ast.parse(_source(module)).body if isinstance(line, ast.ImportFrom)]
    package = sys.modules[module].__package__
    names = [importlib.util.resolve_name("." * line.level + (line.module or ""), package) for line in lines]
    names += [f"{name}.{member.name}" for name, line in zip(names, lines, strict=True) for member in line.names]
    return [name for name in names if name.startswith("irs_torch.") and name in sys.modules]
