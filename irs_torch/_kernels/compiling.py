"""Load parts, and let a second process compile some of those that are missing.

Numba compiles on one core. So while this process works through the parts from the front, the other one fills the cache
from the back. Nothing waits for it, so if it fails, only time is lost.
"""

import contextlib
import gc
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from .runtime import cache
from .runtime.loading import load
from .runtime.threads import cores

LEAST_MISSING = 4  # parts. Fewer are compiled before another process has started.
# Its input ends when the first process does, even if a signal gave that no time to clean up.
PROGRAM = """
import gc, os, pkgutil, sys, threading
threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
from irs_torch._kernels.runtime.loading import load
gc.disable()
for name in sys.argv[1:]:
    load([pkgutil.resolve_name(name)])
"""


def load_parts(kinds: Sequence[type], threads: int) -> set[Path | None]:
    """With so many `threads` allowed. Returns where the parts are cached."""
    missing = [kind for kind in kinds if not cache.read(kind)] if min(threads, cores()) > 1 else []
    with _without_collection(), compiled_aside(missing[::-1] if len(missing) >= LEAST_MISSING else []):
        return load(kinds)


@contextlib.contextmanager
def compiled_aside(kinds: Sequence[type]) -> Iterator[subprocess.Popen[bytes] | None]:
    """The process that compiles these in this order, if one could start. It ends with the block."""
    process = _started(kinds) if kinds else None
    try:
        yield process
    finally:
        if process is not None:
            process.kill()
            process.communicate()


def _started(kinds: Sequence[type]) -> subprocess.Popen[bytes] | None:
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or getattr(sys, "frozen", False):  # a program that embeds or bundles Python would start itself
        return None
    command = [sys.executable, "-P", "-c", PROGRAM, *(f"{kind.__module__}:{kind.__qualname__}" for kind in kinds)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
    silent = subprocess.DEVNULL
    try:
        return subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=silent, stderr=silent)
    except OSError:
        return None


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes so many objects that collecting them on the way would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
