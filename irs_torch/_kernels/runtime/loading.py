"""Get the code of parts into this process, from the cache or the compiler, and call it."""

import ctypes
import dataclasses
import functools
import math
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, get_args

import numba
import numpy as np
from llvmlite import binding
from numpy import ndarray

from . import cache
from .compiler import MachineCode, compile_part, implemented_methods
from .guard import check_numba
from .memory import Packed, bare, methods_of
from .records import Record

SECONDS_PER_METHOD = 0.1  # to compile, on a desktop of today


class _Loaded(NamedTuple):
    engine: Any  # owns the code
    addresses: dict[str, int]
    folder: Path | None  # of its cache file


_loaded: dict[type, _Loaded] = {}
_tables: dict[type, ndarray] = {}
_lock = threading.Lock()


def load(kinds: Iterable[type]) -> set[Path | None]:
    """Make these parts ready, with their bases and the parts in their fields. Returns where they are cached."""
    if numba.config.DISABLE_JIT:
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but the solver uses vector instructions and cannot run as plain Python. "
            "Unset it, or use what runs in torch: a ConvexHullGDA layer, or method 'paper' or 'riemannian'"
        )
    check_numba()
    needed = _with_dependencies(tuple(kinds))
    if not all(kind in _loaded for kind in needed):
        with _lock:
            _load_missing([kind for kind in needed if kind not in _loaded])
    return {_loaded[kind].folder for kind in needed}


def _load_missing(kinds: list[type]) -> None:
    if methods := sum(len(implemented_methods(kind)) for kind in kinds if not cache.read(kind)):
        seconds = math.ceil(methods * SECONDS_PER_METHOD)
        seconds += -seconds % 5 if seconds > 5 else 0
        _tell(f"compiling for this machine, which takes about {seconds} s; later runs reuse it.")
    for kind in kinds:
        if cached := cache.read(kind):  # another process may have stored it meanwhile
            _loaded[kind] = _link(*cached)
        else:
            code = compile_part(kind)
            _loaded[kind] = _link(code, cache.write(kind, code))
    if any(_loaded[kind].folder is None for kind in kinds):
        _tell(f"cannot write to {cache.folders()[-1]}; set NUMBA_CACHE_DIR to a writable folder to keep the code.")


def _tell(message: str) -> None:
    print(f"irs_torch: {message}", file=sys.stderr, flush=True)


@functools.cache
def _with_dependencies(kinds: tuple[type, ...]) -> list[type]:
    def walk(annotation: Any) -> Iterator[type]:
        kind: Any = next(iter(get_args(bare(annotation))), bare(annotation))  # of a stack, its members'
        if isinstance(kind, type) and issubclass(kind, Record):
            yield from filter(implemented_methods, kind.__mro__)
            for field in dataclasses.fields(kind):  # type: ignore[arg-type]
                yield from walk(field.type)

    return list(dict.fromkeys(found for kind in kinds for found in walk(kind)))


def _link(code: list[MachineCode], folder: Path | None) -> _Loaded:
    """Each part has an engine of its own. Numba's names are unique only in the process that made them."""
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine(jit=True)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    for method in code:
        engine.add_object_file(binding.ObjectFileRef.from_data(method.object_file))
    engine.finalize_object()
    return _Loaded(engine, {method.method: engine.get_function_address(method.symbol) for method in code}, folder)


def _method_table(kind: type) -> int:
    if kind not in _tables:
        owners = methods_of(kind)
        if missing := [name for name, owner in owners.items() if name not in implemented_methods(owner)]:
            raise TypeError(f"{kind.__name__} must define {', '.join(missing)}")
        load([kind])
        _tables.setdefault(kind, np.array([_loaded[owner].addresses[name] for name, owner in owners.items()], np.int64))
    return _tables[kind].ctypes.data


def pack(record: Record, batch: tuple[int, ...] = ()) -> Packed:
    return Packed(record, _method_table, batch)


@functools.cache
def entry_point(kind: type, method: str) -> Callable[..., int]:
    """A method that takes the addresses of packed records, and returns an `int` or nothing. It releases the GIL."""
    pointers = 2 + getattr(kind, method).__code__.co_argcount  # Numba's first two are for the result and the exception
    function = ctypes.CFUNCTYPE(ctypes.c_int, *[ctypes.c_void_p] * pointers)(_loaded[kind].addresses[method])

    def call(*addresses: int) -> int:
        result, exception = ctypes.c_int64(), ctypes.c_void_p()
        if function(ctypes.byref(result), ctypes.byref(exception), *addresses) > 0:
            raise IndexError(f"{kind.__name__}.{method} failed a check of NUMBA_BOUNDSCHECK")
        return result.value

    return call
