"""Projected gradient ascent in the hull of the states, from several starts side by side.

    ahead = project(point + momentum (point - previous))
    point = project((1 - shrink + step_size penalty) (ahead + step_size g(ahead)))

g is the gradient at unit root mean square. The shrink keeps weak elements undecided while strong ones settle, and
the penalty then drives all of them to a state.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._constants import START_RADIUS
from .hulls import hull_of
from .scorer import Scorer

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


def relax(
    scorer: Scorer, starts: Sequence[Start], steps: int, generator: torch.Generator, advance: Callable[[int], object]
) -> tuple[Tensor, Tensor]:
    """Each start's best rounded setting, [T, B, G], and its value."""
    surface, hull = scorer.surface, hull_of(scorer.surface)
    steady = sum(start.jitter == 0 for start in starts)
    constants = torch.tensor(
        sorted(starts, key=lambda start: start.jitter), dtype=hull.basis.dtype, device=surface.device
    )
    first_step_size, momentum, first_shrink, jitter = constants.T[..., None, None]
    progress = torch.linspace(0, 1, steps).to(constants)[:, None, None, None]
    step_sizes = first_step_size * (0.1 + 2.7 * (1 - progress)).clamp(max=1)
    penalty = hull.has_corners * LAST_PENALTY * ((progress - 0.6) / 0.4).clamp(min=0)
    growths = 1 - first_shrink * (1 - progress / 0.8).clamp(min=0) + step_sizes * penalty
    strides = step_sizes * (hull.unit * (surface.stuck < 0).sum(-1, keepdim=True).to(constants)).sqrt()

    best = surface.random_settings(len(starts), generator)
    best = best if surface.start is None else torch.cat([surface.start, best[1:]])
    best_value = scorer.tried(best)
    point = previous = hull.project(START_RADIUS * hull.at(best))
    for step in range(steps):
        probe = ahead = hull.project(torch.lerp(previous, point, 1 + momentum))
        if steady < len(starts):
            uniform = surface.uniform(generator, hull.dimensions, len(starts) - steady, 1, point.shape[-1])
            probe = ahead.clone()
            probe[:, steady:].lerp_(hull.drawn(ahead[:, steady:], uniform), jitter[steady:])
        slope = hull.slope(scorer.with_gradient(hull.reflection(probe))[1])
        length = torch.linalg.vector_norm(torch.linalg.vector_norm(slope, dim=-1, keepdim=True), dim=0)
        ahead.addcmul_(slope, strides[step] / length.clamp(min=1e-20))
        previous, point = point, hull.project(ahead.mul_(growths[step]))
        remaining = steps - 1 - step
        if remaining < 0.4 * steps and remaining % max(int(0.4 * steps / ROUNDINGS), 1) == 0:
            setting = surface.with_stuck(hull.rounded(point))
            value = scorer.tried(setting)
            best, best_value = setting.where((value > best_value)[..., None], best), value.maximum(best_value)
        advance(1)
    return best, best_value
