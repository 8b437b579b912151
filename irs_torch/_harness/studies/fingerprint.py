"""A name for stored results that changes with all that they depend on, so that no stale one is reused."""

import functools
import hashlib
import json
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]


def stored_at(folder: Path, settings: dict[str, Any]) -> Path | None:
    """It covers the settings, the whole library, and the files that the settings name.

    There is none if a `_target_` is not ours, since that code may depend on anything.
    """
    texts = list(_texts(settings))
    if any(key == "_target_" and not text.startswith(f"{PACKAGE.name}.") for key, text in texts):
        return None
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode() + _library_digest())
    for file in sorted({Path(text) for _, text in texts if os.path.isfile(text)}):
        status = file.stat()
        digest.update(_file_digest(file, status.st_mtime_ns, status.st_size))
    return folder / f"{digest.hexdigest()[:24]}.csv"


def _texts(node: Any, key: Any = None) -> Iterator[tuple[Any, str]]:
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, dict | list):
        for inner, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _texts(value, inner)


@functools.cache
def _file_digest(file: Path, _changed: int, _size: int) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


@functools.cache
def _library_digest() -> bytes:
    files = sorted(file for file in PACKAGE.rglob("*") if file.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
