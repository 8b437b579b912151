"""What is checked of any file before it is read, and the errors of all readers."""

import shlex
from collections.abc import Iterable
from pathlib import Path


class ChannelFileError(ValueError):
    """A file cannot be read. The message says why, and what to do."""


class LineError(ChannelFileError):
    """These lines of a file of text are damaged. The message is about the first."""

    def __init__(self, message: str, path: Path | None = None, lines: Iterable[int] = ()) -> None:
        super().__init__(message)
        self.path, self.lines = path, set(lines)


def flag(keyword: str, value: str | None = None) -> str:
    """A flag of `irs-solve`, as it can be pasted into a shell."""
    name = f"--{keyword.replace('_', '-')}"
    return name if value is None else f"{name}{'=' if value.startswith('-') else ' '}{shlex.quote(value)}"


def check_file(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(f"{path} is a folder, not a file" if path.is_dir() else f"there is no file at {path}")
    if not path.stat().st_size:
        raise ChannelFileError(f"{path} is empty")


def check_size(what: str, size: int, limit: float) -> None:
    """Both in bytes."""
    if not limit > 0:
        raise ValueError(f"max_gb must be positive, got {limit / 1e9}")
    if size > limit:
        raise ChannelFileError(
            f"{what} would take {size / 1e9:.3g} GB, over the limit of {limit / 1e9:g} GB. --max-gb raises the limit"
        )
