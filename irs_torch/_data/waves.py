"""How an array at one end of a link responds to each path. Lengths are in wavelengths."""

import cmath
import math
from typing import NamedTuple

import torch
from torch import Tensor

from .arrays import AntennaArray

ELEMENTS = "aperture", "traced"
EIGHTH_TURN = cmath.exp(0.25j * math.pi)  # the root of j


class End(NamedTuple):
    """An array, and the waves of P paths at its origin."""

    array: AntennaArray
    element: str  # one of ELEMENTS
    direction: Tensor  # unit vectors away from the array, [..., P, 3]
    radius: Tensor | None  # of each wave, [..., P], or `None` for plane waves

    def response(self, frequency: Tensor) -> Tensor:
        """Of each element to each path, [..., P, elements], at a `frequency` in units of the carrier."""
        detour = self._detour()
        response = torch.exp(-2j * math.pi * frequency * detour)
        if self.radius is not None:
            response = response / (1 + detour / self.radius[..., None])
        return response * self._aperture(detour) if self.element == "aperture" else response

    def width(self) -> Tensor:
        """The root mean square of the elements' distances from the line of each path, [..., P]."""
        offsets = self.array.offsets.to(self.direction)
        moments = offsets.mT @ offsets / len(offsets)
        along = ((self.direction @ moments) * self.direction).sum(-1)
        return (moments.diagonal().sum() - along).clamp(min=0).sqrt()

    def _detour(self) -> Tensor:
        """How much longer each path is at each element than at the origin, [..., P, elements]."""
        offsets = self.array.offsets.to(self.direction)
        along = self.direction @ offsets.mT
        if self.radius is None:
            return -along
        radius = self.radius[..., None]
        excess = offsets.square().sum(-1) - 2 * radius * along  # of the squared distance
        return excess / ((radius.square() + excess).sqrt() + radius)

    def _aperture(self, detour: Tensor) -> Tensor:
        assert self.array.normal is not None
        normal = self.array.normal.to(self.direction)
        cosine = self.direction @ normal.reshape(-1, 3).mT
        if self.radius is not None:  # each element sees the centre of the wave at its own angle
            radius = self.radius[..., None]
            height = (self.array.offsets.to(normal) * normal).sum(-1)
            cosine = (radius * cosine - height) / (radius + detour)
        return aperture_response(self.array, cosine)


def aperture_response(array: AntennaArray, cosine: Tensor) -> Tensor:
    """sqrt(j 4 pi A cos(angle)), for the angle between the normal and a wave. It is 0 behind the surface.

    By physical optics, a cell of the area A reflects j 4 pi A cos(angle) times what two links between isotropic
    antennas pass on. Each of the two links takes the root, with its own angle.
    """
    assert array.cell_area is not None
    behind = cosine <= 0
    gain = 4 * math.pi * array.cell_area.to(cosine) * cosine.masked_fill(behind, 1)  # a root has no slope at 0
    return EIGHTH_TURN * gain.sqrt().masked_fill(behind, 0)


def unit_vectors(angles: Tensor) -> Tensor:
    """From (azimuth, elevation), [..., 2], to [..., 3]."""
    azimuth, elevation = angles.unbind(-1)
    return torch.stack([azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin()], -1)


def check_aperture(array: AntennaArray, name: str) -> None:
    if array.cell_area is None or array.normal is None:
        raise ValueError(
            f"an aperture has an area and a front, but {name} has only offsets. Make it with AntennaArray.planar, or "
            "as AntennaArray(offsets, cell_area=..., normal=...)"
        )
