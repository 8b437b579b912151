"""A plain score on one scale, with the best setting remembered."""

from collections.abc import Callable

import torch
from torch import Tensor

from .calls import Score


class Scorer:
    """Values are [T, B] in float64, times a constant of each problem that makes its gradient about 1. NaN is -inf."""

    def __init__(self, score: Score) -> None:
        self.score = score
        self.surface = score.surface
        steepest = score.steepest.double()
        self.scale = torch.where(steepest > 0, 2 ** -steepest.log2().round(), 1).clamp(1e-36, 1e36)
        self.best: Tensor | None = None  # the setting, [1, B, G]
        self.highest = -torch.inf * self.scale
        self.lowest = torch.inf * self.scale
        self.ever_finite = self.scale == 0

    def values(self, count: int, reflection_of: Callable[[slice], Tensor]) -> Tensor:
        """Of `count` trials, whose reflections are made a slice at a time."""
        parts = self.score.in_chunks(count, lambda part: self.score(list(reflection_of(part))))
        return self._scaled(torch.cat(parts).reshape(count, len(self.scale)))

    def with_gradient(self, reflection: Tensor) -> tuple[Tensor, Tensor]:
        """The values, and twice their gradient in conj(x), [C, T, B, N], which may hold NaN."""

        def differentiate(part: slice) -> tuple[Tensor, Tensor]:
            with torch.enable_grad():
                tables = [x.detach().requires_grad_() for x in reflection[:, part]]
                value = self.score(tables).reshape(-1, len(self.scale))
            slopes = torch.autograd.grad(value, tables, self.scale.to(value).expand_as(value), materialize_grads=True)
            return value.detach(), torch.stack(slopes) if len(slopes) > 1 else slopes[0][None]

        values, slopes = zip(*self.score.in_chunks(reflection.shape[1], differentiate), strict=True)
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
        self.highest = self.highest.maximum(highest)
        self.lowest = self.lowest.minimum(value.amin(0))
        self.ever_finite = self.ever_finite | value.isfinite().any(0)

    def _scaled(self, value: Tensor) -> Tensor:
        return (value * self.scale).nan_to_num(-torch.inf, torch.inf, -torch.inf)
