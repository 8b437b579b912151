"""Keep torch from spreading tiny operations over threads.

MKL splits even a small product or cosine, and its threads then spin until all have finished. When another job holds a
core, each of an iteration's thousands of operations waits for the scheduler.
"""

import contextlib
import ctypes
import functools
from collections.abc import Iterator
from typing import Any

import torch

NUMBERS_PER_THREAD = 2**18  # in an operation, below which a further thread gains little even on an idle machine


def threads_for(numbers: int) -> contextlib.AbstractContextManager[None]:
    """Within it, this thread's operations use only as many threads as tensors of so many `numbers` can keep busy.

    `torch.set_num_threads` would not do, since it also sets the default for the caller's other threads.
    """
    if torch.compiler.is_compiling():
        return contextlib.nullcontext()
    return _limited(max(numbers // NUMBERS_PER_THREAD, 1))


@contextlib.contextmanager
def _limited(threads: int) -> Iterator[None]:
    before, set_openmp, set_mkl = torch.get_num_threads(), *_setters()
    if threads >= before:
        yield
        return
    mkl_before = set_mkl(threads)
    try:
        set_openmp(threads)
        yield
    finally:
        set_openmp(before)
        set_mkl(mkl_before)


@functools.cache
def _setters() -> list[Any]:
    """Of the libraries that torch has loaded. Both act on the calling thread alone. A missing one does nothing."""
    library = ctypes.CDLL(torch._C.__file__)
    return [getattr(library, name, lambda _: 0) for name in ("omp_set_num_threads", "MKL_Set_Num_Threads_Local")]
