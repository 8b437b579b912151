"""Which elements take one index: those of a group, and those of all entries of a shared axis. Some are stuck."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from .arguments import surely
from .polygon import Polygon


@dataclass(frozen=True)
class Wiring:
    """A setting has one index for each of G groups, and length 1 along a shared axis."""

    group: Tensor | None  # of each element, counted from 0, [N]. Without it, each element is a group.
    stuck: Tensor | None  # each group's fixed index, or -1, [..., G]
    shared_axis: int | None = None  # counted from the end of the batch

    @classmethod
    def padded(cls, firsts: Tensor | None, stuck: Tensor | None, shared_axis: int | None, device: torch.device) -> Self:
        """From `as_groups`, and the `agreed` indices of the elements.

        G is N, so that no shape depends on a value. The groups that are left over have no elements, and are stuck.
        """
        if firsts is None:
            return cls(None, None if stuck is None else stuck.to(device), shared_axis)
        firsts = firsts.to(device)
        is_first = firsts == torch.arange(len(firsts), device=device)
        group = (is_first.cumsum(0) - 1)[firsts]
        stuck = torch.full_like(group, -1) if stuck is None else stuck.to(device)
        return cls(group, torch.zeros_like(stuck).scatter(-1, group.expand_as(stuck), stuck), shared_axis)

    def spread(self, values: Tensor) -> Tensor:
        """From the groups, [..., G], to their elements, [..., N]."""
        return values if self.group is None else values.index_select(-1, self.group)

    def pooled(self, values: Tensor) -> Tensor:
        """The sums of [..., N] over all that take one index, [..., G]."""
        if self.shared_axis is not None:
            values = values.sum(self.shared_axis - 1, keepdim=True)
        if self.group is None or self.stuck is None:
            return values
        return values.new_zeros(*values.shape[:-1], self.stuck.shape[-1]).index_add(-1, self.group, values)

    def mean(self, values: Tensor) -> Tensor:
        """The same as means."""
        return self.pooled(values) / self.pooled(torch.ones_like(values.real)).clamp(min=1)

    def if_free(self, values: Tensor, otherwise: Tensor | float) -> Tensor:
        """For the groups, [..., G]."""
        return values if self.stuck is None else torch.where(self.stuck < 0, values, otherwise)

    def with_stuck(self, indices: Tensor) -> Tensor:
        return indices if self.stuck is None else self.if_free(indices, self.stuck)


def agreed(indices: Tensor, name: str, firsts: Tensor | None, shared_axis: int | None = None) -> Tensor:
    """Spread each index, [..., N], to all that must share it. -1 gives way. A shared axis is left with length 1."""
    if shared_axis is not None and indices.ndim > -shared_axis:
        entries = indices.movedim(shared_axis - 1, -1)
        whole = (
            torch.nn.functional.pad(entries, (0, 1), value=-1).amax(-1).unsqueeze(shared_axis - 1)
        )  # it may be empty
        if clash := _clash_of(indices, whole):
            raise ValueError(f"{name} differs along shared_axis, whose entries take one index: {clash}")
        indices = whole
    if firsts is None:
        return indices
    whole = indices.scatter_reduce(-1, firsts.expand_as(indices), indices, "amax")[..., firsts]
    if clash := _clash_of(indices, whole):
        raise ValueError(f"{name} gives one of the groups two indices: {clash} elsewhere in its group")
    return whole


def agreed_start(
    start: Tensor, stuck: Tensor, polygon: Polygon, firsts: Tensor | None, shared_axis: int | None = None
) -> Tensor:
    """The same for a start: indices, or continuous phases. What it says of `stuck` elements does not count."""
    if polygon.levels is not None:
        return agreed(start.where(stuck < 0, stuck), "start", firsts, shared_axis)
    whole = start
    if shared_axis is not None:
        whole = whole.narrow(shared_axis - 1, 0, min(whole.shape[shared_axis - 1], 1))
    if firsts is not None:
        whole = whole[..., firsts]
    if ((start - whole).abs() > 1e-3).any():
        raise ValueError("start must have one phase in each of the groups, and all along any shared_axis")
    return whole


def _clash_of(indices: Tensor, whole: Tensor) -> str | None:
    differs = (indices >= 0) & (indices != whole)
    if not surely(differs.any()):
        return None
    place = tuple(differs.nonzero()[0].tolist())
    return f"element {place[-1]} has {indices[place]}, against {whole.expand_as(indices)[place]}"
