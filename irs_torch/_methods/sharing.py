"""Elements of a group and entries of the shared axis take one index, so `stuck` and `start` must agree among them."""

from dataclasses import replace

import torch
from torch import Tensor

from .._model import Problem, Solution, agreed_in_groups, agreed_phases_in_groups, clash_of, map_parts, map_problem


def shared_axis_last(problem: Problem, axis: int) -> Problem:
    """Views in which the shared `axis` ends the batch."""
    return replace(map_problem(problem, lambda part, axes: last(part, axes, axis, problem.power.ndim)), shared_axis=-1)


def last(tensor: Tensor, axes: int, axis: int, rank: int) -> Tensor:
    """For one tensor, with so many `axes` after a batch of this `rank`."""
    return tensor[(None,) * (rank + axes - tensor.ndim)].movedim(axis - axes, -1 - axes)


def shared_axis_back(solution: Solution, axis: int) -> Solution:
    return map_parts(solution, lambda tensor, axes: tensor.movedim(-1 - axes, axis - axes).contiguous())


def agreed(indices: Tensor, name: str, problem: Problem) -> Tensor:
    """Spread each index, [..., N], to all that must share it. -1 gives way. The shared axis is left with length 1."""
    if problem.shared_axis is not None:
        whole = torch.nn.functional.pad(indices, (0, 0, 0, 1), value=-1).amax(-2, keepdim=True)  # it may be empty
        if clash := clash_of(indices, whole):
            raise ValueError(f"{name} differs along shared_axis, whose entries take one index: {clash}")
        indices = whole
    return agreed_in_groups(indices, name, problem.groups)


def agreed_phases(start: Tensor, problem: Problem) -> Tensor:
    """The same for continuous phases."""
    whole = start if problem.shared_axis is None else start[..., :1, :]
    if ((start - whole).abs() > 1e-3).any():
        raise ValueError("start must have one phase in each of the groups, and all along shared_axis")
    return agreed_phases_in_groups(whole, problem.groups)
