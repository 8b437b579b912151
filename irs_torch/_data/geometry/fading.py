"""Draw one link. Its axes are [draws, fades, frequencies, receivers, their elements, the transmitter's elements]."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from .arguments import Number
from .correlation import MOST_CORRELATED, CorrelationRoot
from .ends import Elements, LinkEnd, Pairs
from .link import Link
from .propagation import Propagation, cosine_and_sine

End = LinkEnd  # A `Scenario` that release 0.1 pickled names it.


@dataclass(frozen=True)
class Fading:
    """One call of `draw`."""

    count: int
    fades: int
    carrier: Number
    band: Tensor | None  # offsets from the carrier, [S], or `None` for the carrier alone
    generator: torch.Generator

    @property
    def batch(self) -> tuple[int, int, int]:
        return self.count, self.fades, 1 if self.band is None else self.band.shape[0]

    def blocked(self, pairs: Pairs) -> Tensor:
        return torch.zeros(*self.batch, *pairs.shape, dtype=torch.complex64, device="cpu").flatten(3, 4)

    def of(self, propagation: Propagation) -> Tensor:
        """The link with the receivers' elements in one axis, [draws, fades, S, rows, columns]."""
        link, pairs = propagation.link, propagation.pairs
        shape = *self.batch, *pairs.shape
        if link.rician_factor == math.inf:
            sight = propagation.sight(self.band).expand(shape)
            return sight.clone(memory_format=torch.contiguous_format).flatten(3, 4)

        # In place, since for a large link new memory takes as long as the random numbers.
        scatter = self._rich if link.paths is None else self._sparse
        channel = scatter(link, pairs).expand(shape).contiguous()
        channel *= propagation.scattered(self.band)
        if link.rician_factor:
            channel += propagation.sight(self.band)
        return channel.flatten(3, 4)

    def working_bytes(self, propagation: Propagation) -> int:
        """The most memory that `of` takes beside its result. The factors count its temporary tensors."""
        link, pairs = propagation.link, propagation.pairs
        return max(self._sight_bytes(link, pairs), self._scattering_bytes(link, pairs))

    def _sight_bytes(self, link: Link, pairs: Pairs) -> int:
        if not link.rician_factor and pairs.aperture is None:
            return 0
        placings = 1 if pairs.receivers.radius is None else self.count
        subcarriers = self.batch[2]
        return placings * math.prod(pairs.shape) * (24 * subcarriers + (16 if pairs.aperture is None else 40))

    def _scattering_bytes(self, link: Link, pairs: Pairs) -> int:
        if link.rician_factor == math.inf:
            return 0
        sites, rows, columns = pairs.shape
        entries = math.prod(self.batch)
        subcarriers = self.batch[2]
        if link.paths is not None:
            return 32 * entries * sites * link.paths * (rows + columns)
        if link.correlated or (link.delay_spread and self.band is not None):
            factored = max(subcarriers if link.delay_spread else 0, max(rows, columns) if link.correlated else 0)
            return 16 * entries * sites * rows * columns + 64 * factored**2
        return 0

    def _rich(self, link: Link, pairs: Pairs) -> Tensor:
        """Gaussian. Exponential delays give two frequencies the correlation 1 / (1 + 2 pi j difference mean_delay)."""
        if link.delay_spread and self.band is not None:
            if len(self.band) > MOST_CORRELATED:
                raise ValueError(f"a link with a delay_spread takes at most {MOST_CORRELATED} frequencies, or paths=")
            differences = self.band[:, None] - self.band
            across_band = CorrelationRoot.of(1 / (1 + 2j * math.pi * differences * link._mean_delay))
            scattered = (self._gaussian(*self.batch, *pairs.shape).movedim(2, -1) @ across_band.mT).movedim(-1, 2)
        else:
            scattered = self._gaussian(self.count, self.fades, 1, *pairs.shape)
        if not link.correlated:
            return scattered
        scattered = scattered @ pairs.transmitter.elements.correlation_root
        return (scattered.mT @ pairs.receivers.elements.correlation_root).mT

    def _sparse(self, link: Link, pairs: Pairs) -> Tensor:
        assert link.paths is not None
        each_path = self.count, self.fades, 1, pairs.shape[0], link.paths
        gain = self._gaussian(*each_path) / math.sqrt(link.paths)
        delay = torch.empty(each_path, dtype=torch.float64, device="cpu").exponential_(generator=self.generator)
        if self.band is not None:
            gain = gain * _phasor(link._mean_delay * delay * self.band[:, None, None])
        arriving = self._response(pairs.receivers.elements, each_path)
        leaving = self._response(pairs.transmitter.elements, each_path)
        return (gain[..., None] * arriving).mT @ leaving

    def _response(self, elements: Elements, each_path: tuple[int, ...]) -> Tensor:
        """To a plane wave from a random direction, [draws, fades, S, receivers, paths, elements]."""
        direction = torch.randn(*each_path, 3, generator=self.generator, dtype=torch.float64, device="cpu")
        lead = direction / direction.norm(dim=-1, keepdim=True) @ elements.array.offsets.mT
        frequency = 1 if self.band is None else (1 + self.band / self.carrier)[:, None, None, None]
        return _phasor(lead * -frequency)

    def _gaussian(self, *shape: int) -> Tensor:
        return torch.randn(shape, generator=self.generator, dtype=torch.complex64, device="cpu")


def _phasor(cycles: Tensor) -> Tensor:
    return torch.complex(*cosine_and_sine(cycles))
