"""The elements at the two ends of a link, and how they lie to each other. Lengths are in metres."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..arrays import AntennaArray
from ..paths import SPEED_OF_LIGHT
from ..waves import aperture_response
from .arguments import Number
from .correlation import CorrelationRoot
from .kept import kept


class Elements:
    """Those of an array. `element` is the choice of a surface's `Site`."""

    def __init__(self, array: AntennaArray, carrier: Number, element: str | None = None) -> None:
        self.array = array
        self.element = element
        self.points = SPEED_OF_LIGHT / carrier * array.offsets  # from the site's position, [elements, 3]
        self.centre = self.points.mean(0)
        self.variance = (self.points - self.centre).square().sum(-1).mean()

    def __len__(self) -> int:
        return self.points.shape[0]

    @kept
    def correlation_root(self) -> Tensor:
        return CorrelationRoot.of(torch.sinc(2 * _distances(self.array.offsets, self.array.offsets)))


@dataclass(frozen=True)
class LinkEnd:
    """One site, or all users."""

    name: str  # as the caller knows it
    positions: Tensor  # [draws or 1, sites, 3]
    elements: Elements  # at each
    radius: Tensor | None = None  # of the disc about each position, if the draws move them, [sites]

    def points_from(self, site: "LinkEnd") -> Tensor:
        """All elements, from the position of that site, [draws or 1, sites, elements, 3]."""
        return (self.positions - site.positions)[:, :, None] + self.elements.points


@dataclass(frozen=True)
class Pairs:
    """Each element of the receivers with each of the one transmitter.

    Results broadcast to [draws, receivers, their elements, the transmitter's elements].
    """

    receivers: LinkEnd
    transmitter: LinkEnd

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.receivers.positions.shape[1], len(self.receivers.elements), len(self.transmitter.elements)

    @property
    def aperture(self) -> LinkEnd | None:
        """The end that is one."""
        return next((end for end in (self.receivers, self.transmitter) if end.elements.element == "aperture"), None)

    def distances(self) -> Tensor:
        return _distances(self.receivers.points_from(self.transmitter), self.transmitter.elements.points)

    def between_centres(self) -> Tensor:
        """[draws or 1, receivers, 3]."""
        sites = self.receivers.positions - self.transmitter.positions
        return sites + (self.receivers.elements.centre - self.transmitter.elements.centre)

    def rms_distance(self) -> Tensor:
        variance = self.receivers.elements.variance + self.transmitter.elements.variance
        return (self.between_centres().square().sum(-1) + variance).sqrt()[..., None, None]

    def heights(self) -> Tensor:
        """How far the other end is in front of the aperture's elements."""
        if self.aperture is self.transmitter:
            return _heights(self.receivers, self.transmitter)
        return _heights(self.transmitter, self.receivers).mT

    def aperture_response(self, cosine: Tensor) -> Tensor:
        assert self.aperture is not None
        return aperture_response(self.aperture.elements.array, cosine)


def _distances(first: Tensor, second: Tensor) -> Tensor:
    """From differences. Products would lose the millimetres of a long way."""
    return torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist")


def _heights(other: LinkEnd, surface: LinkEnd) -> Tensor:
    normal = surface.elements.array.normal
    assert normal is not None
    return other.points_from(surface) @ normal.reshape(-1, 3).mT - (surface.elements.points * normal).sum(-1)
