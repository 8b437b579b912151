"""What our custom operators of torch share."""

import contextlib
from collections.abc import Iterator

import torch


@contextlib.contextmanager
def lazy_conjugates() -> Iterator[None]:
    """A dispatch mode, as in a compiled graph's first run, calls an operator with `.conj()` silently switched off."""
    keys, guard = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with guard(keys.Conjugate, False), guard(keys.Negative, False):
        yield
