"""What is checked of any file before it is read."""

from pathlib import Path


class ChannelFileError(ValueError):
    """A file cannot be read. The message says why, and what to do."""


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
