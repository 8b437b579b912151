"""The search for the best state as one operator, which `torch.compile` and `vmap` call without looking inside."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from torch import Tensor

from ..nest import axes_of, with_parts
from ..objectives import OBJECTIVES, Objective, power_control
from ..operators import OPERATOR_TAGS, lazy_conjugates
from .allocation import Allocation
from .receivers import receivers_for


def settled_by_operator(
    objective: Objective, user_antennas: int, streams: int, rough: bool, row_gram: Tensor, guess: Allocation | None
) -> Allocation:
    batch = row_gram.shape[:-2]
    power, combiner = (None, None) if guess is None else (guess.power, guess.combiner)
    tensors = [row_gram, with_batch(power, 1, batch), with_batch(combiner, 3, batch)]
    tensors += objective_tensors(objective, batch)
    found = _settle(tensors, objective.name, user_antennas, streams, rough)
    combiner = found[1] if user_antennas > 1 else None
    return Allocation(found[0], combiner, found[-1] if power_control(objective).saves_power else None)


def with_batch(part: Tensor | None, axes: int, batch: Sequence[int]) -> Tensor | None:
    return None if part is None else part.detach().expand((*batch, *part.shape[part.ndim - axes :]))


def objective_tensors(objective: Objective, batch: Sequence[int]) -> list[Tensor | None]:
    return [with_batch(getattr(objective, name), axes, batch) for name, axes in axes_of(type(objective)).items()]


def objective_of(name: str, tensors: list[Any]) -> Objective:
    kind = OBJECTIVES[name]
    return with_parts(object.__new__(kind), **dict(zip(axes_of(kind), tensors, strict=True)))


def mapped_over_batch(operator: Callable[..., list[Tensor]]) -> Callable[..., tuple[list[Tensor], list[int]]]:
    """The rule for `vmap` of an operator whose first argument lists tensors that all have the whole batch."""

    def rule(info: Any, in_dims: tuple[Any, ...], tensors: list[Any], *options: Any) -> tuple[list[Tensor], list[int]]:
        def in_front(tensor: Tensor | None, dim: int | None) -> Tensor | None:
            if tensor is None:
                return None
            return tensor.expand(info.batch_size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)

        outputs = operator(list(map(in_front, tensors, in_dims[0])), *options)
        return outputs, [0] * len(outputs)

    return rule


@torch.library.custom_op("irs_torch::settle", mutates_args=(), tags=OPERATOR_TAGS)
def _settle(
    tensors: list[Tensor | None], objective: str, user_antennas: int, streams: int, rough: bool
) -> list[Tensor]:
    """The tensors are H H^H, the guess's powers and combiners, and the objective's own. All have the whole batch."""
    row_gram, power, combiner = tensors[:3]
    assert row_gram is not None
    receivers = receivers_for(objective_of(objective, tensors[3:]), user_antennas, streams, rough)
    with lazy_conjugates(), torch.no_grad():
        found = receivers.settled(row_gram, None if power is None else Allocation(power, combiner))
        return [part.clone(memory_format=torch.contiguous_format) for part in found if part is not None]


@_settle.register_fake
def _shapes(tensors: list[Any], objective: str, user_antennas: int, streams: int, rough: bool) -> list[Tensor]:
    *batch, rows, _ = tensors[0].shape
    users = rows // user_antennas
    shapes = [tensors[0].new_empty((*batch, users * streams), dtype=torch.float64)]
    if user_antennas > 1:
        shapes.append(tensors[0].new_empty((*batch, users, streams, user_antennas)))
    if power_control(objective_of(objective, tensors[3:])).saves_power:
        shapes.append(tensors[0].new_empty(batch, dtype=torch.float64))
    return shapes


_settle.register_vmap(mapped_over_batch(_settle))
