"""What the geometry does to the waves of a link, before they fade."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from ..paths import SPEED_OF_LIGHT
from .arguments import Number
from .ends import LinkEnd, Pairs
from .kept import kept
from .link import Link


@dataclass(frozen=True)
class Propagation:
    """A link between its ends.

    A `band` is offsets from the carrier, [S], or `None` for the carrier alone. Results broadcast to
    [draws, fades, S, receivers, their elements, the transmitter's elements], and must not be written to.
    """

    name: str
    link: Link
    pairs: Pairs
    carrier: Number

    @property
    def wavelength(self) -> Number:
        return SPEED_OF_LIGHT / self.carrier

    def to(self, receivers: LinkEnd) -> "Propagation":
        """The same link for the users where a draw has put them."""
        if receivers is self.pairs.receivers:
            return self
        return Propagation(self.name, self.link, Pairs(receivers, self.pairs.transmitter), self.carrier)

    def sight(self, band: Tensor | None) -> Tensor:
        """The line of sight."""
        return self._sight_at_carrier if band is None else self._sight(band.reshape(-1, 1, 1, 1))

    def scattered(self, band: Tensor | None) -> Tensor:
        """The factor of the scattered waves."""
        return self._scattered_at_carrier if band is None else self._scattered(band.reshape(-1, 1, 1, 1))

    @kept
    def _sight_at_carrier(self) -> Tensor:
        return self._sight(0.0)

    @kept
    def _scattered_at_carrier(self) -> Tensor:
        return self._scattered(0.0)

    def _sight(self, offset: Number) -> Tensor:
        return self._wave(1 - self.link._scattered_share, self.pairs.distances(), self.carrier + offset)

    def _scattered(self, offset: Number) -> Tensor:
        # They turn with any line of sight. Otherwise the two would beat at each wavelength that a site moves, and that
        # ripple would drown the gradient of its position.
        frequency = self.carrier + offset if self.link.rician_factor else offset
        return self._wave(self.link._scattered_share, self.pairs.rms_distance(), frequency)

    def _wave(self, share: Number, distance: Tensor, frequency: Number) -> Tensor:
        """One with this share of the link's power, for a distance that broadcasts as those of the `pairs` do."""
        distance = distance[:, None, None]
        amplitude = self.link._amplitude(distance, share)
        real, imaginary = cosine_and_sine(distance * (frequency / SPEED_OF_LIGHT))
        wave = torch.complex(real.mul_(amplitude), imaginary.mul_(amplitude))
        if self.pairs.aperture is None:
            return wave
        return wave * self.pairs.aperture_response((self.pairs.heights()[:, None, None] / distance).float())


def cosine_and_sine(cycles: Tensor) -> tuple[Tensor, Tensor]:
    """The parts of exp(-2 pi j cycles). It overwrites `cycles`, since new memory takes as long as the arithmetic."""
    angle = cycles.frac_().float().mul_(-2 * math.pi)  # single precision cannot hold the whole cycles
    return angle.cos(), angle.sin()
