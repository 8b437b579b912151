"""Warn of shapes that broadcast, but maybe not as the caller meant. Each warning shows the spellings that are clear."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from contextvars import ContextVar

import numpy as np
import torch
from torch import Tensor

from .arguments import surely
from .warn import warn_at_caller

Shapes = Mapping[str, Sequence[int]]  # the batch shapes of arguments, by name
_trusted = ContextVar("trusted", default=False)


class DoubtfulShapeWarning(RuntimeWarning):
    """A shape has two readings. The documented one was taken."""


@contextlib.contextmanager
def trusted_shapes() -> Iterator[None]:
    """Within it, this thread doubts no shape. A filter of warnings would act on all threads, and might stay."""
    token = _trusted.set(True)
    try:
        yield
    finally:
        _trusted.reset(token)


def warn_of_alignment(shapes: Shapes, links: Sequence[str] = ()) -> None:
    """For an argument with fewer batch axes that would also fit further left, or for `links` that multiply."""
    if torch.compiler.is_compiling() or len({len(shape) for shape in shapes.values() if math.prod(shape) > 1}) < 2:
        return
    batch = np.broadcast_shapes(*shapes.values())
    none_whole = all(math.prod(shapes[link]) < math.prod(batch) for link in links)
    for name, shape in shapes.items():
        for other, longer in shapes.items():
            if len(longer) <= len(shape) or math.prod(shape) == 1 or math.prod(longer) == 1:
                continue
            multiplies = name in links and other in links and none_whole and _multiply(shape, longer)
            if multiplies or _fits_further_left(shape, longer):
                spare = len(batch) - len(shape)
                return _warn(
                    f"{name} has the batch shape {list(shape)} and {other} has {list(longer)}. They line up from the "
                    f"right, which makes a batch of {list(batch)}. If that is meant, pass {name}[{_nones(spare)}]. "
                    f"If they go together from the left, drop the spare axes of {other}, or give {name} the batch "
                    f"shape {[*shape, *[1] * spare]}."
                )


def warn_of_table(states: Tensor, batch: Sequence[int]) -> None:
    """For a table for each element, [..., N, K], that would also fit as one for each entry of the batch."""
    own = tuple(states.shape[:-1])
    if torch.compiler.is_compiling() or own[-1] == 1:
        return
    if own[0] in batch if len(own) == 1 else own[0] > 1 and own == tuple(batch[-len(own) :]):
        _warn(
            f"states has shape {list(states.shape)}, and is read as a table for each of the N={own[-1]} elements, but "
            f"the batch {list(batch)} has an axis of that length too. If that is meant, pass "
            f"states[{_nones(len(batch) + 1 - len(own))}]. For a table for each subcarrier or draw, pass "
            "states[..., None, :]."
        )


def warn_of_noise(noise_power: Tensor, batch: Sequence[int]) -> None:
    """For a noise for each user, [U], that would also fit as one for each entry of the links' batch."""
    if torch.compiler.is_compiling() or noise_power.ndim != 1 or len(noise_power) not in batch:
        return
    if surely((noise_power != noise_power[:1]).any()):
        _warn(
            f"noise_power has shape {list(noise_power.shape)}, and is read as one for each user, but the batch "
            f"{list(batch)} has an axis of that length too. If that is meant, pass noise_power[{_nones(len(batch))}]. "
            "For one for each subcarrier or draw, pass noise_power[:, None]."
        )


def warn_of_moved_axis(shared_axis: int, links: Sequence[int], batch: Sequence[int]) -> None:
    """For an axis that is counted from the front, where other arguments have put axes before those of the `links`."""
    if not torch.compiler.is_compiling() and 0 <= shared_axis < len(links) < len(batch):
        _warn(
            f"shared_axis={shared_axis} is an axis of the links, {list(links)}, and so axis "
            f"{shared_axis + len(batch) - len(links)} of the answer, {list(batch)}. If that is meant, pass "
            f"shared_axis={shared_axis - len(links)}. For axis {shared_axis} of the answer, pass "
            f"shared_axis={shared_axis - len(batch)}."
        )


def _multiply(first: Sequence[int], second: Sequence[int]) -> bool:
    return math.prod(np.broadcast_shapes(first, second)) > max(math.prod(first), math.prod(second))


def _fits_further_left(shape: Sequence[int], longer: Sequence[int]) -> bool:
    offsets = range(len(longer) - len(shape))
    return any(all(size in (1, longer[offset + at]) for at, size in enumerate(shape)) for offset in offsets)


def _nones(count: int) -> str:
    return ", ".join(["None"] * count)


def _warn(message: str) -> None:
    if not _trusted.get():
        warn_at_caller(message, DoubtfulShapeWarning)
