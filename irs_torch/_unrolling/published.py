"""The published step: Algorithm 1 of Lai et al., which holds the precoder fixed for a round."""

from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from .._model import Feature, Problem, precoded, project_simplex, squared
from .schedules import Range
from .start import escape_direction
from .step import AimedStep, Step
from .surface import surface_of

PAPER_STEPS = 1000  # T2
PAPER_ROUNDS = 10  # T1, which the paper leaves open


class Reception(NamedTuple):
    weighted_sinr: Tensor
    sinr: Tensor
    received: Tensor
    disturbance: Tensor  # interference and noise


class FixedPrecoder:
    """Each user's weighted SINR as a function of x, with W held at its optimum for `reflection`.

    S = H(x) W holds every signal and interference term, so a gradient is O(N U^2) without the paper's matrices C.
    """

    def __init__(self, problem: Problem, reflection: Tensor) -> None:
        channels = problem.normalised
        self.streams = precoded(channels, problem.score(reflection)[1].to(channels.dtype))
        self.weights = problem.control.weights_like(channels.direct.real[..., 0])
        self.others = 1 - torch.eye(channels.users, dtype=channels.direct.real.dtype, device=channels.device)

    def evaluate(self, point: Tensor) -> Reception:
        received = self.streams.effective(point)
        gain = squared(received)
        disturbance = (gain * self.others).sum(-1) + 1
        sinr = gain.diagonal(0, -2, -1) / disturbance
        return Reception(sinr / self.weights, sinr, received, disturbance)

    def gradient(self, reception: Reception, mix: Tensor) -> Tensor:
        """The real gradient, 2 d/d conj(x), of sum_u mix_u SINR_u / weights_u."""
        return self.streams.adjoint(self.slope(reception, mix))

    def slope(self, reception: Reception, mix: Tensor) -> Tensor:
        """The same in S, [..., U, U]."""
        signs = 1 - self.others * (1 + reception.sinr[..., None])  # 1 for the signal, -SINR for interference
        scale = 2 * mix / (self.weights * reception.disturbance)
        return reception.received * (signs * scale[..., None])


class PublishedState(NamedTuple):
    point: Tensor  # x, [..., N]
    mix: Tensor  # y, [..., U]: the simplex player


class PublishedStep(Step):
    """y = project(y - alpha SINR(x)), then x = prox(x + beta grad(y . SINR), beta lambda)."""

    ranges: ClassVar = {"step_size": Range.POSITIVE, "penalty": Range.POSITIVE, "simplex_step": Range.POSITIVE}
    supports: ClassVar = {Feature.CONTINUOUS, Feature.START, Feature.HISTORY}

    def __init__(self, problem: Problem, start: Tensor | None, last: Tensor | None, seed: int) -> None:
        self.channels = channels = problem.normalised
        # A vertex never moves, so every round starts at 0, or a hair from it where 0 is stationary.
        self.polygon = problem.polygon
        self.surface = surface = surface_of(problem)
        start = channels.direct.new_zeros(channels.elements) if start is None else surface.pooled_start(start)
        escape = escape_direction(problem, channels, surface.reflection(surface.held(start)), seed)
        self.start = surface.held(start + 1e-3 * escape)
        self.fixed = FixedPrecoder(problem, surface.reflection(surface.held(start + escape)) if last is None else last)

    @staticmethod
    def untrained(steps: int) -> dict[str, Tensor]:
        """The paper's constants. Fewer steps take the first of them, and lambda stops growing after its 1000."""
        layer = torch.arange(steps, dtype=torch.float64)
        decay, decades = 0.01 * 0.997**layer, ((layer + 1) // 100).clamp(max=10)
        return {"step_size": decay, "penalty": 1e-4 * 10**decades, "simplex_step": decay}

    def begin(self) -> PublishedState:
        users = self.fixed.streams.users
        mix = self.start.real.new_full((*self.start.shape[:-1], users), 1 / users)
        return PublishedState(self.polygon.project(self.start), mix)

    def aim(self, state: PublishedState, *settings: Tensor) -> AimedStep:
        step_size, penalty, simplex_step = settings
        reception = self.fixed.evaluate(self.surface.reflection(state.point))
        mix = project_simplex(state.mix - simplex_step * reception.weighted_sinr)
        ascent = self.ascent(self.fixed.slope(reception, mix))

        def slope_at(other_mix: Tensor) -> Tensor:
            return self.fixed.slope(reception, other_mix)

        target = state.point + step_size * ascent
        return AimedStep(target, step_size * penalty, ascent, slope_at, reception.sinr, mix, state._replace(mix=mix))

    def ascent(self, slope: Tensor) -> Tensor:
        return self.surface.ascent(self.fixed.streams.adjoint(slope))
