"""The continuous variables of a score. The solver holds them as one real vector for each trial and problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from .._model import as_tensor
from .surface import SearchSpace


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, ...]  # without the batch
    is_complex: bool
    place: slice  # in the vector, where a complex number takes two entries


@dataclass(frozen=True)
class Variables:
    each: tuple[Variable, ...]
    start: Tensor  # [B, V] in float64
    in_double: bool  # whether any was given as an array in double precision

    @property
    def count(self) -> int:
        """V."""
        return self.start.shape[-1]

    def unpacked(self, vector: Tensor, surface: SearchSpace) -> dict[str, Tensor]:
        """From [T, B, V] to a copy of each variable, [T, *batch, ...], in the precision of x."""
        named = {}
        for variable in self.each:
            entries = vector[..., variable.place].to(surface.dtype.to_real(), copy=True)
            if variable.is_complex:
                entries = torch.complex(entries[..., 0::2], entries[..., 1::2])
            named[variable.name] = entries.reshape(len(vector), *surface.shape[:-1], *variable.shape)
        return named

    def root_mean_square(self, vector: Tensor) -> Tensor:
        """Of each variable's real entries, repeated for each of them: [..., V]."""
        sizes = torch.empty_like(vector)
        for variable in self.each:
            sizes[..., variable.place] = vector[..., variable.place].square().mean(-1, keepdim=True).sqrt()
        return sizes

    def noise(self, generator: torch.Generator, trials: int) -> Tensor:
        """Standard normal, [T, 1, V]. All problems share it, so that none depends on its neighbours."""
        return torch.randn(trials, 1, self.count, generator=generator, device="cpu").to(self.start)


def packed(tensors: list[Tensor], leading: tuple[int, ...], device: torch.device) -> Tensor:
    """From the variables, or their gradients, to one vector, [*leading, V] in float64."""
    parts = [torch.zeros(*leading, 0, dtype=torch.float64, device=device)]
    for tensor in tensors:
        entries = torch.view_as_real(tensor.resolve_conj()) if tensor.is_complex() else tensor
        parts.append(entries.reshape(*leading, -1).to(device))
    return torch.cat(parts, -1)


def checked_variables(variables: Any, surface: SearchSpace) -> Variables:
    """From the argument of `maximize`."""
    variables = {} if variables is None else variables
    if not isinstance(variables, Mapping) or not all(isinstance(name, str) for name in variables):
        raise TypeError(
            "variables must be a dictionary from the score's keywords to their starts, such as "
            f"{{'beam': torch.ones(B, M)}}, got {type(variables).__name__}"
        )
    batch = surface.shape[:-1]
    each = []
    starts = []
    count = 0
    for name, given in variables.items():
        if name in (surface.names or ()):
            raise ValueError(
                f"{name!r} names both a variable and a table of states, and the score gets each as a keyword. "
                "Rename one of them"
            )
        start = _checked_start(name, given, batch)
        shape = tuple(start.shape[len(batch) :])
        entries = math.prod(shape) * (2 if start.is_complex() else 1)
        each.append(Variable(name, shape, start.is_complex(), slice(count, count + entries)))
        starts.append(start)
        count += entries
    problems = math.prod(batch)
    vector = packed(starts, (problems,), surface.device) if problems else torch.zeros(0, count, device=surface.device)
    dtypes = [str(getattr(given, "dtype", "")) for given in variables.values()]
    return Variables(tuple(each), vector, any(dtype.endswith(("float64", "complex128")) for dtype in dtypes))


def _checked_start(name: str, given: Any, batch: tuple[int, ...]) -> Tensor:
    label = f"variables[{name!r}]"
    start = as_tensor(given, label).detach()
    if start.dtype == torch.bool:
        raise TypeError(f"{label} must be real or complex, got {start.dtype}. For a choice, use a table of states")
    if start.ndim == 0:
        return start.expand(batch)
    if start.shape[: len(batch)] != batch:
        raise ValueError(
            f"{label} must begin with the batch shape {list(batch)}, since each problem has its own, got "
            f"{list(start.shape)}. To start all problems alike, pass {name}.expand{(*batch, *start.shape)}"
        )
    if 0 in start.shape[len(batch) :]:
        raise ValueError(f"{label} has no entries, with shape {list(start.shape)}. Leave it out")
    return start
