"""What `solve` hands to a method."""

from dataclasses import dataclass

from torch import Tensor

from .._model.problem import Problem
from .._unrolling.start import START_RADIUS, random_phases


@dataclass(frozen=True)
class Job:
    """A chunk of sound samples, with one batch axis. Stuck elements are already part of the direct link."""

    problem: Problem
    effort: str
    seed: int
    history: bool
    threads: int  # for the compiled kernels
    first: int  # the chunk's place in the whole batch
    start: Tensor | None  # feasible reflection coefficients, [B, N]
    free: Tensor  # the elements that are not stuck, [B, N]

    @property
    def circle_start(self) -> Tensor:
        """The caller's start, or else random phases that all samples share."""
        if self.start is not None:
            return self.start
        return random_phases(self.problem.channels, self.seed).expand(self.free.shape)

    @property
    def hull_start(self) -> Tensor:
        """The same well inside the hull, from where it can still move."""
        return START_RADIUS * self.circle_start
