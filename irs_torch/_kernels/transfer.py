"""The arrays through which a batch's tasks reach the threads, and its answers return.

Packing them takes longer than a small problem does. So those of a small batch wait for the next call of its sizes.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from .runtime.loading import pack
from .runtime.memory import fields_of
from .runtime.threads import Threads
from .solver import Share
from .task import Answer, Batch, Task

LARGEST_KEPT = 2**15  # terms of all problems and entries


class TransferShape(NamedTuple):
    """All that the arrays' shapes depend on."""

    batch: tuple[int, ...]  # B and S
    task_shapes: tuple[tuple[int, ...], ...]  # with length 1 along the axes that the problems or the entries share
    answer_shapes: tuple[tuple[int, ...], ...]  # after B and S
    threads: int  # of each problem
    sums: int  # that they add up at once


class Transfer:
    def __init__(self, shape: TransferShape) -> None:
        count, entries = shape.batch
        self.shape = shape
        self.tasks = _zeros(Task, shape.task_shapes)
        self.answers = _zeros(Answer, [(count, entries, *own) for own in shape.answer_shapes])
        self.stop = np.zeros(1, bool)
        bounds = [rank * entries // shape.threads for rank in range(shape.threads + 1)]
        self.spans = [slice(first, last) for first, last in itertools.pairwise(bounds)]
        self._packed_tasks = pack(self.tasks, shape.batch)
        self._packed_answers = pack(self.answers, shape.batch)
        partial_sums = Threads.partial_sums_for(count, shape.threads, shape.sums)
        self.shares = []
        for rank, span in enumerate(self.spans):
            tasks: Any = self._packed_tasks.addresses[:, span]
            answers: Any = self._packed_answers.addresses[:, span]
            threads = Threads(partial_sums=partial_sums, rank=rank, stop=self.stop[None])
            self.shares.append(pack(Share(tasks=tasks, answers=answers, threads=threads), (count,)))

    def take(self, tasks: dict[str, ndarray]) -> None:
        for name, array in tasks.items():
            getattr(self.tasks, name)[...] = array
        self._packed_tasks.set(**{name: tasks[name] for name in numbers_of(Task)})
        self.answers.combiner[..., 0] = 1

    def finished(self) -> Answer:
        """The answers, which are the caller's to keep."""
        if self.shape.threads > 1 or self.answers.reflection.size > LARGEST_KEPT:
            return self.answers
        arrays = vars(self.answers)
        answers = Answer(**{name: array.copy() for name, array in arrays.items()})
        for array in arrays.values():
            array.fill(0)
        self.stop[0] = False
        _idle(self.shape).append(self)
        return answers


def transfer_for(batch: Batch, history: bool, threads: int, sums: int) -> Transfer:
    """With the batch's tasks in it."""
    given = {name: _compact(array) for name, array in vars(batch.tasks).items()}
    shapes = tuple(array.shape for array in given.values())
    shape = TransferShape(batch.tasks.direct.shape[:2], shapes, _answer_shapes(batch, history), threads, sums)
    try:
        transfer = _idle(shape).pop()
    except IndexError:
        transfer = Transfer(shape)
    transfer.take(given)
    return transfer


def no_answers(batch: Batch, history: bool) -> Answer:
    """For an empty batch."""
    return _zeros(Answer, [(*batch.tasks.direct.shape[:2], *shape) for shape in _answer_shapes(batch, history)])


@functools.cache
def numbers_of(kind: type) -> list[str]:
    """The fields that a packed record holds itself, and not by address. Writing to their arrays does not reach them."""
    return [name for name, field in fields_of(kind).items() if field.array is None]


@functools.lru_cache(4)
def _idle(_: TransferShape) -> list[Transfer]:
    return []


def _answer_shapes(batch: Batch, history: bool) -> tuple[tuple[int, ...], ...]:
    rows, antennas = batch.tasks.direct.shape[2:]
    streams = rows // batch.user_antennas * batch.streams
    prices = batch.budget.prices
    shapes = {
        "indices": (batch.tasks.stuck.shape[-1],),
        "reflection": (batch.terms,),
        "relaxed": (batch.terms,),
        "precoder": (antennas, streams),
        "combiner": (streams, batch.user_antennas),
        "sinr": (streams,),
        "duals": (streams + prices if prices else 0,),
        "status": (1,),
        "trail": (batch.tasks.layers.shape[2] if history else 0, batch.terms),
    }
    return tuple(shapes[name] for name in fields_of(Answer))


def _zeros(kind: type, shapes: Any) -> Any:
    fields = fields_of(kind).items()
    return kind(**{name: np.zeros(shape, field.dtype) for (name, field), shape in zip(fields, shapes, strict=True)})


def _compact(array: ndarray) -> ndarray:
    """What the problems share is not copied for each."""
    problems, entries = array.strides[:2]
    return array[: None if problems else 1, : None if entries else 1]
