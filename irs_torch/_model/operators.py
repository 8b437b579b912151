"""What our custom operators and functions of torch share."""

import contextlib
from collections.abc import Iterator
from typing import Any

import torch

# Our operators work on the CPU or branch on values, so a CUDA graph could not replay them.
OPERATOR_TAGS = (torch.Tag.cudagraph_unsafe,)


@contextlib.contextmanager
def lazy_conjugates() -> Iterator[None]:
    """A dispatch mode, as in a compiled graph's first run, calls an operator with `.conj()` silently switched off."""
    keys, guard = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
    with guard(keys.Conjugate, False), guard(keys.Negative, False):
        yield


def applied(function: type[torch.autograd.Function], *arguments: Any) -> Any:
    """`function.apply`, for a loop. That would first inspect the signature, which takes as long as ten operations."""
    if torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active():
        return function.apply(*arguments)
    return super(torch.autograd.Function, function).apply(*arguments)  # type: ignore[misc]
