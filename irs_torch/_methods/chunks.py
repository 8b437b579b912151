"""Cut a batch of any shape into flat chunks of bounded memory, with any shared axis last, and join their solutions."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .._model import Problem, Solution, axes_of, map_parts, map_problem, parts_of, with_parts
from .._progress import progress_of

NUMBERS_PER_CHUNK, NUMBERS_PER_SLICE = 2**22, 2**18


def chunk_size(problem: Problem, history: bool) -> int:
    """As many samples as fit, and a multiple of the threads so that none of them waits."""
    if not problem.power.ndim:
        return 1
    channels, rows, threads = problem.channels, problem.channels.direct.shape[-2], torch.get_num_threads()
    own = sum(parts_of(channels)[name].shape[-axes:].numel() for name, axes in axes_of(type(channels)).items())
    own += 0 if problem.states is None else problem.states.shape[-2:].numel()
    if problem.groups is not None:  # their summed paths, for each state where the elements' tables differ
        width = 1 if problem.states is None or problem.states.shape[-2] == 1 else problem.states.shape[-1]
        own += len(problem.groups.unique()) * width * rows * channels.antennas
    if problem.error_variance is not None and problem.error_variance.irs_user is not None:
        own += rows * channels.antennas * (2 * channels.antennas + channels.elements)
    numbers = own + channels.elements * (3 * rows + 300 * history) + 50 * rows**2
    numbers *= 1 if problem.shared_axis is None else max(problem.power.shape[-1], 1)
    return threads * min(math.ceil(NUMBERS_PER_CHUNK / numbers / threads), 128)


def spans(count: int, size: int, progress: bool) -> Iterator[range]:
    """The chunks of a batch, or one empty chunk for an empty batch."""
    with progress_of("solving", count, "channel", shown=progress) as advance:
        for first in range(0, max(count, 1), size):
            yield (span := range(first, min(first + size, count)))
            advance(len(span))


def settings_shape(problem: Problem) -> torch.Size:
    """The batch without its shared axis, which is the last."""
    return problem.power.shape[: problem.shared_axis]


def take(tensor: Tensor, kept: int, problem: Problem, span: range) -> Tensor:
    """The samples `span` of the flattened batch. A tensor that all samples share stays as one.

    `kept` axes follow the batch, and a shared axis stays too.
    """
    batch, axes = settings_shape(problem), kept + (problem.shared_axis is not None)
    if len(batch) > 1:  # picking samples would copy what they only seem to have for themselves
        tensor = tensor[tuple(slice(None if stride else 1) for stride in tensor.stride()[: tensor.ndim - kept])]
    own = tensor.shape[tensor.ndim - axes :]
    if tensor.numel() == own.numel():
        return tensor if tensor.shape == own else tensor.reshape(own)
    tensor = tensor.expand(batch + own)
    if len(batch) == 1:
        return tensor[span.start : span.stop]
    if not span:
        return tensor.reshape(0, *own)
    return tensor[tuple(torch.from_numpy(index) for index in np.unravel_index(np.array(span), batch))]


def part_of(problem: Problem, span: range) -> Problem:
    if not problem.power.ndim:
        return dataclasses.replace(problem, power=problem.power[None])
    part = map_problem(problem, lambda tensor, axes: take(tensor, axes, problem, span))
    entries = problem.power.shape[len(settings_shape(problem)) :]
    return dataclasses.replace(part, power=part.power.expand(len(span), *entries))


def entry_slices(problem: Problem) -> Iterator[Problem]:
    """A chunk with a shared axis, a few entries at a time, so that what is made from each stays in the cache."""
    channels, (count, entries) = problem.channels, problem.power.shape
    size = math.ceil(NUMBERS_PER_SLICE / (max(count, 1) * channels.elements * sum(channels.direct.shape[-2:])))

    def cut(first: int, tensor: Tensor, axes: int) -> Tensor:
        whole = tensor.ndim <= axes or tensor.shape[-1 - axes] == 1
        return tensor if whole else tensor.narrow(-1 - axes, first, min(size, entries - first))

    return (map_problem(problem, functools.partial(cut, first)) for first in range(0, max(entries, 1), size))


def join(parts: list[Solution], batch: torch.Size) -> Solution:
    fields = {}
    for name, first in vars(parts[0]).items():
        if isinstance(first, Tensor):
            whole = torch.cat([getattr(part, name) for part in parts]) if len(parts) > 1 else first
            fields[name] = whole.reshape(batch + first.shape[1:]) if batch else whole[0]
    return with_parts(parts[0], **fields)


def shared_axis_last(problem: Problem, axis: int) -> Problem:
    """Views in which the shared `axis` ends the batch."""
    return replace(map_problem(problem, lambda part, axes: last(part, axes, axis, problem.power.ndim)), shared_axis=-1)


def last(tensor: Tensor, axes: int, axis: int, rank: int) -> Tensor:
    """For one tensor, with so many `axes` after a batch of this `rank`."""
    return tensor[(None,) * (rank + axes - tensor.ndim)].movedim(axis - axes, -1 - axes)


def shared_axis_back(solution: Solution, axis: int) -> Solution:
    return map_parts(solution, lambda tensor, axes: tensor.movedim(-1 - axes, axis - axes).contiguous())
