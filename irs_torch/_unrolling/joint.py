"""The joint step: the paper's hull, penalty and prox, with a precoder that follows x at every step."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from .._constants import START_RADIUS
from .._model import Allocation, Feature, Polygon, Problem, prox, vector_length
from .schedules import Range
from .start import escape_direction, random_phases
from .surface import surface_of


class JointState(NamedTuple):
    point: Tensor  # in the polygon, [..., G]
    previous: Tensor  # one step ago
    allocation: Allocation  # the base station's state, whose powers q are the simplex player


def with_rms(gradient: Tensor, size: Tensor | float = 1.0, count: Tensor | None = None) -> Tensor:
    """Scale to this root mean square over the last axis, or over the `count` that are not 0 by design."""
    length = vector_length(gradient)
    mean_square = length.square() / (gradient.shape[-1] if count is None else count)
    return gradient * (size * (mean_square + 1e-60).rsqrt()).to(gradient.dtype)


def ascent_step(gradient: Tensor, polygon: Polygon, size: Tensor | float = 1.0, count: Tensor | None = None) -> Tensor:
    """Along the gradient, with this root mean square. For K = 2 it is real."""
    return with_rms(gradient.real.to(gradient.dtype) if polygon.levels == 2 else gradient, size, count)


def _extrapolated(previous: Tensor, point: Tensor, momentum: Tensor) -> Tensor:
    """In real pairs, whose backward pass needs no conjugates and no casts."""
    pairs = torch.lerp(torch.view_as_real(previous), torch.view_as_real(point), (1 + momentum)[..., None])
    return torch.view_as_complex(pairs)


class JointStep:
    """v = project(x + momentum (x - x_previous)), then x = prox((1 - shrink) (v + step_size g(v)), step_size lambda).

    The shrink keeps weak elements undecided while strong ones settle, and for the sum rate weak users too.
    """

    ranges: ClassVar = {
        "step_size": Range.POSITIVE,
        "penalty": Range.NOT_NEGATIVE,
        "momentum": Range.NOT_NEGATIVE,  # training takes it past 1, which the projection makes safe
        "shrink": Range.FRACTION,
    }

    supports: ClassVar = {
        Feature.ANY_OBJECTIVE,
        Feature.MIN_POWER,
        Feature.ANTENNAS,
        Feature.STATES,
        Feature.SHARED,
        Feature.CONTINUOUS,
        Feature.START,
        Feature.HISTORY,
        Feature.LIMITS,
        Feature.UPLINK,
        Feature.MEAN_POWER,
        Feature.ERRORS,
    }

    def __init__(self, problem: Problem, start: Tensor | None, last: Tensor | None, seed: int) -> None:
        self.channels = problem.normalised
        self.station = problem.normalised_station
        self.surface = surface_of(problem)
        self.polygon = self.surface.polygon
        self.solved = problem.solved
        stuck = self.surface.wiring.stuck
        self.free_count = None if stuck is None else (stuck < 0).sum(-1, keepdim=True).clamp(min=1)

        if start is None:
            start = START_RADIUS * random_phases(self.channels, seed)
        else:
            start = self.surface.pooled_start(start)
            escape = escape_direction(problem, self.channels, self.surface.reflection(start), seed)
            start = start + START_RADIUS * escape
        settings = list(problem.power.shape)
        self.shared = problem.shared_axis is not None
        if problem.shared_axis is not None:
            settings[problem.shared_axis] = 1
        self.start = start.expand(*settings, self.channels.elements)

    @staticmethod
    def untrained(steps: int) -> dict[str, Tensor]:
        progress = torch.arange(steps, dtype=torch.float64) / max(steps - 1, 1)
        nearly_zero = 1e-4  # at exactly 0, a squared parameter would get no gradient
        return {
            "step_size": (0.03 + 0.9 * (1 - progress)).clamp(max=0.3),  # a fixed size would end in oscillation
            "penalty": ((progress - 0.6) / 1.2).clamp(min=nearly_zero),
            "momentum": torch.full_like(progress, 0.9),
            "shrink": (0.5 * (1 - progress / 0.8)).clamp(min=nearly_zero),
        }

    def begin(self) -> JointState:
        point = self.surface.held(self.polygon.project(self.start))
        return JointState(point, point, self.station.begin(self._channel_at(point)))

    def advance(self, state: JointState, *settings: Tensor) -> JointState:
        step_size, penalty, momentum, shrink = settings
        ahead = self.polygon.project(_extrapolated(state.previous, state.point, momentum))
        ascent, allocation = self.ascent(ahead, state.allocation, shrink)
        moved = torch.view_as_real(ahead + ascent_step(ascent, self.polygon, step_size, self.free_count))
        target = torch.view_as_complex(moved * (1 - shrink)[..., None])
        point = self.surface.held(prox(target, step_size * penalty, self.polygon.levels))
        return JointState(point, state.point, allocation)

    def ascent(self, point: Tensor, allocation: Allocation, shrink: Tensor) -> tuple[Tensor, Allocation]:
        """Update the base station once. Return where the point should move, in units of log SINR, and its state."""
        channel = self._channel_at(point)
        allocation, ascent = self.station.step(channel, allocation, shrink)
        slope = ascent.slope
        if self.shared:
            weight = ascent.rate_slope if self.solved is None else ascent.rate_slope.where(self.solved, 0)
            slope = slope * weight[..., None, None]
        return self.surface.ascent(self.channels.adjoint(slope.to(channel.dtype))), allocation

    def _channel_at(self, point: Tensor) -> Tensor:
        return self.channels.effective(self.surface.reflection(point))
