"""A name for stored results that changes with all that they depend on, so that no stale one is reused."""

import ast
import functools
import hashlib
import importlib.metadata
import importlib.util
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parents[2]


def stored_at(folder: Path, settings: dict[str, Any]) -> Path:
    """It covers the settings, the whole library, and the files and `_target_`s that the settings name."""
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode() + _library_digest())
    files: set[Path] = set()
    for key, text in _texts(settings):
        if key == "_target_":
            sources, versions = _code_behind(text)
            files |= sources
            digest.update(" ".join(sorted(versions)).encode())
        elif os.path.isfile(text):
            files.add(Path(text))
    for file in sorted(files):
        digest.update(_file_digest(file, (status := file.stat()).st_mtime_ns, status.st_size))
    return folder / f"{digest.hexdigest()[:24]}.csv"


def _texts(node: Any, key: Any = None) -> Iterator[tuple[Any, str]]:
    if isinstance(node, str):
        yield key, node
    elif isinstance(node, dict | list):
        for inner, value in node.items() if isinstance(node, dict) else enumerate(node):
            yield from _texts(value, inner)


def _code_behind(target: str) -> tuple[set[Path], set[str]]:
    """The source files of the target's package and of the user's own that it imports, and the versions of the rest.

    It goes by names and not by the object, which a decorator or `functools.partial` would hide.
    """
    first = target.partition(".")[0]
    waiting, seen, sources, versions = [first], {PACKAGE.name, *sys.stdlib_module_names}, set(), set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        places = _places(name)
        if installed := any({"site-packages", "dist-packages"} & set(place.parts) for place in places):
            versions.add(_version(name))
        if name == first or not installed:
            files = {file for place in places for file in (place.rglob("*.py") if place.is_dir() else [place])}
            sources |= files
            waiting += [imported for file in files for imported in _imports(file, file.stat().st_mtime_ns)]
    return sources, versions


def _places(name: str) -> list[Path]:
    """The file or the folders of a top-level module, which is not imported."""
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # made at run time
        return []
    found = [] if spec is None else spec.submodule_search_locations or [spec.origin or ""]
    return [Path(place) for place in found if place and os.path.exists(place)]


@functools.cache
def _imports(file: Path, _changed: int) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (SyntaxError, ValueError):  # compiled, or never imported
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom) and node.module and not node.level]
    return {name.partition(".")[0] for name in names}


@functools.cache
def _version(name: str) -> str:
    return f"{name}={[importlib.metadata.version(one) for one in _distributions().get(name, [])]}"


_distributions = functools.cache(importlib.metadata.packages_distributions)


@functools.cache
def _file_digest(file: Path, _changed: int, _size: int) -> bytes:
    with file.open("rb") as content:
        return hashlib.file_digest(content, "sha256").digest()


@functools.cache
def _library_digest() -> bytes:
    files = sorted(file for file in PACKAGE.rglob("*") if file.suffix in (".py", ".json"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).digest()
