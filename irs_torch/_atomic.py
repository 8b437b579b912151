"""Write a file whole or not at all."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once the block ends without an error."""
    draft, file = _open_draft(path)
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(Path(path).resolve())
    finally:
        draft.unlink(missing_ok=True)


def check_writable(path: Path) -> None:
    """Fail now if `replacing(path)` would fail later."""
    if path.is_dir():
        raise IsADirectoryError(f"cannot write {path}: it is a folder")
    draft, file = _open_draft(path)
    file.close()
    draft.unlink()


def _open_draft(path: str | os.PathLike[str]) -> tuple[Path, BinaryIO]:
    draft = Path(path).resolve().with_name(f".{secrets.token_hex(6)}.partial")
    try:
        return draft, draft.open("xb")
    except OSError as error:
        raise type(error)(f"cannot write {path} in the folder {draft.parent}: {error.strerror}") from None
