"""Threads for a batch. Numba's `parallel=True` would break data loaders that fork."""

import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import ndarray

from .lanes import aligned_zeros
from .records import Flags, Mutable, Part, Reals, Reals3

SPINS = 4000  # while waiting for another thread, after which this one offers its core to others


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def on_threads(work: Callable[[], None], threads: int, stop: ndarray) -> None:
    """Run `work` on each. This thread only waits, so it can take Ctrl-C. A forked process inherits no pool."""
    started = threading.Event()  # a thread that set to work at once would take the core from the one starting the next
    pool = ThreadPoolExecutor(threads, initializer=started.wait)
    try:
        running = {pool.submit(work) for _ in range(threads)}
        started.set()
        while running:  # a wait without a limit can be deaf to a signal
            done, running = wait(running, 0.1, FIRST_EXCEPTION)
            for future in done:
                future.result()
    finally:
        stop[0] = True
        started.set()
        pool.shutdown()


class Threads(Part):
    """Those that solve one problem together, as one of them sees them. Each holds some of the entries.

    All take the same steps, because every decision rests on sums over all entries, which each adds up in one order.
    """

    partial_sums: Reals3  # each thread's turn and then its sums, in two rows that alternate, [threads, 2, any]
    rank: int  # of this thread
    turn: Mutable[float] = 0.0  # how often it has called `all_reduce`
    stop: Flags  # set from outside to abandon the work, [1]

    @staticmethod
    def partial_sums_for(problems: int, threads: int, sums: int) -> ndarray:
        return aligned_zeros((problems, threads, 2, (sums // 16 + 1) * 16 if threads > 1 else 0), np.float64)

    def all_reduce(self, sums: Reals, count: int) -> None:
        """Replace the first `count` sums by their totals over all threads."""
        partial = self.partial_sums
        if len(partial) == 1:
            return
        self.turn += 1
        row = int(self.turn) & 1  # no thread gets two turns ahead, so the other row may still be read
        for at in range(count):
            partial[self.rank, row, 1 + at], sums[at] = sums[at], 0.0
        _publish(partial[self.rank, row], self.turn)
        for rank in range(len(partial)):
            spins = 0
            while _observe(partial[rank, row]) < self.turn and not self.stop[0]:
                spins += 1
                if spins > SPINS:
                    _give_way()
            for at in range(count):
                sums[at] += partial[rank, row, 1 + at]


@intrinsic
def _publish(_: Any, row: Any, turn: Any) -> Any:
    """Set row[0], such that a thread that sees it also sees all earlier writes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store_atomic(arguments[1], context.make_array(row)(context, builder, arguments[0]).data, "release", 8)

    return types.none(row, types.float64), generate


@intrinsic
def _observe(_: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(context.make_array(row)(context, builder, arguments[0]).data, "acquire", 8)

    return types.float64(row), generate


@intrinsic
def _give_way(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        builder.call(cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.IntType(32), []), name), [])

    return types.none(), generate
