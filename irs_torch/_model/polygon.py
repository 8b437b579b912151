"""The convex hull of the K phases."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from .arguments import Array, as_integer, as_points, as_real, surely
from .proximal import project, prox

MAX_LEVELS = 1024


def direction(z: Tensor) -> Tensor:
    """z / |z|, and 1 at z = 0."""
    return torch.where(z == 0, 1, z).sgn()


@dataclass(frozen=True)
class Polygon:
    """The convex hull of K equally spaced phases, in which the solver moves each element.

    It is the regular K-gon with the vertices `exp(2 pi j k / K)`, and for K = 2 a segment. Its methods take complex
    reflection coefficients z of any shape, not angles, and act on each by itself.

    Args:
        levels: K, from 2 to 1024, or `None` for continuous phases, whose hull is the unit disc.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> square = irs.Polygon(4)
        >>> square.nearest(torch.tensor([0.9 + 0.2j, -0.1 - 0.3j]))
        tensor([0, 3])
        >>> square.project(torch.tensor([1 + 1j]))
        tensor([0.5000+0.5000j])
    """

    levels: int | None

    def __post_init__(self) -> None:
        if self.levels is not None:
            object.__setattr__(self, "levels", as_integer(self.levels, "levels", 2, MAX_LEVELS))

    @property
    def vertices(self) -> Tensor:
        """The K reflection coefficients, in complex128 on the CPU."""
        angle = torch.arange(self._count(), dtype=torch.float64, device="cpu") * (2 * math.pi / self._count())
        parts = torch.stack([angle.cos(), angle.sin()], -1)
        return torch.view_as_complex(torch.where(parts.abs() < 1e-12, 0, parts))  # so that -1 and j are exact

    def nearest(self, z: Array) -> Tensor:
        """The index of the vertex nearest to each z."""
        turns = as_points(z, "z").detach().angle() / (2 * math.pi)
        return (turns * self._count()).round().long() % self._count()

    def round(self, z: Array) -> Tensor:
        """The allowed reflection coefficient nearest to each z. The gradient passes straight through."""
        z = as_points(z, "z")
        rounded = direction(z.detach()) if self.levels is None else self.vertices.to(z)[self.nearest(z)]
        return rounded + (z - z.detach()) if z.requires_grad else rounded

    def project(self, z: Array) -> Tensor:
        """The point of the polygon nearest to each z."""
        return project(as_points(z, "z"), self.levels)

    def prox(self, z: Array, tau: Array) -> Tensor:
        """The x in the polygon that minimises `|x - z|^2 / 2 - tau |x|`, for each z and tau >= 0.

        Differentiable in z and tau, by a closed form. Its cost does not depend on K.
        """
        z, tau = as_points(z, "z"), as_real(tau, "tau")
        if surely((tau < 0).any()):
            raise ValueError(f"tau must not be negative, got {tau.min().item():g}")
        return prox(z, tau.to(z.real), self.levels, steps=None)

    def _count(self) -> int:
        if self.levels is None:
            raise ValueError("continuous phases (levels=None) have no vertices and no indices")
        return self.levels
