"""Projected gradient ascent in the hull of the states, from several starts side by side.

    ahead = project(point + momentum (point - previous))
    point = project((1 - shrink + step_size penalty) (ahead + step_size g(ahead)))

g is the gradient at unit root mean square. The shrink keeps weak elements undecided while strong ones settle, and
the penalty then drives all of them to a state.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._constants import COARSE, START_RADIUS
from .hulls import hull_of
from .probing import BYTES_AT_ONCE
from .surface import SearchSpace

LAST_PENALTY = 0.33
ROUNDINGS = 8  # in the last 40% of the steps


class Start(NamedTuple):
    """The constants of one start. Smooth scores like long steps and a strong shrink, and scores with corners do not."""

    step_size: float
    momentum: float
    shrink: float
    jitter: float  # the gradient is taken this far towards a random rounding, which shows what rounding will cost


# Less effort takes the first ones.
STARTS = [
    Start(0.3, 0.9, 0.5, 0.0),
    Start(0.1, 0.8, 0.03, 0.0),
    Start(0.3, 0.9, 0.2, 0.5),
    Start(0.1, 0.9, 0.05, 0.3),
    Start(0.2, 0.9, 0.2, 0.0),
    Start(0.1, 0.8, 0.03, 1.0),
    Start(0.2, 0.5, 0.05, 0.2),
    Start(0.05, 0.8, 0.03, 0.0),
    Start(0.3, 0.9, 0.5, 0.2),
    Start(0.1, 0.5, 0.03, 0.0),
    Start(0.3, 0.8, 0.1, 1.0),
    Start(0.05, 0.9, 0.02, 0.2),
    Start(0.3, 0.5, 0.2, 0.0),
    Start(0.1, 0.8, 0.1, 0.5),
    Start(0.05, 0.5, 0.03, 0.0),
    Start(0.2, 0.8, 0.1, 0.3),
]


class Relaxation:
    """At each step, take the gradient at `probe()` and hand it to `move`."""

    def __init__(self, surface: SearchSpace, starts: Sequence[Start], steps: int, generator: torch.Generator) -> None:
        self.surface = surface
        self.hull = hull = hull_of(surface)
        self.generator = generator
        self.steps = steps
        self.steady = sum(start.jitter == 0 for start in starts)
        ordered = sorted(starts, key=lambda start: start.jitter)
        constants = torch.tensor(ordered, dtype=hull.basis.dtype, device=surface.device)
        first_step_size, self.momentum, first_shrink, self.jitter = constants.T[..., None, None]
        progress = torch.linspace(0, 1, steps).to(constants)[:, None, None, None]
        self.fading = (0.1 + 2.7 * (1 - progress)).clamp(max=1)  # of the step size
        step_sizes = first_step_size * self.fading
        last_penalty = LAST_PENALTY if hull.has_corners else 0.0
        penalty = last_penalty * ((progress - 0.6) / 0.4).clamp(min=0)
        self.growths = 1 - first_shrink * (1 - progress / 0.8).clamp(min=0) + step_sizes * penalty
        self.strides = step_sizes * (hull.unit * (surface.stuck < 0).sum(-1, keepdim=True).to(constants)).sqrt()

        drawn = surface.random_settings(len(starts), generator)
        self.first_setting = drawn if surface.start is None else torch.cat([surface.start, drawn[1:]])
        self.point = self.previous = self.ahead = hull.project(START_RADIUS * hull.at(self.first_setting))

    def probe(self) -> Tensor:
        """The reflection at which the gradient is wanted, [C, T, B, N]."""
        probe = self.ahead = self.hull.project(torch.lerp(self.previous, self.point, 1 + self.momentum))
        dimensions, starts, _, groups = probe.shape
        if self.steady < starts:
            jittered = slice(self.steady, None)
            uniform = self.surface.uniform(self.generator, dimensions, starts - self.steady, 1, groups)
            probe = probe.clone()
            probe[:, jittered].lerp_(self.hull.drawn(self.ahead[:, jittered], uniform), self.jitter[jittered])
        return self.hull.reflection(probe)

    def move(self, step: int, gradient: Tensor) -> None:
        slope = self.hull.slope(gradient)
        length = torch.linalg.vector_norm(torch.linalg.vector_norm(slope, dim=-1, keepdim=True), dim=0)
        self.ahead.addcmul_(slope, self.strides[step] / length.clamp(min=1e-20))
        self.previous = self.point
        self.point = self.hull.project(self.ahead.mul_(self.growths[step]))

    def rounds_after(self, step: int) -> bool:
        """Whether the rounded point is worth a call of the score. That of the last step always is."""
        remaining = self.steps - 1 - step
        return remaining < 0.4 * self.steps and remaining % max(int(0.4 * self.steps / ROUNDINGS), 1) == 0

    def rounded(self) -> Tensor:
        """The nearest setting, [T, B, G]."""
        return self.surface.with_stuck(self.hull.rounded(self.point))


def first_starts(count: int) -> list[Start]:
    return [STARTS[at % len(STARTS)] for at in range(count)]


def starts_at_once(surface: SearchSpace, further_bytes: int = 0) -> int:
    """The starts of a very large problem take turns, since each keeps several arrays with a number for each state."""
    own_bytes = math.prod(surface.shape) * (4 + 2 * min(surface.levels, COARSE)) * surface.dtype.itemsize
    return max(2 * BYTES_AT_ONCE // (own_bytes + further_bytes), 1)
