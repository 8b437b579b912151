"""The convex hull of each element's states, in real coordinates: x = centre + sum_d point_d basis_d.

A point is [D, T, B, G]. Scaling it towards 0 and then projecting moves x towards the middle of its hull.
"""

import math
from abc import ABC, abstractmethod

import torch
from torch import Tensor

from .._constants import COARSE
from .._model import Polygon, direction, squared
from .surface import SearchSpace

MOST_ON_SIMPLEX = 7  # ideal levels. More are nearly a disc, which is much cheaper.


class Hull(ABC):
    unit: float  # the squared length of a change of the point that moves x by the radius of its hull
    has_corners = True  # whether the states are its corners, so that the penalty drives a point to one

    def __init__(self, surface: SearchSpace, basis: Tensor, centre: Tensor | None = None) -> None:
        """`basis` is [C, D, B or 1, N or 1], and `centre` [C, B or 1, N or 1]."""
        self.surface, self.dimensions = surface, basis.shape[1]
        self.basis = torch.view_as_real(basis.to(surface.device, surface.dtype))
        self.centre = centre[:, None] if centre is not None and centre.any() else None
        self.free = None if (surface.stuck < 0).all() else surface.stuck < 0
        if self.free is not None:
            self.stuck_reflection = surface.reflection(surface.stuck.clamp(min=0)[None])

    @abstractmethod
    def project(self, point: Tensor) -> Tensor:
        """The nearest point of the hull. It may overwrite its argument."""

    @abstractmethod
    def at(self, setting: Tensor) -> Tensor:
        """The point of a setting, or one near it."""

    @abstractmethod
    def drawn(self, point: Tensor, uniform: Tensor) -> Tensor:
        """A random point of the boundary whose mean is about `point`, from uniform numbers [D, T, 1, G]."""

    @abstractmethod
    def rounded(self, point: Tensor) -> Tensor:
        """The nearest setting, but for the stuck elements."""

    def reflection(self, point: Tensor) -> Tensor:
        point = self.surface.spread(point)
        if self.basis.shape[2:4] == (1, 1):  # one table for all, so one matrix product
            parts = (self.basis[:, :, 0, 0].mT @ point.flatten(1)).unflatten(2, point.shape[1:]).unbind(1)
        else:
            parts = tuple((point * part[:, :, None]).sum(1) for part in self.basis.unbind(-1))
        x = torch.complex(*parts) if self.centre is None else torch.complex(*parts).add_(self.centre)
        return x if self.free is None else x.where(self.surface.spread(self.free), self.stuck_reflection)

    def slope(self, gradient: Tensor) -> Tensor:
        """The gradient in the point, from that in x, [C, T, B, N]."""
        parts = torch.view_as_real(gradient)
        if self.basis.shape[2:4] == (1, 1):
            each = (self.basis[:, :, 0, 0] @ parts.flatten(1, 3).mT).unflatten(2, gradient.shape[1:])
        else:
            basis, parts = self.basis[:, :, None], parts[:, None]
            each = basis[..., 0] * parts[..., 0] + basis[..., 1] * parts[..., 1]
        slope = self.surface.pooled(each.sum(0) if len(each) > 1 else each[0]).nan_to_num_(0, 0, 0)
        return slope if self.free is None else slope.mul_(self.free)


class Box(Hull):
    """The segment between any two states, or the square of four ideal ones. Each coordinate is from -1 to 1."""

    def __init__(self, surface: SearchSpace, tables: Tensor) -> None:
        first, second, last = tables[..., 0], tables[..., 1], tables[..., -1]
        sides = [first - second] if surface.levels == 2 else [first - second, first - last]
        super().__init__(surface, torch.stack(sides, 1) / 2, tables.mean(-1))
        self.unit = len(sides)

    def project(self, point: Tensor) -> Tensor:
        return point.clamp_(-1, 1)

    def at(self, setting: Tensor) -> Tensor:
        negative = torch.stack([(setting == 1) | (setting == 2), setting >= 2][: self.dimensions])
        return 1 - 2 * negative.to(self.basis.dtype)

    def drawn(self, point: Tensor, uniform: Tensor) -> Tensor:
        return (point - (2 * uniform - 1)).sign_()

    def rounded(self, point: Tensor) -> Tensor:
        negative = (point < 0).long()
        return negative[0] if self.dimensions == 1 else negative[0] ^ (3 * negative[1])


class Disc(Hull):
    """For continuous phases, and the largest disc inside the polygon of many ideal levels."""

    unit = 1

    def __init__(self, surface: SearchSpace) -> None:
        radius = math.cos(math.pi / surface.levels) if surface.levels else 1
        super().__init__(surface, torch.tensor([radius, radius * 1j], dtype=surface.dtype).reshape(1, 2, 1, 1))

    def project(self, point: Tensor) -> Tensor:
        return point.mul_(_length_squared(point).clamp_(min=1).rsqrt_())

    def at(self, setting: Tensor) -> Tensor:
        x = setting if self.surface.tables is None else self.surface.tables.flatten()[setting]
        return torch.stack([x.real, x.imag])

    def drawn(self, point: Tensor, uniform: Tensor) -> Tensor:
        angle = 2 * math.pi * uniform[0]
        moved = point + (1 - _length_squared(point)).clamp_(min=0).sqrt_() * torch.stack([angle.cos(), angle.sin()])
        return moved.mul_(_length_squared(moved).clamp_(min=1e-30).rsqrt_())

    def rounded(self, point: Tensor) -> Tensor:
        x = torch.complex(point[0], point[1])
        return Polygon(self.surface.levels).nearest(x) if self.surface.levels else direction(x)


class Simplex(Hull):
    """For any tables: the point is a probability for each state. Of many states, those far apart stand for all."""

    def __init__(self, surface: SearchSpace, tables: Tensor) -> None:
        self.tables, self.has_corners = tables, surface.levels <= COARSE
        corners = tables if self.has_corners else self._far_apart(surface)
        super().__init__(surface, corners.movedim(-1, 1))
        self.corners, self.unit = corners, 2 / self.dimensions

    def _far_apart(self, surface: SearchSpace) -> Tensor:
        """COARSE states of each group, each the farthest from those before it."""
        tables = self.tables if self.tables.shape[-2] > 1 else self.tables.expand(-1, -1, surface.shape[-1], -1)
        corners, nearest = [tables.mean(-1, keepdim=True)], torch.tensor(math.inf)
        for count in range(COARSE):
            distance = surface.pooled(squared(tables - corners[-1]).sum(0).mT).mT
            nearest = distance if count < 2 else nearest.minimum(distance)  # the mean only finds the first
            corners.append(tables.take_along_dim(surface.spread(nearest.argmax(-1))[None, ..., None], -1))
        return torch.cat(corners[1:], -1)[:, :, : self.tables.shape[-2] if surface.group is None else None]

    def project(self, point: Tensor) -> Tensor:
        """Michelot's method, which needs no sorting: lower all that is positive alike, until the sum is 1."""
        point = point.sub_(torch.maximum(point.amax(0) - 1, point.mean(0) - 1 / self.dimensions)).clamp_(min=0)
        for _ in range(min(self.dimensions - 2, 3)):
            point = point.sub_((point.sum(0) - 1) / point.sign().sum(0)).clamp_(min=0)
        return point.div_(point.sum(0))

    def slope(self, gradient: Tensor) -> Tensor:
        slope = super().slope(gradient)
        return slope.sub_(slope.mean(0))

    def at(self, setting: Tensor) -> Tensor:
        corner = setting if self.has_corners else self._nearest(self.surface.reflection(setting), self.corners)
        return torch.nn.functional.one_hot(corner, self.dimensions).movedim(-1, 0).to(self.basis.dtype).contiguous()

    def drawn(self, point: Tensor, uniform: Tensor) -> Tensor:
        reached = point.cumsum(0).sub_(uniform[0]).sign_().clamp_(min=0)
        reached[-1] = 1
        return reached.diff(dim=0, prepend=torch.zeros_like(reached[:1]))

    def rounded(self, point: Tensor) -> Tensor:
        return point.max(0).indices if self.has_corners else self._nearest(self.reflection(point), self.tables)

    def _nearest(self, reflection: Tensor, tables: Tensor) -> Tensor:
        distances = (squared(x[..., None] - tables).sum(0).mT for x in reflection.unbind(1))  # a trial at a time
        return torch.stack([self.surface.pooled(distance).min(-2).indices for distance in distances])


def hull_of(surface: SearchSpace) -> Hull:
    if surface.tables is None or (surface.ideal and surface.levels > MOST_ON_SIMPLEX):
        return Disc(surface)
    is_box = surface.levels == 2 or (surface.ideal and surface.levels == 4)
    return (Box if is_box else Simplex)(surface, surface.tables)


def _length_squared(point: Tensor) -> Tensor:
    return torch.addcmul(point[0].square(), point[1], point[1])
