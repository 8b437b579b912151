"""How the kernel and its routines are compiled and cached."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from .shortcuts import accepted, pipeline

# NaN keeps its meaning. Nothing is allocated, so reference counts (`_nrt`) would only cost time.
OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "arcp", "nsz"}}
OPTIONS |= accepted(_nrt=False, no_cfunc_wrapper=True, no_rewrites=True)
_INNER = OPTIONS | accepted(no_cpython_wrapper=True) | pipeline(entry=False)

routine = register_jitable(**_INNER)
inlined = register_jitable(**_INNER, forceinline=True)


def implements(generic: Callable[..., Any], kind: type) -> Callable[[Callable[..., Any]], Any]:
    """Use the decorated function for `generic` where the first argument is the named tuple `kind`, or inherits it."""

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        _versions(generic)[kind] = function
        return function

    return register


@functools.cache
def _versions(generic: Callable[..., Any]) -> dict[type, Callable[..., Any]]:
    versions: dict[type, Callable[..., Any]] = {}

    def choose(first: Any, *_: Any) -> Any:
        return next(versions[kind] for kind in first.instance_class.__mro__ if kind in versions)

    overload(generic, jit_options=_INNER, strict=False)(choose)
    return versions


class Kernel(event.Listener):
    """An entry point from Python. It is serial and releases the GIL: `parallel=True` would break forked loaders."""

    def __init__(self, function: Callable[..., None]) -> None:
        # Numba's cache notices a change only in a kernel's own file, so the name carries all the others.
        sources = sorted([*Path(__file__).parent.glob("*.py"), Path(__file__).parents[1] / "_constants.py"])
        function.__qualname__ += hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()[:16]
        compiler = functools.partial(numba.njit, function, nogil=True, **OPTIONS, **pipeline(entry=True))
        try:
            self.run, self._advice = compiler(cache=True), "later runs reuse it"
        except RuntimeError:
            self.run, self._advice = compiler(), "set NUMBA_CACHE_DIR to a writable folder to keep it"
        self._compiled: dict[Hashable, Callable[..., None]] = {}

    def compiled(self, kind: Hashable, arguments: Callable[[], tuple[Any, ...]]) -> Callable[..., None]:
        """For one kind of arguments, from the cache if it is there. It does not check their types, which is slow."""
        if kind not in self._compiled:
            if numba.config.DISABLE_JIT:
                raise RuntimeError(
                    "NUMBA_DISABLE_JIT is set, but the solver uses vector instructions and cannot run as plain Python. "
                    "Unset it, or use what runs in torch: a ConvexHullGDA layer, or method 'paper' or 'riemannian'"
                )
            signature = tuple(map(numba.typeof, arguments()))
            with event.install_listener("numba:compile", self):
                for _ in range(2):
                    try:
                        with contextlib.suppress(OSError):  # a full disk costs the cache, not the code
                            self.run.compile(signature)
                    except (EOFError, pickle.UnpicklingError):
                        self.run.recompile()  # empties the damaged cache
            self._compiled[kind] = self.run.get_overload(signature)
        return self._compiled[kind]

    def on_start(self, _: Any) -> None:
        if self._advice:
            print(f"irs_torch: compiling the solver for this machine; {self._advice}.", file=sys.stderr, flush=True)
        self._advice = ""

    def on_end(self, _: Any) -> None: ...
