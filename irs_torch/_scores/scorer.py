"""Every call of the user's score: in chunks that fit, on one scale, and with the best setting remembered."""

import contextlib
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from .surface import SearchSpace


class NormalTensors(TorchFunctionMode):
    """Hands each operation copies of the tensors that were made under `inference_mode`, which autograd refuses."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        given = tree_map_only(Tensor, lambda one: one.clone() if one.is_inference() else one, (arguments, keywords))
        return function(*given[0], **given[1] or {})


class Scorer:
    """Values are [T, B] in float64, times a constant of each problem that makes its gradient about 1. NaN is -inf."""

    def __init__(self, score: Callable[..., Tensor], surface: SearchSpace) -> None:
        self.score, self.surface = score, surface
        self.trials_at_once, self.copies_tensors = 1, False
        self.numbers = 0  # in the heaviest operation of one trial
        self.scale = torch.ones(len(surface.stuck), dtype=torch.float64, device=surface.device)
        self.best: Tensor | None = None  # the setting, [1, B, G]
        self.highest, self.lowest = -torch.inf * self.scale, torch.inf * self.scale
        self.ever_finite = self.scale == 0

    def call(self, reflection: list[Tensor]) -> Any:
        """What the score returns for its C tables, each [T, B, N]."""
        tables, names = [x.reshape(len(x), *self.surface.shape) for x in reflection], self.surface.names
        with NormalTensors() if self.copies_tensors and torch.is_grad_enabled() else contextlib.nullcontext():
            return self.score(*tables) if names is None else self.score(**dict(zip(names, tables, strict=True)))

    def values(self, count: int, reflection_of: Callable[[slice], Tensor]) -> Tensor:
        """Of `count` trials, whose reflections are made a slice at a time."""
        parts = self._in_chunks(count, lambda part: self.call(list(reflection_of(part))).reshape(-1, len(self.scale)))
        return self._scaled(torch.cat(parts))

    def with_gradient(self, reflection: Tensor) -> tuple[Tensor, Tensor]:
        """The values, and twice their gradient in conj(x), [C, T, B, N], which may hold NaN."""

        def differentiate(part: slice) -> tuple[Tensor, Tensor]:
            with torch.enable_grad():
                tables = [x.detach().requires_grad_() for x in reflection[:, part]]
                value = self.call(tables).reshape(-1, len(self.scale))
            slopes = torch.autograd.grad(value, tables, self.scale.to(value).expand_as(value), materialize_grads=True)
            return value.detach(), torch.stack(slopes) if len(slopes) > 1 else slopes[0][None]

        values, slopes = zip(*self._in_chunks(reflection.shape[1], differentiate), strict=True)
        return self._scaled(torch.cat(values)), (torch.cat(slopes, 1) if len(slopes) > 1 else slopes[0]).resolve_conj()

    def tried(self, setting: Tensor) -> Tensor:
        """The values of these settings, which are remembered."""
        value = self.values(len(setting), lambda part: self.surface.reflection(setting[part]))
        self.remember(setting, value)
        return value

    def remember(self, setting: Tensor, value: Tensor) -> None:
        highest, winner = value.max(0)
        found = setting.gather(0, winner[None, :, None].expand(1, *setting.shape[1:]))
        self.best = found if self.best is None else found.where((highest > self.highest)[:, None], self.best)
        self.highest, self.lowest = self.highest.maximum(highest), self.lowest.minimum(value.amin(0))
        self.ever_finite = self.ever_finite | value.isfinite().any(0)

    def _scaled(self, value: Tensor) -> Tensor:
        return (value * self.scale).nan_to_num(-torch.inf, torch.inf, -torch.inf)

    def _in_chunks(self, count: int, function: Callable[[slice], Any]) -> list[Any]:
        results, done = [], 0
        while done < count:
            size = min(self.trials_at_once, count - done)
            try:
                results.append(function(slice(done, done + size)))
                done += size
            except (MemoryError, RuntimeError) as error:
                if size == 1 or not is_out_of_memory(error):
                    raise
                self.trials_at_once = size // 2
        return results


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or "can't allocate memory" in str(error)
