"""The joint step: the paper's hull, penalty and prox, with a precoder that follows x at every step."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from .._constants import START_RADIUS
from .._model import Allocation, Feature, Polygon, Problem, project, prox
from .channel_maps import ChannelMaps
from .schedules import Range
from .start import escape_direction, random_phases
from .surface import surface_of


class JointState(NamedTuple):
    point: Tensor  # in the polygon, [..., G]
    previous: Tensor  # one step ago
    allocation: Allocation  # the base station's state, whose powers q are the simplex player


def with_rms(gradient: Tensor, size: Tensor | float = 1.0) -> Tensor:
    """Scale to this root mean square over the last axis."""
    length = size * gradient.shape[-1] ** 0.5
    return torch.view_as_complex(_with_length(_pairs(gradient), length))


def within_span(gradient: Tensor, polygon: Polygon) -> Tensor:
    """The part of it that a point of the polygon can follow. For K = 2 it is real."""
    return gradient.real.to(gradient.dtype) if polygon.levels == 2 else gradient


def _pairs(vector: Tensor) -> Tensor:
    """[..., G, 2]. The backward pass of real numbers needs no conjugates and no casts."""
    return torch.view_as_real(vector.resolve_conj())


def _with_length(pairs: Tensor, length: Tensor | float) -> Tensor:
    before = torch.linalg.vector_norm(pairs, dim=(-2, -1), keepdim=True, dtype=torch.float64)
    return pairs * (length / (before + 1e-30)).to(pairs.dtype)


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
        self.maps = ChannelMaps(self.channels)
        self.station = problem.normalised_station
        self.surface = surface_of(problem)
        self.polygon = self.surface.polygon
        self.solved = problem.solved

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
        stuck = self.surface.wiring.stuck
        free = self.channels.elements if stuck is None else (stuck < 0).sum(-1)[..., None, None].double()
        self.unit_length = free**0.5  # of a move whose root mean square over the free groups is 1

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

    def settings(self, *schedules: Tensor) -> Sequence[Tensor]:
        """Those that multiply real pairs get an axis for them."""
        step_size, penalty, momentum, shrink = schedules
        return (1 + momentum)[..., None], step_size[..., None], (1 - shrink)[..., None], shrink, step_size * penalty

    def advance(self, state: JointState, *settings: Tensor) -> JointState:
        reach, step_size, kept, shrink, tau = settings
        extrapolated = torch.lerp(_pairs(state.previous), _pairs(state.point), reach)
        ahead = project(torch.view_as_complex(extrapolated), self.polygon.levels)
        is_first = state.previous is state.point  # `ahead` is then the start, which seldom needs a gradient
        ascent, allocation = self.ascent(state.point if is_first else ahead, state.allocation, shrink)
        move = _with_length(_pairs(within_span(ascent, self.polygon)), step_size * self.unit_length)
        target = torch.view_as_complex((_pairs(ahead) + move) * kept)
        point = self.surface.held(prox(target, tau, self.polygon.levels))
        return JointState(point, state.point, allocation)

    def ascent(self, point: Tensor, allocation: Allocation, shrink: Tensor) -> tuple[Tensor, Allocation]:
        """Update the base station once. Return where the point should move, in units of log SINR, and its state."""
        channel = self._channel_at(point)
        allocation, ascent = self.station.step(channel, allocation, shrink)
        slope = ascent.slope
        if self.shared:
            weight = ascent.rate_slope if self.solved is None else ascent.rate_slope.where(self.solved, 0)
            slope = slope * weight[..., None, None]
        return self.surface.ascent(self.maps.adjoint(slope.to(channel.dtype))), allocation

    def _channel_at(self, point: Tensor) -> Tensor:
        return self.maps.effective(self.surface.reflection(point))
