"""The convex hull of the K phases, and the exact prox of the paper's penalty on it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._constants import PROX_STEPS
from .arguments import Array, as_complex, as_integer, as_real, surely

MAX_LEVELS = 1024
EXACT_STEPS = 60  # of Newton's method, which is slow only where tau is about the distance of an edge from the centre


def direction(z: Tensor) -> Tensor:
    """z / |z|, and 1 at z = 0."""
    return torch.where(z == 0, 1, z).sgn()


@dataclass(frozen=True)
class Polygon:
    """The convex hull of K equally spaced phases, in which the solver moves each element.

    It is the regular K-gon with the vertices `exp(2 pi j k / K)`, and for K = 2 a segment. Its methods take complex
    reflection coefficients z of any shape, and act on each by itself.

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
        turns = as_complex(z, "z").detach().angle() / (2 * math.pi)
        return (turns * self._count()).round().long() % self._count()

    def round(self, z: Array) -> Tensor:
        """The allowed reflection coefficient nearest to each z. The gradient passes straight through."""
        z = as_complex(z, "z")
        rounded = direction(z.detach()) if self.levels is None else self.vertices.to(z)[self.nearest(z)]
        return rounded + (z - z.detach()) if z.requires_grad else rounded

    def project(self, z: Array) -> Tensor:
        """The point of the polygon nearest to each z."""
        z = as_complex(z, "z")
        return prox(self, z, z.real.new_zeros(()), 0)

    def prox(self, z: Array, tau: Array) -> Tensor:
        """The x in the polygon that minimises `|x - z|^2 / 2 - tau |x|`, for each z and tau >= 0.

        Differentiable in z and tau, by a closed form. Its cost does not depend on K.
        """
        z, tau = as_complex(z, "z"), as_real(tau, "tau")
        if surely((tau < 0).any()):
            raise ValueError(f"tau must not be negative, got {tau.min().item():g}")
        return prox(self, z, tau.to(z.real), EXACT_STEPS)

    def _count(self) -> int:
        if self.levels is None:
            raise ValueError("continuous phases (levels=None) have no vertices and no indices")
        return self.levels


def prox(polygon: Polygon, z: Tensor, tau: Tensor, steps: int = PROX_STEPS) -> Tensor:
    """`Polygon.prox` with so many Newton steps, of which tau = 0 needs none. It looks at no value."""
    recorded = torch.is_grad_enabled() and (z.requires_grad or tau.requires_grad)
    return (_Prox.apply if recorded else _Prox.forward)(z, tau, polygon.levels, steps)[0]


class _Landing(NamedTuple):
    """Where the prox lands, and what its derivative depends on."""

    point: Tensor
    inside: Tensor
    tangent: Tensor  # along the boundary, with zero at a vertex
    stiffness: Tensor  # the second derivative of the prox's objective along the tangent


def _onto_segment(z: Tensor, tau: Tensor) -> _Landing:
    reach = z.real.abs() + tau
    point = torch.where(z.real < 0, -reach, reach).clamp(-1, 1).to(z.dtype)
    return _Landing(point, reach.new_zeros((), dtype=torch.bool), reach < 1, reach.new_ones(()))


def _onto_disc(z: Tensor, tau: Tensor) -> _Landing:
    radius, outward = z.abs(), direction(z)
    return _Landing(outward * (radius + tau).clamp(max=1), radius + tau < 1, 1j * outward, radius)


def _onto_polygon(z: Tensor, tau: Tensor, levels: int, steps: int) -> _Landing:
    half = math.pi / levels
    apothem, half_edge = math.cos(half), math.sin(half)
    real, imag = z.real.contiguous(), z.imag.contiguous()
    radius = torch.hypot(real, imag)
    angle = torch.atan2(imag, real + 0.0)  # adding 0 turns -0 into +0, so z = 0 faces the first vertex
    normal = ((angle / (2 * half)).floor() * 2 + 1) * half
    offset = angle - normal
    inside = (radius + tau) * offset.cos() < apothem

    height = radius * offset.sin().abs()
    on_edge = ~inside & (height < half_edge * (1 - tau))
    along, stiffness = _slide(height, tau, apothem, half_edge, steps)
    cos, sin = normal.cos(), normal.sin()
    along = along.copysign(offset)
    point = torch.complex(
        torch.where(inside, real + tau * angle.cos(), apothem * cos - along * sin),
        torch.where(inside, imag + tau * angle.sin(), apothem * sin + along * cos),
    )
    return _Landing(point, inside, torch.complex(-sin * on_edge, cos * on_edge), stiffness)


def _slide(height: Tensor, tau: Tensor, apothem: float, half_edge: float, steps: int) -> tuple[Tensor, Tensor]:
    """The largest root of t - height - tau t / sqrt(apothem^2 + t^2) up to the vertex, and the slope there.

    The function is convex, so Newton's method falls to the root from the vertex.
    """
    if not steps:
        return height.clamp(max=half_edge), height.new_ones(())
    along = height.new_full((), half_edge)
    least_slope = 4 * torch.finfo(height.dtype).eps
    for _ in range(steps):
        distance = along.square() + apothem**2
        relative_push = tau * distance.rsqrt()
        slope = (1 - relative_push * apothem**2 / distance).clamp(min=least_slope)
        along = along - (along - height - relative_push * along).clamp(min=0) / slope
    return along, slope


class _Prox(torch.autograd.Function):
    @staticmethod
    def forward(z: Tensor, tau: Tensor, levels: int | None, steps: int) -> tuple[Tensor, ...]:
        if levels is None:
            return tuple(_onto_disc(z, tau))
        return tuple(_onto_segment(z, tau) if levels == 2 else _onto_polygon(z, tau, levels, steps))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor, int | None, int], output: tuple[Tensor, ...]) -> None:
        ctx.save_for_backward(*inputs[:2], *output)
        ctx.mark_non_differentiable(*output[1:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor, *_: Tensor) -> tuple[Tensor, Tensor, None, None]:
        z, tau, point, inside, tangent, stiffness = ctx.saved_tensors
        tiny = torch.finfo(tau.dtype).eps
        radius, outward = z.abs(), direction(point)
        # Inside, pushing outward by tau magnifies a sideways move by tau / |z|.
        sideways = 1j * outward * (grad * outward.conj()).imag
        free = grad + sideways * torch.where(radius > tiny, tau / radius, 0)
        sliding = tangent * (grad * tangent.conj()).real / stiffness.clamp(min=tiny)
        grad_z = torch.where(inside, free, sliding)
        # More tau acts as a move of z along x / |x|.
        grad_tau = (grad_z * outward.conj()).real
        return grad_z.sum_to_size(z.shape), grad_tau.sum_to_size(tau.shape), None, None
