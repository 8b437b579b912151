"""The methods take a shared axis as the last of the batch. This moves it there and back."""

from dataclasses import replace

from torch import Tensor

from .._model import Problem, Solution, map_parts, map_problem


def shared_axis_last(problem: Problem, axis: int) -> Problem:
    """Views in which the shared `axis` ends the batch."""
    return replace(map_problem(problem, lambda part, axes: last(part, axes, axis, problem.power.ndim)), shared_axis=-1)


def last(tensor: Tensor, axes: int, axis: int, rank: int) -> Tensor:
    """For one tensor, with so many `axes` after a batch of this `rank`."""
    return tensor[(None,) * (rank + axes - tensor.ndim)].movedim(axis - axes, -1 - axes)


def shared_axis_back(solution: Solution, axis: int) -> Solution:
    return map_parts(solution, lambda tensor, axes: tensor.movedim(-1 - axes, axis - axes).contiguous())
