"""The projection onto the polygon, and the exact prox of the paper's penalty on it. Neither looks at a value.

Both turn z so that its nearest edge stands upright on the right. Its real part is then its *depth*, which the apothem
limits, and its imaginary part its *height*, which half the edge limits. The disc is a polygon whose edges have no
length, and for K = 2 the segment is one edge through the centre.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import hardtanh

from .._constants import PROX_STEPS
from .channels import squared
from .operators import applied

EXACT_STEPS = {torch.float32: 4, torch.float64: 6}  # from `_above_root`


def project(z: Tensor, levels: int | None) -> Tensor:
    """The nearest point of the polygon."""
    if levels is None:
        return z * squared(z).clamp(min=1).rsqrt()
    if levels == 2:
        return z.real.clamp(-1, 1).to(z.dtype)
    apothem, half_edge = _edge(levels)
    if levels == 4:  # turned by an eighth, the square limits both parts alike
        # Unlike clamp's, the gradient of hardtanh is one operation. It is 0 at the limit, which must miss the vertices.
        limit = 1 + torch.finfo(z.dtype).eps
        return torch.view_as_complex(hardtanh(torch.view_as_real(z * (1 + 1j)), -limit, limit)) * (0.5 - 0.5j)
    normal = _normal(z.detach(), levels)
    limits = z.real.new_tensor([apothem, half_edge])
    return torch.view_as_complex(torch.view_as_real(z * normal.conj()).clamp(-limits, limits)) * normal


def prox(z: Tensor, tau: Tensor, levels: int | None, steps: int | None = PROX_STEPS) -> Tensor:
    """The x in the polygon that minimises |x - z|^2 / 2 - tau |x|.

    On an edge it takes so many steps of Newton's method. With `None` it is exact.
    """
    if levels == 2:
        real = z.real
        return torch.where(real < 0, real - tau, real + tau).clamp(-1, 1).to(z.dtype)
    if torch.is_grad_enabled() and (z.requires_grad or tau.requires_grad):
        return applied(_Prox, z, tau, levels, steps)[0]
    return _Prox.forward(z, tau, levels, steps)[0]


def _edge(levels: int) -> tuple[float, float]:
    """Its distance from the centre, and half its length."""
    return math.cos(math.pi / levels), math.sin(math.pi / levels)


def _normal(z: Tensor, levels: int) -> Tensor:
    """Of the edge that z faces."""
    if levels == 4:
        pairs = torch.view_as_real(z.resolve_conj())
        return torch.view_as_complex(pairs.new_full((), 0.5**0.5).copysign(pairs))
    width = 2 * math.pi / levels
    angle = torch.atan2(z.imag.contiguous(), z.real + 0.0)  # adding 0 turns -0 into +0, so z = 0 faces the first vertex
    middle = ((angle / width).floor() + 0.5) * width
    return torch.complex(middle.cos(), middle.sin())


class _Landing(NamedTuple):
    """Where the prox lands, and what its derivative depends on."""

    point: Tensor
    frame: Tensor  # inside, the direction of z, and on the boundary its normal
    inside: Tensor  # only there does x follow a move of z along the frame
    across_frame: Tensor  # how far it follows a move at a right angle to that, which is 0 at a vertex
    outward_across: Tensor  # the part of x / |x| that lies across the frame


def _onto_disc(z: Tensor, tau: Tensor) -> _Landing:
    radius = torch.hypot(*_parts(z))
    outward = z * radius.reciprocal()
    reach = (radius + tau).clamp(max=1)
    return _Landing(outward * reach, outward, reach < 1, _magnification(reach, radius), torch.zeros_like(reach))


def _onto_polygon(z: Tensor, tau: Tensor, levels: int, steps: int | None) -> _Landing:
    apothem, half_edge = _edge(levels)
    normal = _normal(z, levels)
    depth, height = _parts(z * normal.conj())
    radius = torch.hypot(depth, height)
    reach = radius + tau
    inside = reach * depth < apothem * radius

    size, stiffness = _slide(height.abs(), tau, apothem, half_edge, steps)
    sliding = stiffness.reciprocal().masked_fill_(size >= half_edge, 0)
    along = size.copysign(height).masked_fill_(inside, 0)

    frame = (z * radius.reciprocal()).where(inside, normal)
    point = torch.complex(reach.where(inside, apothem), along) * frame
    across = _magnification(reach, radius).where(inside, sliding)
    return _Landing(point, frame, inside, across, along * (along.square() + apothem**2).rsqrt())


def _parts(z: Tensor) -> tuple[Tensor, ...]:
    """The real and the imaginary one. Torch is several times faster with them apart."""
    return torch.view_as_real(z).movedim(-1, 0).contiguous().unbind()


def _magnification(reach: Tensor, radius: Tensor) -> Tensor:
    """Of a sideways move, when z is pushed out from its `radius`. Next to z = 0 it would have no bound."""
    return torch.where(radius > torch.finfo(radius.dtype).eps, reach / radius, 1)


def _slide(height: Tensor, tau: Tensor, apothem: float, half_edge: float, steps: int | None) -> tuple[Tensor, Tensor]:
    """The largest root of t - height - tau t / sqrt(apothem^2 + t^2) up to the vertex, and the slope there.

    The function is convex, so Newton's method falls to the root from the vertex, or from any other point above it.
    """
    one = height.new_ones(())
    apothem_squared = height.new_full((), apothem**2)
    least_slope = 4 * torch.finfo(height.dtype).eps
    slope = torch.add(one, tau, alpha=-(apothem**2)).clamp(min=least_slope)  # the first step, since |vertex| = 1
    along = (torch.add(height, tau, alpha=half_edge**3) / slope).clamp(max=half_edge)
    if steps is None:
        along = along.fmin(_above_root(height, tau, apothem, half_edge))
    for _ in range(EXACT_STEPS[height.dtype] if steps is None else steps - 1):
        distance_squared = torch.addcmul(apothem_squared, along, along)
        relative_push = distance_squared.rsqrt().mul_(tau)
        slope = torch.addcdiv(one, relative_push, distance_squared, value=-(apothem**2)).clamp_min_(least_slope)
        excess = torch.addcmul(along - height, relative_push, along, value=-1).relu_()
        along = torch.addcdiv(along, excess, slope, value=-1)
    return along, slope


def _above_root(height: Tensor, tau: Tensor, apothem: float, half_edge: float) -> Tensor:
    """Within a small factor of it, also where tau is about the apothem and Newton's method would crawl from the vertex.

    On the edge, the function is at least `linear t + cubic t^3 - height`, by the chord of 1 / sqrt(apothem^2 + t^2).
    """
    linear = 1 - tau / apothem
    cubic = tau * ((1 / apothem - 1) / half_edge**2)
    by_cubic = (height / cubic).log_().div_(3).exp_() + (-linear / cubic).relu_().sqrt_()
    return by_cubic.fmin(height / linear.relu())


class _Prox(torch.autograd.Function):
    @staticmethod
    def forward(z: Tensor, tau: Tensor, levels: int | None, steps: int | None) -> tuple[Tensor, ...]:
        z = z + torch.finfo(z.dtype).tiny ** 0.5  # so that 0 has a direction, which is that of the first vertex
        return tuple(_onto_disc(z, tau) if levels is None else _onto_polygon(z, tau, levels, steps))

    @staticmethod
    def setup_context(
        ctx: Any, inputs: tuple[Tensor, Tensor, int | None, int | None], output: tuple[Tensor, ...]
    ) -> None:
        ctx.save_for_backward(*inputs[:2], *output[1:])
        ctx.mark_non_differentiable(*output[1:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor, *_: Tensor) -> tuple[Tensor, Tensor, None, None]:
        z, tau, frame, inside, across_frame, outward_across = ctx.saved_tensors
        turned = grad * frame.conj()
        along = turned.real.where(inside, 0)
        across = turned.imag * across_frame
        grad_z = torch.complex(along, across) * frame
        grad_tau = torch.addcmul(along, across, outward_across)  # more tau acts as a move of z along x / |x|
        return grad_z.sum_to_size(z.shape), grad_tau.sum_to_size(tau.shape), None, None
