"""Progress as a bar where someone watches, and as a rare plain line in a log."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any, TextIO

# A whole line, at most once a minute.
IN_A_LOG: dict[str, Any] = {
    "bar_format": "{desc}: {n}/{total} {unit}s in {elapsed}\n",
    "mininterval": 60,
    "miniters": 1,
    "position": 0,  # or else a bar within another would move the cursor
}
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
    from tqdm import tqdm

    style = {} if watched(sys.stderr) else IN_A_LOG
    with tqdm(total=total, desc=name, unit=unit, leave=leave, **style) as bar:
        yield bar.update
