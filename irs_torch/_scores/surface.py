"""The surface as `maximize` sees it: a flat batch of B problems, each with one index for each of G groups."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import torch
from torch import Tensor

from .._model import (
    Absent,
    Array,
    Polygon,
    Wiring,
    agreed,
    agreed_start,
    as_groups,
    as_indices,
    as_integer,
    as_size,
    as_start,
    as_states,
    check_last_axis,
    check_one_surface,
    check_table,
    states_at,
    warn_of_alignment,
    warn_of_table,
)


@dataclass(frozen=True, kw_only=True)
class SearchSpace(Wiring):
    """A *setting* is [T, B, G]: indices, or for continuous phases unit coefficients. Its reflection is [C, T, B, N]."""

    shape: tuple[int, ...]  # the caller's, (*batch, N)
    names: tuple[str, ...] | None  # of the C tables, if they came as a dictionary
    tables: Tensor | None  # [C, B or 1, N or 1, K]. Continuous phases have none.
    ideal: bool  # whether the states are equally spaced on the unit circle
    stuck: Tensor  # [B, G]
    start: Tensor | None  # a setting, [1, B, G]
    dtype: torch.dtype = torch.complex128

    @property
    def device(self) -> torch.device:
        return self.stuck.device

    @property
    def levels(self) -> int:
        """K, or 0 for continuous phases."""
        return 0 if self.tables is None else self.tables.shape[-1]

    def to(self, dtype: torch.dtype) -> Self:
        start = self.start.to(dtype) if self.start is not None and self.start.is_complex() else self.start
        return replace(self, tables=None if self.tables is None else self.tables.to(dtype), start=start, dtype=dtype)

    def with_stuck(self, setting: Tensor) -> Tensor:
        return setting if self.tables is None else super().with_stuck(setting)

    def reflection(self, setting: Tensor) -> Tensor:
        if self.tables is None:
            return self.spread(setting)[None]
        return states_at(self.tables[:, None], self.spread(setting))

    def angle_slope(self, setting: Tensor, gradient: Tensor) -> Tensor:
        """For continuous phases, the gradient in their angles, [T, B, G], from that in x."""
        return (self.pooled(gradient[0]) * setting.conj()).imag.nan_to_num(0, 0, 0)

    def random_settings(self, count: int, generator: torch.Generator) -> Tensor:
        """All problems share them, as they share every random number, so that none depends on its neighbours."""
        turns = self.uniform(generator, count, 1, self.stuck.shape[-1]).expand(count, *self.stuck.shape)
        if self.tables is None:
            return torch.exp(2j * torch.pi * turns)
        return self.with_stuck((turns * self.levels).long() % self.levels)

    def uniform(self, generator: torch.Generator, *shape: int) -> Tensor:
        return torch.rand(shape, generator=generator, device="cpu").to(self.device, self.dtype.to_real())


def checked_surface(
    shape: Any,
    levels: int | Absent | None,
    states: Array | Mapping[str, Array] | None,
    groups: Array | None,
    stuck: Array | None,
    start: Array | None,
    device: torch.device | str | None,
) -> SearchSpace:
    """From the arguments of `maximize`."""
    check_one_surface(levels, states)
    *batch, elements = whole = _as_shape(shape)
    named = None if states is None else _as_tables(states, batch, elements)
    polygon = Polygon(levels if named is None else next(iter(named.values())).shape[-1])  # type: ignore[arg-type]
    if device is None:
        devices = [table.device for table in (named or {}).values() if table.device.type != "cpu"]
        device = devices[0] if devices else torch.get_default_device()

    def flat(values: Tensor, axes: int, name: str) -> Tensor:
        own, given = values.shape[values.ndim - axes :], values.shape[: values.ndim - axes]
        if len(given) > len(batch) or any(a not in (1, b) for a, b in zip(given[::-1], batch[::-1], strict=False)):
            raise ValueError(f"{name} has the batch shape {list(given)}, which does not fit shape={whole}")
        warn_of_alignment({name: given, "the problem": batch})
        return values.reshape(1, *own) if given.numel() == 1 else values.expand(*batch, *own).reshape(-1, *own)

    def per_element(values: Tensor, name: str) -> Tensor:
        check_last_axis(values, name, "N", elements)
        return flat(values, 1, name).expand(torch.Size(batch).numel(), elements)

    tables = None if polygon.levels is None else polygon.vertices[None, None, None].to(device)
    if named is not None:
        each = [flat(table.to(device, torch.complex128), 2, "states") for table in named.values()]
        tables = torch.stack(torch.broadcast_tensors(*each))
    firsts = None if groups is None else as_groups(groups, elements)
    held = torch.full((elements,), -1, device="cpu") if stuck is None else as_indices(stuck, "stuck", -1, polygon)
    held = agreed(per_element(held, "stuck"), "stuck", firsts)
    begin = None if start is None else per_element(as_start(start, polygon), "start").cpu()
    begin = None if begin is None else agreed_start(begin, held, polygon, firsts)
    leaders, group = (slice(None), None) if firsts is None else firsts.unique(return_inverse=True)
    return SearchSpace(
        shape=whole,
        names=tuple(states) if isinstance(states, Mapping) else None,
        tables=tables,
        ideal=states is None,
        group=None if group is None else group.to(device),
        stuck=held[:, leaders].to(device),
        start=None if begin is None else begin[None, :, leaders].to(device),
    )


def _as_shape(shape: Any) -> tuple[int, ...]:
    *batch, elements = (tuple(shape) or (None,)) if isinstance(shape, tuple | list) else (shape,)
    elements = as_size(as_integer(elements, "shape, which is N or (*batch, N),", 1), "elements")
    return (*(as_integer(size, "each size of shape", 0) for size in batch), elements)


def _as_tables(states: Array | Mapping[str, Array], batch: list[int], elements: int) -> dict[str, Tensor]:
    named = dict(states) if isinstance(states, Mapping) else {"states": states}
    if not named or not all(isinstance(name, str) for name in named):
        raise ValueError(f"a dictionary of states needs the score's keywords as its keys, got {list(named)}")
    tables = {name: as_states(table).detach() for name, table in named.items()}
    counts = {name: table.shape[-1] for name, table in tables.items()}
    if len(set(counts.values())) > 1:
        raise ValueError(f"one index switches all tables of states, so they must have one length K, got {counts}")
    for table in tables.values():
        check_table(table, elements)
        warn_of_table(table, batch)
    return tables
