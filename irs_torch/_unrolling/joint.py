"""The joint step: the paper's hull, penalty and prox, with a precoder that follows x at every step."""

from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from .._constants import START_RADIUS
from .._model import Allocation, Ascent, Feature, Polygon, Problem, Wiring, project
from .channel_maps import ChannelMaps
from .schedules import Range
from .start import escape_direction, random_phases
from .step import AimedStep, Step
from .surface import surface_of


class JointState(NamedTuple):
    point: Tensor  # in the polygon, [..., G]
    previous: Tensor  # one step ago
    allocation: Allocation | None  # the base station's state, whose powers q are the simplex player


def with_rms(gradient: Tensor, size: Tensor | float = 1.0) -> Tensor:
    """Scale to this root mean square over the last axis."""
    length = size * gradient.shape[-1] ** 0.5
    return torch.view_as_complex(_with_length(_pairs(gradient), length))


def within_span(gradient: Tensor, polygon: Polygon) -> Tensor:
    """The part of it that a point of the polygon can follow. For K = 2 it is real."""
    return gradient.real.to(gradient.dtype) if polygon.levels == 2 else gradient


def free_part_of(wiring: Wiring) -> Tensor | None:
    """The part of the groups that is not stuck, [..., 1, 1], unless that is all of them."""
    return None if wiring.stuck is None else (wiring.stuck < 0).double().mean(-1)[..., None, None]


def _pairs(vector: Tensor) -> Tensor:
    """[..., G, 2]. The backward pass of real numbers needs no conjugates and no casts."""
    return torch.view_as_real(vector.resolve_conj())


def _with_length(pairs: Tensor, length: Tensor | float) -> Tensor:
    before = torch.linalg.vector_norm(pairs, dim=(-2, -1), keepdim=True, dtype=torch.float64)
    return pairs * (length / (before + 1e-30)).to(pairs.dtype)


class JointStep(Step):
    """With g(v) for the ascent at the channel channel_scale H(v), after one update of q with its damping::

        v = project(x + momentum (x - x_previous))
        target = (1 - shrink) (v + step_size g(v)) + point_weight x + move_weight (x - x_previous)
        x = prox(target, step_size penalty)

    The shrink keeps weak elements undecided while strong ones settle, and for the sum rate weak users too.
    """

    ranges: ClassVar = {
        "step_size": Range.POSITIVE,
        "penalty": Range.NOT_NEGATIVE,
        "momentum": Range.NOT_NEGATIVE,  # training takes it past 1, which the projection makes safe
        "shrink": Range.FRACTION,
        "damping": Range.ABOUT_ONE,
        "channel_scale": Range.POSITIVE,
        "point_weight": Range.ANY,
        "move_weight": Range.ANY,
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
        self.free_part = free_part_of(self.surface.wiring)

    @staticmethod
    def untrained(steps: int) -> dict[str, Tensor]:
        progress = torch.arange(steps, dtype=torch.float64) / max(steps - 1, 1)
        nearly_zero = 1e-4  # at exactly 0, a squared parameter would get no gradient
        return {
            "step_size": (0.03 + 0.9 * (1 - progress)).clamp(max=0.3),  # a fixed size would end in oscillation
            "penalty": ((progress - 0.6) / 1.2).clamp(min=nearly_zero),
            "momentum": torch.full_like(progress, 0.9),
            "shrink": (0.5 * (1 - progress / 0.8)).clamp(min=nearly_zero),
            "damping": torch.ones_like(progress),
            "channel_scale": torch.ones_like(progress),
            "point_weight": torch.zeros_like(progress),
            "move_weight": torch.zeros_like(progress),
        }

    def begin(self) -> JointState:
        point = self.surface.held(self.polygon.project(self.start))
        return JointState(point, point, None)

    def settings(self, *schedules: Tensor) -> Sequence[Tensor]:
        """The target's formula, as a weight on each of g, v, x and x_previous. Weights on pairs get an axis more."""
        step_size, penalty, momentum, shrink, damping, channel_scale, point_weight, move_weight = schedules
        kept = 1 - shrink
        length = kept * step_size * self.channels.elements**0.5  # of the ascent's term, if all groups are free
        for_pairs = 1 + momentum, length, kept, point_weight + move_weight, -move_weight, channel_scale
        return *(one[..., None] for one in for_pairs), shrink, damping.double(), step_size * penalty

    def aim(self, state: JointState, *settings: Tensor) -> AimedStep:
        reach, length, of_ahead, of_point, of_previous, channel_scale, shrink, damping, tau = settings
        point = _pairs(state.point)
        previous = _pairs(state.previous)
        ahead = project(torch.view_as_complex(torch.lerp(previous, point, reach)), self.polygon.levels)
        allocation = state.allocation
        if allocation is None:  # in the first layer `ahead` is the start, which seldom needs a gradient
            channel = self._channel_at(state.point) * channel_scale
            allocation = self.station.begin(channel, damping)
        else:
            channel = self._channel_at(ahead) * channel_scale
        allocation, found = self.station.step(channel, allocation, shrink, damping)
        ascent = self.ascent(self._weighted(found))

        def slope_at(power: Tensor) -> Tensor:
            return self._weighted(self.station.ascent(channel, found.allocation._replace(power=power)))

        target = _with_length(_pairs(ascent), length if self.free_part is None else length * self.free_part.sqrt())
        for term, weight in ((_pairs(ahead), of_ahead), (point, of_point), (previous, of_previous)):
            target = target.addcmul(term, weight)
        target = torch.view_as_complex(target)
        following = state._replace(previous=state.point, allocation=allocation)
        return AimedStep(target, tau, ascent, slope_at, found.uplink.sinr, allocation.power, following)

    def ascent(self, slope: Tensor) -> Tensor:
        return within_span(self.surface.ascent(self.maps.adjoint(slope.to(self.channels.dtype))), self.polygon)

    def _weighted(self, ascent: Ascent) -> Tensor:
        """The slope. Entries that share a setting count by how fast their rates grow."""
        if not self.shared:
            return ascent.slope
        weight = ascent.rate_weight if self.solved is None else ascent.rate_weight.where(self.solved, 0)
        return ascent.slope * weight[..., None, None]

    def _channel_at(self, point: Tensor) -> Tensor:
        return self.maps.effective(self.surface.reflection(point))
