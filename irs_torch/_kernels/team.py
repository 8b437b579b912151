"""Threads that solve one shared problem together. Each holds some of the entries, and all take the same steps.

They agree because every decision rests on sums over all entries, which each of them adds up in the same order.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy import ndarray

from .jit import inlined, routine
from .lanes import aligned_zeros

PATIENCE = 4000  # looks at the board, after which a thread offers its core to others


class Team(NamedTuple):
    board: ndarray  # the number of a thread's turn and then its sums, in two rows that alternate, [threads, 2, width]
    rank: int  # of this thread
    turns: ndarray  # how often it has pooled, [1]
    stop: ndarray  # set by another thread to abandon the work, [1]

    @classmethod
    def of(cls, threads: int, sums: int, stop: ndarray) -> list["Team"]:
        """One for each thread, with room for so many `sums`."""
        board = aligned_zeros((threads, 2, (sums // 16 + 1) * 16 if threads > 1 else 0), np.float64)
        return [cls(board, rank, np.zeros(16), stop) for rank in range(threads)]


@inlined
def clear(sums: ndarray, count: int) -> None:
    for at in range(count):
        sums[at] = 0.0


@routine
def pool(team: Team, sums: ndarray, count: int) -> None:
    """Replace the first `count` sums by their totals over the team."""
    board = team.board
    if len(board) == 1:
        return
    turn = team.turns[0] = team.turns[0] + 1
    side = int(turn) & 1  # no thread gets two turns ahead, so the other row may still be read
    for at in range(count):
        board[team.rank, side, 1 + at], sums[at] = sums[at], 0.0
    _publish(board[team.rank, side], turn)
    for rank in range(len(board)):
        looks = 0
        while _observe(board[rank, side]) < turn and not team.stop[0]:
            looks += 1
            if looks > PATIENCE:
                _give_way()
        for at in range(count):
            sums[at] += board[rank, side, 1 + at]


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
