"""The ends of a scenario with the links between them, checked once and drawn many times."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from ..._model import as_size
from ..scenarios import check_draw_fits
from .arguments import Number
from .ends import Elements, LinkEnd, Pairs
from .fading import Fading
from .link import Link
from .propagation import Propagation
from .site import Site
from .validity import check_front, check_link

Links = Sequence[Link | None]  # one for each transmitter


def ends_of(sites: Sequence[Site], name: str, carrier: Number) -> list[LinkEnd]:
    return [
        LinkEnd(f"{name}[{at}]", site.position[None, None], Elements(site.array, carrier, site.element))
        for at, site in enumerate(sites)
    ]


class Layout:
    def __init__(
        self,
        carrier: Number,
        stations: Sequence[LinkEnd],
        surfaces: Sequence[LinkEnd],
        users: LinkEnd,
        direct: Links,
        bs_irs: Sequence[Links],
        irs_user: Links,
    ) -> None:
        self.stations = stations
        self.surfaces = surfaces
        self.users = users
        self.sizes = (
            as_size(users.positions.shape[1] * len(users.elements), "users"),
            as_size(sum(len(end.elements) for end in surfaces), "elements"),
            as_size(sum(len(end.elements) for end in stations), "antennas"),
        )
        rows = [("direct", direct, users, stations), ("irs_user", irs_user, users, surfaces)]
        rows += [("bs_irs", links, surface, stations) for links, surface in zip(bs_irs, surfaces, strict=True)]
        # Those that are not blocked, by the names of the receivers and the transmitter.
        self.open_links = {
            (receivers.name, transmitter.name): Propagation(name, link, Pairs(receivers, transmitter), carrier)
            for name, links, receivers, transmitters in rows
            for link, transmitter in zip(links, transmitters, strict=True)
            if link is not None
        }
        for propagation in self.open_links.values():
            check_link(propagation)
        for surface in surfaces:
            linked = [station for station in stations if (surface.name, station.name) in self.open_links]
            if (users.name, surface.name) in self.open_links:
                linked.append(users)
            check_front(surface, linked)

    def check_fits(self, fading: Fading, has_gradient: bool) -> None:
        working = max(map(fading.working_bytes, self.open_links.values()), default=0)
        joined = 1 if len(self.stations) == len(self.surfaces) == 1 else 2  # the sites' links are copied into one
        saved = 2 if has_gradient else 1  # for the backward pass
        check_draw_fits(math.prod(fading.batch), self.sizes, saved * joined, saved * working)

    def draw(self, fading: Fading) -> tuple[Tensor, Tensor, Tensor]:
        """direct, bs_irs and irs_user, each [draws, fades, S, rows, columns]."""
        users = self._placed_users(fading)

        def from_each(receivers: LinkEnd, transmitters: Sequence[LinkEnd]) -> Tensor:
            return _joined([self._between(receivers, transmitter, fading) for transmitter in transmitters], -1)

        direct = from_each(users, self.stations)
        bs_irs = _joined([from_each(surface, self.stations) for surface in self.surfaces], -2)
        return direct, bs_irs, from_each(users, self.surfaces)

    def _between(self, receivers: LinkEnd, transmitter: LinkEnd, fading: Fading) -> Tensor:
        propagation = self.open_links.get((receivers.name, transmitter.name))
        if propagation is None:
            return fading.blocked(Pairs(receivers, transmitter))
        return fading.of(propagation.to(receivers))

    def _placed_users(self, fading: Fading) -> LinkEnd:
        users = self.users
        if users.radius is None:
            return users
        shape = 2, fading.count, users.positions.shape[1]
        area, turn = torch.rand(shape, generator=fading.generator, dtype=torch.float64, device="cpu")
        way = torch.polar(users.radius * area.sqrt(), 2 * math.pi * turn)
        positions = users.positions + torch.stack([way.real, way.imag, torch.zeros_like(area)], -1)
        return LinkEnd(users.name, positions, users.elements)


def _joined(links: list[Tensor], axis: int) -> Tensor:
    return links[0] if len(links) == 1 else torch.cat(links, axis)
