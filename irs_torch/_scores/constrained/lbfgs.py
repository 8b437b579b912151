"""Limited-memory BFGS ascent for many problems side by side. Each step is one trial, taken or not by each alone."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

MEMORY = 24  # steps
FIRST_STEP = 0.05  # the root mean square of a step before any curvature is known
LONGEST_STEP = 1.0  # the same of any step, unless the point itself is larger
SUFFICIENT_RISE = 1e-4  # of what the slope promises
FAR = 100.0  # times too long, at which a step's curvature says little about where it began


class Height(NamedTuple):
    value: Tensor  # [T, B, 1]
    slope: Tensor  # [T, B, D]
    remoteness: Tensor  # which no step may increase, [T, B, 1]
    outputs: Tensor  # carried along


class Pair(NamedTuple):
    step: Tensor  # s
    fall: Tensor  # y, of the slope
    weight: Tensor  # 1 / (s y), or 0 where that is not positive


class Bfgs:
    """For points [T, B, D], whose entries should be of about one size, 1. It keeps the curvature between ascents."""

    def __init__(self) -> None:
        self.pairs: deque[Pair] = deque(maxlen=MEMORY)
        self.scale: Tensor | None = None  # the inverse curvature along the last step

    def ascend(self, evaluate: Callable[[Tensor], Height], point: Tensor, steps: int) -> tuple[Tensor, Height]:
        """The highest point found in `steps` calls."""
        here = evaluate(point)
        if self.scale is None:
            self.scale = FIRST_STEP / _size(here.slope)
        length = torch.ones_like(self.scale)
        for _ in range(steps - 1):
            direction = self._direction(here.slope)
            length = length.minimum(_size(point).clamp(min=LONGEST_STEP) / _size(direction))
            step = length * direction
            there = evaluate(point + step)

            fall = here.slope - there.slope
            promised = _inner(step, here.slope)
            curvature = _inner(step, fall)
            is_taken = there.value > here.value + SUFFICIENT_RISE * promised
            is_near = there.remoteness <= here.remoteness
            is_taken &= is_near
            is_curved = (curvature > 1e-10 * promised.abs() + 1e-200) & there.value.isfinite() & is_near
            is_curved &= is_taken | (curvature < FAR * promised)
            self.pairs.append(Pair(step, fall, torch.where(is_curved, 1 / curvature, 0)))
            self.scale = torch.where(is_curved, curvature / _inner(fall, fall), self.scale)

            after_success = torch.where(is_curved, 1, 3 * length)
            after_failure = torch.where(is_curved, 0.5 * length, 0.2 * length)
            length = torch.where(is_taken, after_success, after_failure)
            point = torch.where(is_taken, point + step, point)
            here = Height(*(new.where(is_taken, old) for new, old in zip(there, here, strict=True)))
        return point, here

    def _direction(self, slope: Tensor) -> Tensor:
        """The inverse of the estimated curvature times the slope, by the two loops of Nocedal (1980)."""
        assert self.scale is not None
        direction = slope.clone()
        shares = []
        for pair in reversed(self.pairs):
            shares.append(pair.weight * _inner(pair.step, direction))
            direction.addcmul_(shares[-1], pair.fall, value=-1)
        direction *= self.scale
        for pair, share in zip(self.pairs, reversed(shares), strict=True):
            direction.addcmul_(share - pair.weight * _inner(pair.fall, direction), pair.step)
        return direction.nan_to_num_(0, 0, 0)


def _inner(left: Tensor, right: Tensor) -> Tensor:
    return (left * right).sum(-1, keepdim=True)


def _size(vector: Tensor) -> Tensor:
    return vector.square().mean(-1, keepdim=True).sqrt().clamp(min=1e-100)
