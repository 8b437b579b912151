"""Progress as a bar where someone watches, and as a rare plain line in a log."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import TextIO

LOG_INTERVAL = 60.0  # seconds between two lines
Advance = Callable[[int], object]  # is called with each number of finished units


def watched(stream: TextIO | None) -> bool:
    """Whether it is a terminal or a notebook, in which a bar redraws itself."""
    return stream is not None and (stream.isatty() or type(stream).__module__.startswith("ipykernel"))


@contextlib.contextmanager
def progress_of(name: str, total: int, unit: str, *, shown: bool = True, leave: bool = True) -> Iterator[Advance]:
    """With `leave`, the final count stays."""
    if not shown:  # even a disabled bar would start a thread and take a lock between processes
        yield lambda _: None
        return
    if watched(sys.stderr):
        from tqdm import tqdm

        with tqdm(total=total, desc=name, unit=unit, leave=leave) as bar:
            yield bar.update
        return
    done, started = 0, time.monotonic()
    logged = started

    def log(count: int) -> None:
        nonlocal done, logged
        done, now = done + count, time.monotonic()
        if now - logged >= LOG_INTERVAL or (leave and done == total):
            print(f"{name}: {done}/{total} {unit}s in {now - started:.0f} s", file=sys.stderr, flush=True)
            logged = now

    yield log
