"""Progress as a bar where someone watches, and as a rare plain line in a log."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any, Protocol, TextIO

# A whole line, at most once a minute.
IN_A_LOG: dict[str, Any] = {
    "bar_format": "{desc}: {n}/{total} {unit}s in {elapsed}{postfix}\n",
    "mininterval": 60,
    "position": 0,  # or else a bar within another would move the cursor
}


class Advance(Protocol):
    def __call__(self, count: int, note: str = "", /) -> None:
        """For so many finished units, which may be none. The `note` stands behind the count."""


def watched(stream: TextIO | None) -> bool:
    """Whether it is a terminal or a notebook, in which a bar redraws itself."""
    return stream is not None and (stream.isatty() or type(stream).__module__.startswith("ipykernel"))


@contextlib.contextmanager
def progress_of(name: str, total: int, unit: str, *, shown: bool = True, leave: bool = True) -> Iterator[Advance]:
    """With `leave`, the final count stays."""
    if not shown:  # even a disabled bar would start a thread and take a lock between processes
        yield lambda *_: None
        return
    from tqdm import tqdm

    style = {} if watched(sys.stderr) else IN_A_LOG
    with tqdm(total=total, desc=name, unit=unit, leave=leave, miniters=0, **style) as bar:

        def advance(count: int, note: str = "") -> None:
            bar.set_postfix_str(note, refresh=False)
            bar.update(count)

        yield advance
