"""Draw one link. Its axes are [draws, fades, frequencies, receivers, their elements, the transmitter's elements]."""

import functools
import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..paths import SPEED_OF_LIGHT
from .link import Link

MOST_CORRELATED = 10**4  # elements or frequencies, whose correlation is a square matrix that must be factored


@dataclass(frozen=True)
class Elements:
    """Those of an array."""

    offsets: Tensor  # in wavelengths, [elements, 3]

    def __len__(self) -> int:
        return len(self.offsets)

    @functools.cached_property
    def correlation_root(self) -> Tensor:
        return _root(torch.sinc(2 * _distances(self.offsets, self.offsets)))


@dataclass(frozen=True)
class LinkEnd:
    """One site, or all users."""

    positions: Tensor  # in metres, [draws or 1, sites, 3]
    elements: Elements  # at each

    def points(self, wavelength: float) -> Tensor:
        """Of all elements in metres, [draws or 1, sites, elements, 3]."""
        return self.positions[:, :, None] + wavelength * self.elements.offsets


@dataclass(frozen=True)
class Fading:
    """One call of `draw`."""

    count: int
    fades: int
    carrier: float
    frequencies: Tensor  # as offsets from the carrier, [S]
    generator: torch.Generator

    def of(self, link: Link | None, receivers: LinkEnd, transmitter: LinkEnd) -> Tensor:
        """The link with the receivers' elements in one axis, [draws, fades, S, rows, columns]."""
        rows = receivers.positions.shape[1], len(receivers.elements)
        shape = self.count, self.fades, len(self.frequencies), *rows, len(transmitter.elements)
        if link is None:
            return torch.zeros(shape, dtype=torch.complex64, device="cpu").flatten(3, 4)
        distance = _distances(receivers.positions, transmitter.positions)[:, None, None, :, :, None]
        intercept, slope = link.loss_db
        amplitude = (10 ** (-intercept / 20) * distance ** (-slope / 20)).float()
        scattered_share = 1 / (1 + link.rician_factor)

        # In place, since for a large link new memory takes as long as the random numbers.
        if scattered_share > 0:
            scatter = self._rich if link.paths is None else self._sparse
            channel = scatter(link, receivers, transmitter, shape).expand(shape).contiguous()
            delayed = _phase(distance / SPEED_OF_LIGHT * self.frequencies[:, None, None, None])
            channel *= math.sqrt(scattered_share) * amplitude * delayed
        else:
            channel = torch.zeros(shape, dtype=torch.complex64, device="cpu")
        if scattered_share < 1:
            channel += self._sight(receivers, transmitter).mul_(math.sqrt(1 - scattered_share) * amplitude)
        return channel.flatten(3, 4)

    def _sight(self, receivers: LinkEnd, transmitter: LinkEnd) -> Tensor:
        wavelength = SPEED_OF_LIGHT / self.carrier
        distances = _distances(receivers.points(wavelength), transmitter.points(wavelength))[:, None, None]
        return _phase(distances / SPEED_OF_LIGHT * (self.carrier + self.frequencies)[:, None, None, None])

    def _rich(self, link: Link, receivers: LinkEnd, transmitter: LinkEnd, shape: tuple[int, ...]) -> Tensor:
        """Gaussian. Exponential delays give two frequencies the correlation 1 / (1 + 2 pi j difference spread)."""
        if link.delay_spread > 0:
            differences = self.frequencies[:, None] - self.frequencies
            across_band = _root(1 / (1 + 2j * math.pi * differences * link.delay_spread))
            scattered = (self._gaussian(*shape).movedim(2, -1) @ across_band.mT).movedim(-1, 2)
        else:
            scattered = self._gaussian(*shape[:2], 1, *shape[3:])
        if not link.correlated:
            return scattered
        scattered = scattered @ transmitter.elements.correlation_root
        return (scattered.mT @ receivers.elements.correlation_root).mT

    def _sparse(self, link: Link, receivers: LinkEnd, transmitter: LinkEnd, shape: tuple[int, ...]) -> Tensor:
        assert link.paths is not None
        each_path = self.count, self.fades, 1, shape[3], link.paths
        gain = self._gaussian(*each_path) / math.sqrt(link.paths)
        delay = torch.empty(each_path, dtype=torch.float64, device="cpu").exponential_(generator=self.generator)
        gain = gain * _phase(link.delay_spread * delay * self.frequencies[:, None, None])
        arriving = self._response(receivers.elements, each_path)
        leaving = self._response(transmitter.elements, each_path)
        return (gain[..., None] * arriving).mT @ leaving

    def _response(self, elements: Elements, each_path: tuple[int, ...]) -> Tensor:
        """To a plane wave from a random direction, [draws, fades, S, receivers, paths, elements]."""
        direction = torch.randn(*each_path, 3, generator=self.generator, dtype=torch.float64, device="cpu")
        lead = direction / direction.norm(dim=-1, keepdim=True) @ elements.offsets.mT
        return _phase(-lead * (1 + self.frequencies / self.carrier)[:, None, None, None])

    def _gaussian(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, dtype=torch.complex64, device="cpu")


def _distances(first: Tensor, second: Tensor) -> Tensor:
    """From differences. Products would lose the millimetres of a long way."""
    return torch.cdist(first, second, compute_mode="donot_use_mm_for_euclid_dist")


def _phase(cycles: Tensor) -> Tensor:
    """exp(-2 pi j cycles). The whole cycles go first, since single precision cannot hold them."""
    angle = (-2 * math.pi * cycles.frac()).float()
    return torch.complex(angle.cos(), angle.sin())


def _root(correlation: Tensor) -> Tensor:
    """The Hermitian one, which is unique, so that a seed gives the same draws on every machine."""
    values, vectors = torch.linalg.eigh(correlation)
    return ((vectors * values.clamp(min=0).sqrt()) @ vectors.mH).to(torch.complex64)
