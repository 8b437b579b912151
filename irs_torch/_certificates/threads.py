"""Threads take whole samples. Those of NumPy's BLAS would wait for each other, for long if another job holds a core."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController

from .._model import threads_allowed
from .call import MOST_PATHS

PATHS_PER_THREAD = 10**5  # N U M. With fewer, most time is Python's, which threads cannot share.
MOST_THREADS = 4

_lock = threading.Lock()
_callers = 0
_limit = contextlib.ExitStack()


@functools.cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextlib.contextmanager
def single_blas_thread() -> Iterator[None]:
    """The limit holds for the whole process, so of calls that overlap, the last one lifts it."""
    global _callers
    with _lock:
        if not _callers:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _limit.close()


def run_all(jobs: Sequence[Callable[[], None]], paths: int, finished: Callable[[], None]) -> None:
    """For samples of so many `paths` each. All threads together take no more memory than the largest sample would."""
    threads = min(threads_allowed(), MOST_THREADS, 1 + paths // PATHS_PER_THREAD, MOST_PATHS // paths, len(jobs))
    with ThreadPoolExecutor(max(threads, 1)) as pool:
        for _ in (pool.map if threads > 1 else map)(lambda job: job(), jobs):
            finished()
