"""Keep the gradient of an unrolled round alive and finite."""

from typing import Any

import torch
from torch import Tensor

from .._model import Polygon, applied, squared, surely, warn_at_caller

LARGEST_GROWTH = 1e3
LONG_ROUND = 50  # steps; in a shorter one, the elements that end undecided teach better on their own


class Tape:
    """The iterates of one round pass through it, and it shapes the gradient that flows back through them.

    The iteration is chaotic, so a gradient grows exponentially on its way back. Once a sample's is `LARGEST_GROWTH`
    times what entered the round, it keeps its direction and grows no further. That limit travels back as the gradient
    of a tensor of zeros, which `torch.compile` can trace, as it could not a hook.

    An element on a vertex no longer depends on anything, and a long round ends with all of them there. For such a
    sample, if the schedules are `learning`, rounding passes straight through to each element's last undecided iterate.
    """

    def __init__(self, polygon: Polygon, steps: int, learning: bool) -> None:
        self.learning = learning and polygon.levels is not None
        self.reaches_back = self.learning and steps > LONG_ROUND
        self.undecided: Tensor | None = None
        self.carrier: Tensor | None = None  # of the limit

    def watched(self, point: Tensor) -> Tensor:
        if not point.requires_grad:
            return point
        if self.carrier is None:
            self.carrier = torch.zeros((*point.shape[:-1], 1), dtype=torch.float64, device=point.device)
        point, self.carrier = applied(_Limited, point, self.carrier)
        if self.reaches_back:
            self.undecided = point if self.undecided is None else point.where(_off_vertex(point), self.undecided)
        return point

    def ends(self, point: Tensor) -> tuple[Tensor, Tensor]:
        """Given the last iterate: that, and the point to which the gradient of its rounding is to pass."""
        if self.carrier is None:
            return point, point
        alive = _off_vertex(point).any(-1, keepdim=True)
        if self.learning and point.numel() and surely(~alive.any()):
            warn_at_caller(
                "every element ended on a vertex, so backpropagation can teach the schedules little or nothing. "
                f"That is usual with over {LONG_ROUND} steps. Use fewer, or irs-train, which works at any depth."
            )
        undecided = point if self.undecided is None else point.where(alive, self.undecided)
        both = _Measured.apply(torch.stack([point, undecided]), self.carrier)
        return both[0], both[1]


class _Limited(torch.autograd.Function):
    """The identity. Its gradient in the point is no longer than the gradient in the carrier says."""

    @staticmethod
    def forward(point: Tensor, carrier: Tensor) -> tuple[Tensor, Tensor]:
        return point.clone(), carrier.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None: ...

    @staticmethod
    def backward(ctx: Any, gradient: Tensor, allowed: Tensor) -> tuple[Tensor, Tensor]:
        norm = _norm(gradient)
        return gradient * torch.where(norm > allowed, allowed / norm, 1).to(gradient.dtype), allowed


class _Measured(torch.autograd.Function):
    """The identity on a stack of points. It sends the carrier the limit for the gradient that enters here."""

    @staticmethod
    def forward(points: Tensor, carrier: Tensor) -> Tensor:
        return points.clone()

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Any) -> None: ...

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        return gradient, LARGEST_GROWTH * _norm(gradient).sum(0)


def _norm(gradient: Tensor) -> Tensor:
    """Of complex [..., N], as [..., 1] in float64, where physical sizes cannot underflow."""
    pairs = torch.view_as_real(gradient.detach().resolve_conj()).flatten(-2)
    return torch.linalg.vector_norm(pairs, dim=-1, keepdim=True, dtype=torch.float64)


def _off_vertex(point: Tensor) -> Tensor:
    return squared(point.detach()) < 1 - 1e-6
