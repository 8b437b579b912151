"""What `solve` hands to a method."""

import functools
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._constants import START_RADIUS
from .._model import Problem, Proposal, direction, surely
from .._unrolling import PublishedStep, uniform_phases


@functools.lru_cache(4)
def _drawn_phases(count: int, seed: int) -> np.ndarray:
    """Drawing them would be a twentieth of a small call."""
    return uniform_phases(count, seed).numpy()


@dataclass(frozen=True)
class Job:
    """A chunk of a batch, with the batch shape [B], or [B, S] if S entries share each setting.

    `stuck` and `start` are then [B, 1, N].
    """

    problem: Problem
    seed: int
    stuck: Tensor  # each element's fixed index, or -1, [B, N]
    start: Tensor | None = None  # feasible points of the polygon, [B, N]
    effort: str = "balanced"
    history: bool = False
    first: int = 0  # the chunk's place in the whole batch
    members: float = 1.0  # of the caller's elements in each of these, on average

    @property
    def shared(self) -> bool:
        return self.problem.shared_axis is not None

    @property
    def entries(self) -> int:
        return self.problem.power.shape[1:].numel()

    @property
    def has_stuck(self) -> bool:
        """It may have, where the values are hidden."""
        return self.problem.polygon.levels is not None and not surely((self.stuck < 0).all())

    def with_stuck(self, phases: Tensor) -> Tensor:
        """These points of the polygon, [B, N], with the stuck elements on their vertices."""
        return phases.where(self.stuck < 0, self.stuck_reflection) if self.has_stuck else phases

    @property
    def stuck_reflection(self) -> Tensor:
        """The reflection coefficients of the stuck elements, [B, N]. Those of the free ones mean nothing."""
        return self.problem.polygon.vertices.to(self.problem.channels.direct)[self.stuck]

    @property
    def circle_start(self) -> Tensor:
        """The caller's start, or else random phases that all samples share."""
        if self.start is not None:
            return self.start
        channels = self.problem.channels
        phases = torch.from_numpy(_drawn_phases(channels.elements, self.seed)).to(channels.direct, copy=True)
        return phases[: self.stuck.shape[-1]].expand(self.stuck.shape)

    @property
    def aligned_start(self) -> Tensor:
        """The caller's start, or else the phases towards which the published algorithm takes its first step."""
        if self.start is not None:
            return self.start
        step = PublishedStep(self.problem, None, None, self.seed)
        point, mix = step.begin()
        return direction(step.fixed.gradient(step.fixed.evaluate(point), mix))

    @property
    def hull_start(self) -> Tensor:
        """`circle_start` well inside the hull, from where it can still move."""
        return START_RADIUS * self.circle_start

    def best_chain(self, trails: Tensor) -> Proposal:
        """Of chains that ran side by side, [T, chains, B, N], the one with the best rounded iterate, and that one."""
        rounded = self.problem.polygon.round(trails)
        winner = torch.stack([self.problem.score(points)[0] for points in rounded]).flatten(0, 1).argmax(0)
        when, chain = winner // trails.shape[1], winner % trails.shape[1]
        samples = torch.arange(len(winner), device=winner.device)
        trail = trails[:, chain, samples] if self.history else None
        return Proposal(rounded[when, chain, samples], trails[when, chain, samples], trail=trail)
