"""Stations, surfaces and users in space, with a link between each two."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._model import (
    LIMITS,
    MOST_NUMBERS,
    Array,
    Channels,
    PerStation,
    as_integer,
    as_real,
    as_seed,
    as_size,
    dbm_to_watts,
)
from ..arrays import AntennaArray
from .fading import MOST_CORRELATED, Elements, Fading, LinkEnd
from .link import Link, as_finite, as_number
from .site import Site, as_array, as_positions, as_sites, built, offsets_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OneLink = Link | Mapping[str, Any] | None
LOWEST_CARRIER = 1e3  # hertz. Anything less is surely meant as gigahertz.


class Scenario:
    """Random channels for any geometry, with several base stations and surfaces.

    The M antennas are those of the stations one after another, and likewise the N elements. No wave goes from one
    surface to another. A site or a link may be a dictionary of its arguments, as in YAML. The arguments become
    attributes, with a link for each site or pair of sites.

    Args:
        carrier: In Hz.
        stations, surfaces: Lists of `Site`.
        users: Their positions in metres, [U, 3].
        direct: The `Link` from the stations to the users, or a list with one for each station. `None` is blocked.
        bs_irs: That from the stations to the surfaces, or a list with an entry for each surface, which may be a list
            with one for each station.
        irs_user: That from the surfaces to the users, or a list with one for each surface.
        power_dbm, noise_dbm: The transmit power, and each user's noise.
        user_radius: Each draw puts a user anywhere on a level disc about its position. In metres, a scalar or [U].
        user_array: The antennas of each user, as in `Site`. By default it has one.
        blockage_db: Extra loss on the direct links. `math.inf` removes them.

    Example:
        >>> import irs_torch as irs
        >>> scenario = irs.Scenario(
        ...     carrier=3.5e9,
        ...     stations=[irs.Site((0, 0, 10), irs.AntennaArray.linear(4))],
        ...     surfaces=[irs.Site((50, 5, 3), irs.AntennaArray.planar(8, 8))],
        ...     users=[(55, 0, 1.5), (60, 2, 1.5)],
        ...     direct=irs.Link(loss_db=(30, 35)),
        ...     bs_irs=irs.Link(loss_db=(30, 22), rician_factor=10),
        ...     irs_user=irs.Link(loss_db=(30, 28), correlated=True),
        ...     power_dbm=30,
        ...     noise_dbm=-80,
        ... )
        >>> scenario.draw(5).irs_user.shape, scenario.draw(5, fades=20).batch_shape
        (torch.Size([5, 2, 64]), torch.Size([5, 20]))
    """

    def __init__(
        self,
        *,
        carrier: float,
        stations: Sequence[Site | Mapping[str, Any]],
        surfaces: Sequence[Site | Mapping[str, Any]],
        users: Array,
        direct: OneLink | Sequence[OneLink],
        bs_irs: OneLink | Sequence[OneLink | Sequence[OneLink]],
        irs_user: OneLink | Sequence[OneLink],
        power_dbm: float,
        noise_dbm: float,
        user_radius: Array = 0.0,
        user_array: AntennaArray | Mapping[str, Any] | None = None,
        blockage_db: float = 0.0,
    ) -> None:
        self.carrier = as_finite(carrier, "carrier")
        if self.carrier < LOWEST_CARRIER:
            raise ValueError(f"carrier must be in Hz, such as 28e9, got {carrier}")
        self.stations = as_sites(stations, "stations")
        self.surfaces = as_sites(surfaces, "surfaces")
        self.users = as_positions(users, "users")
        if self.users.ndim != 2:
            raise ValueError(f"users must have shape [U, 3], also for one user, got {list(self.users.shape)}")
        self.user_radius = _as_radii(user_radius, len(self.users))
        self.user_array = as_array(user_array, "user_array")
        self.direct = _as_links(direct, "direct", len(self.stations), "station")
        self.bs_irs = [
            _as_links(links, "bs_irs", len(self.stations), "station")
            for links in _for_each(bs_irs, "bs_irs", len(self.surfaces), "surface")
        ]
        self.irs_user = _as_links(irs_user, "irs_user", len(self.surfaces), "surface")
        self.power_dbm = as_finite(power_dbm, "power_dbm")
        self.noise_dbm = as_finite(noise_dbm, "noise_dbm")
        self.blockage_db = as_number(blockage_db, "blockage_db")
        if not self.blockage_db > -math.inf:
            raise ValueError(f"blockage_db must be a loss in dB, got {blockage_db}")

        self._stations = [_end_of(site) for site in self.stations]
        self._surfaces = [_end_of(site) for site in self.surfaces]
        self._user_elements = Elements(offsets_of(self.user_array))
        self._antennas = as_size(sum(len(end.elements) for end in self._stations), "antennas")
        self._elements = as_size(sum(len(end.elements) for end in self._surfaces), "elements")
        self._rows = as_size(len(self.users) * len(self._user_elements), "users")
        for name, link, receivers, transmitter in self._each_link():
            _check_link(name, link, receivers, transmitter)

    @property
    def power(self) -> float:
        """`power_dbm` in watts. Passed to `solve`, it is one budget for all antennas together."""
        return dbm_to_watts(self.power_dbm)

    def per_station(self, cells: Array | None = None) -> PerStation:
        """The budget in which each station has `power` for itself. `cells`, [U], names each user's one station."""
        return PerStation(self.power, [len(end.elements) for end in self._stations], cells)

    def draw(
        self, count: int, *, seed: int = 0, fades: int | None = None, frequencies: Array | None = None
    ) -> Channels:
        """A batch of `count` independent channels, in complex64 on the CPU.

        Either option adds an axis to the batch, which `shared_axis=-1` takes. With both it is [count, fades, S].

        Args:
            count, seed: The same two give the same channels.
            fades: So many fades for each draw, over which the users stand still.
            frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S].
        """
        fading = Fading(
            count=as_integer(count, "count", 0),
            fades=1 if fades is None else as_integer(fades, "fades", 1, LIMITS["draws"]),
            carrier=self.carrier,
            frequencies=_as_frequencies([0.0] if frequencies is None else frequencies, self.carrier),
            generator=torch.Generator("cpu").manual_seed(as_seed(seed)),
        )
        self._check_size(fading)
        users = LinkEnd(self._user_positions(fading), self._user_elements)

        def from_each(links: list[Link | None], receivers: LinkEnd, transmitters: list[LinkEnd]) -> Tensor:
            return _joined([fading.of(link, receivers, end) for link, end in zip(links, transmitters, strict=True)], -1)

        direct = from_each(self.direct, users, self._stations) * 10 ** (-self.blockage_db / 20)
        to_surfaces = zip(self.bs_irs, self._surfaces, strict=True)
        bs_irs = _joined([from_each(links, surface, self._stations) for links, surface in to_surfaces], -2)
        irs_user = from_each(self.irs_user, users, self._surfaces)
        unasked = [axis for axis, option in ((1, fades), (2, frequencies)) if option is None]
        return Channels(
            *(link.squeeze(tuple(unasked)) for link in (direct, bs_irs, irs_user)),
            noise_power=dbm_to_watts(self.noise_dbm),
            user_antennas=len(self._user_elements),
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A plan from above, as a Matplotlib figure. With a `path`, it is also saved there."""
        try:
            from .plan import plan_of
        except ImportError as error:
            raise ImportError("Scenario.plot needs Matplotlib: pip install matplotlib") from error

        links = [(receivers.positions[0], end.positions[0, 0]) for _, _, receivers, end in self._each_link()]
        figure = plan_of(self.stations, self.surfaces, self.users, self.user_radius, links)
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure

    def __repr__(self) -> str:
        return f"Scenario(stations={self.stations}, surfaces={self.surfaces}, users={len(self.users)})"

    def _each_link(self) -> list[tuple[str, Link, LinkEnd, LinkEnd]]:
        """Those that are not blocked: the name, the link, its receivers and its transmitter."""
        users = LinkEnd(self.users[None], self._user_elements)
        rows = [("direct", self.direct, users, self._stations), ("irs_user", self.irs_user, users, self._surfaces)]
        rows += [("bs_irs", links, end, self._stations) for links, end in zip(self.bs_irs, self._surfaces, strict=True)]
        return [
            (name, link, receivers, transmitter)
            for name, links, receivers, transmitters in rows
            for link, transmitter in zip(links, transmitters, strict=True)
            if link is not None
        ]

    def _check_size(self, fading: Fading) -> None:
        entries = max(fading.count, 1) * fading.fades * len(fading.frequencies)
        each = self._rows * self._antennas + self._elements * (self._antennas + self._rows)
        for _, link, receivers, transmitter in self._each_link():
            elements = len(receivers.elements) + len(transmitter.elements)
            each = max(each, (link.paths or 0) * receivers.positions.shape[1] * elements)
            if link.delay_spread and link.paths is None and len(fading.frequencies) > MOST_CORRELATED:
                raise ValueError(f"a link with a delay_spread takes at most {MOST_CORRELATED} frequencies, or paths=")
        if entries * each > MOST_NUMBERS:
            raise ValueError(f"{entries} channels of {each} numbers are over the limit of 2^34 numbers at a time")

    def _user_positions(self, fading: Fading) -> Tensor:
        """[draws or 1, U, 3]."""
        if not self.user_radius.any():
            return self.users[None]
        shape = 2, fading.count, len(self.users)
        area, turn = torch.rand(shape, generator=fading.generator, dtype=torch.float64, device="cpu")
        way = torch.polar(self.user_radius * area.sqrt(), 2 * math.pi * turn)
        return self.users + torch.stack([way.real, way.imag, torch.zeros_like(area)], -1)


def _joined(links: list[Tensor], axis: int) -> Tensor:
    return links[0] if len(links) == 1 else torch.cat(links, axis)


def _end_of(site: Site) -> LinkEnd:
    return LinkEnd(site.position[None, None], Elements(offsets_of(site.array)))


def _for_each(value: Any, name: str, count: int, site: str) -> list[Any]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count:
        raise ValueError(f"{name} must be one Link, or a list with one for each {site} ({count}), got {len(value)}")
    return list(value)


def _as_links(value: Any, name: str, count: int, site: str) -> list[Link | None]:
    return [None if link is None else built(Link, link, name) for link in _for_each(value, name, count, site)]


def _as_radii(value: Array, users: int) -> Tensor:
    radii = as_real(value, "user_radius").detach().cpu()
    if radii.shape not in ((), (users,)) or not ((radii >= 0) & radii.isfinite()).all():
        raise ValueError(f"user_radius must be metres from 0, a scalar or [U={users}], got {radii.tolist()!s:.80}")
    return radii.expand(users)


def _as_frequencies(value: Array, carrier: float) -> Tensor:
    frequencies = as_real(value, "frequencies").detach().cpu()
    if frequencies.ndim != 1 or not len(frequencies):
        raise ValueError(f"frequencies must have shape [S], got {list(frequencies.shape)}")
    if not (frequencies.abs() < 0.9 * carrier).all():
        raise ValueError(f"frequencies must be offsets from the carrier, so subtract its {carrier:g} Hz")
    return frequencies


def _check_link(name: str, link: Link, receivers: LinkEnd, transmitter: LinkEnd) -> None:
    if link.loss_db[1] and (receivers.positions == transmitter.positions).all(-1).any():
        where = transmitter.positions.flatten().tolist()
        raise ValueError(f"both ends of {name} are at {where}, where a path loss has no value. Move one of them")
    largest = max(len(receivers.elements), len(transmitter.elements))
    if link.correlated and link.paths is None and largest > MOST_CORRELATED:
        raise ValueError(
            f"{name} is correlated, which takes arrays of at most {MOST_CORRELATED} elements, got {largest}. "
            "Give it paths= instead"
        )
