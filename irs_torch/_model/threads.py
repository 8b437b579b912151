"""Keep torch from spreading tiny operations over threads.

MKL splits even a small product or cosine, and its threads then spin until all have finished. When another job holds a
core, each of an iteration's thousands of operations waits for the scheduler.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import torch

NUMBERS_PER_THREAD = 2**18  # in an operation, below which a further thread gains little even on an idle machine
_before_limit: ContextVar[int] = ContextVar("before_limit")


def threads_for(numbers: int) -> contextlib.AbstractContextManager[None]:
    """Within it, this thread's operations use only as many threads as tensors of so many `numbers` can keep busy.

    `torch.set_num_threads` would not do, since it also sets the default for the caller's other threads. Nor would
    threadpoolctl, which does not find the MKL that is linked into torch.
    """
    if torch.compiler.is_compiling():
        return contextlib.nullcontext()
    return _limited(max(numbers // NUMBERS_PER_THREAD, 1))


def threads_allowed() -> int:
    """Torch's threads, outside any `threads_for`. The kernels may use them all, since theirs take whole problems."""
    return _before_limit.get(torch.get_num_threads())


@contextlib.contextmanager
def _limited(threads: int) -> Iterator[None]:
    before, set_openmp, set_mkl = torch.get_num_threads(), *_setters()
    if threads >= before:
        yield
        return
    token = _before_limit.set(threads_allowed())
    mkl_before = set_mkl(threads)
    try:
        set_openmp(threads)
        yield
    finally:
        set_openmp(before)
        set_mkl(mkl_before)
        _before_limit.reset(token)


@functools.cache
def _setters() -> list[Any]:
    """Of the libraries that torch has loaded. Both act on the calling thread alone. A missing one does nothing."""
    library = ctypes.CDLL(torch._C.__file__)
    return [getattr(library, name, lambda _: 0) for name in ("omp_set_num_threads", "MKL_Set_Num_Threads_Local")]
