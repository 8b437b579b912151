"""Stations, surfaces and users in space, with a link between each two."""

import math
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from ..._model import (
    LIMITS,
    Array,
    Channels,
    Immutable,
    PerStation,
    as_integer,
    as_real,
    as_seed,
    as_size,
    dbm_to_watts,
    own_copy,
)
from ..arrays import AntennaArray
from ..paths import SPEED_OF_LIGHT
from ..scenarios import check_draw_fits
from .arguments import ARRAY_TENSORS, Number, as_array, as_finite, as_number, as_positions, built
from .ends import Elements, LinkEnd, Pairs
from .fading import Fading
from .link import Link
from .propagation import Propagation
from .site import Site, as_sites
from .validity import check_front, check_link

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OneLink = Link | Mapping[str, Any] | None
LOWEST_CARRIER = 1e3  # hertz. Anything less is surely meant as gigahertz.


class Scenario(Immutable):
    """Random channels for any geometry, with several base stations and surfaces.

    The M antennas are those of the stations one after another, and likewise the N elements. No wave goes from one
    surface to another. A site or a link may be a dictionary of its arguments, as in YAML.

    The arguments become attributes, as copies that cannot be assigned to, with a link for each site or pair of sites.
    `replace` makes a changed scenario. Positions, arrays and numbers may be tensors with a gradient, which the draws
    pass back to them.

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
        ...     surfaces=[irs.Site((50, 5, 3), irs.AntennaArray.planar(8, 8).turned(yaw=-1.57))],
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
        if any(site.element == "aperture" for site in self.stations):
            raise ValueError('element="aperture" is for a surface. Leave it out of the stations')
        self.users = as_positions(users, "users")
        if self.users.ndim != 2:
            raise ValueError(f"users must have shape [U, 3], also for one user, got {list(self.users.shape)}")
        self.user_array = as_array(user_array, "user_array")
        self.power_dbm = as_finite(power_dbm, "power_dbm")
        self.noise_dbm = as_finite(noise_dbm, "noise_dbm")
        self.blockage_db = as_number(blockage_db, "blockage_db")
        if not self.blockage_db > -math.inf:
            raise ValueError(f"blockage_db must be a loss in dB, got {blockage_db}")

        # What is given once for all still fits when `replace` changes the number of sites or users.
        self._unexpanded: dict[str, Any] = {
            "direct": _as_links(direct, "direct", 1),
            "bs_irs": _as_links(bs_irs, "bs_irs", 2),
            "irs_user": _as_links(irs_user, "irs_user", 1),
            "user_radius": _as_radii(user_radius, len(self.users)),
        }
        self.direct = _for_each(self._unexpanded["direct"], "direct", len(self.stations), "station")
        self.bs_irs = tuple(
            _for_each(links, "bs_irs", len(self.stations), "station")
            for links in _for_each(self._unexpanded["bs_irs"], "bs_irs", len(self.surfaces), "surface")
        )
        self.irs_user = _for_each(self._unexpanded["irs_user"], "irs_user", len(self.surfaces), "surface")
        self.user_radius = self._unexpanded["user_radius"].expand(len(self.users))
        self._lay_out()

    @property
    def power(self) -> Any:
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
            count, seed: The same two give the same channels, and the same fading wherever the sites stand.
            fades: So many fades for each draw, over which the users stand still.
            frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S].
        """
        if not all(map(torch.equal, self._shown(), self._as_made)):
            raise ValueError(
                "a tensor of this Scenario was changed in place. Its replace(...) makes a changed scenario"
            )
        fading = Fading(
            count=as_integer(count, "count", 0),
            fades=1 if fades is None else as_integer(fades, "fades", 1, LIMITS["draws"]),
            carrier=self.carrier,
            band=None if frequencies is None else _as_band(frequencies, self.carrier),
            generator=torch.Generator("cpu").manual_seed(as_seed(seed)),
        )
        self._check_size(fading)
        users = self._placed_users(fading)

        def between(receivers: LinkEnd, transmitter: LinkEnd) -> Tensor:
            link = self._links.get((receivers.name, transmitter.name))
            if link is None:
                return fading.blocked(Pairs(receivers, transmitter))
            return fading.of(link if link.pairs.receivers is receivers else link.to(receivers))

        def from_each(receivers: LinkEnd, transmitters: list[LinkEnd]) -> Tensor:
            return _joined([between(receivers, transmitter) for transmitter in transmitters], -1)

        direct = from_each(users, self._stations).mul_(10 ** (-self.blockage_db / 20))
        bs_irs = _joined([from_each(surface, self._stations) for surface in self._surfaces], -2)
        irs_user = from_each(users, self._surfaces)
        unasked = [axis for axis, option in ((1, fades), (2, frequencies)) if option is None]
        return Channels(
            *(link.squeeze(tuple(unasked)) for link in (direct, bs_irs, irs_user)),
            noise_power=dbm_to_watts(self.noise_dbm),
            user_antennas=len(users.elements),
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A plan from above as a Matplotlib figure, with an arrow on each front. With a `path`, it is saved there."""
        try:
            from .plan import plan_of
        except ImportError as error:
            raise ImportError("Scenario.plot needs Matplotlib: pip install matplotlib") from error

        figure = plan_of(self._stations, self._surfaces, self._users, [link.pairs for link in self._links.values()])
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure

    def __repr__(self) -> str:
        return f"Scenario(stations={list(self.stations)}, surfaces={list(self.surfaces)}, users={len(self.users)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_links" in state:
            vars(self).update(state)
        else:  # release 0.1 pickled it
            Scenario.__init__(self, **{name: state[name] for name in Scenario._ATTRIBUTES})

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._unexpanded

    def _lay_out(self) -> None:
        """Find the ends of the links, and check how they lie."""
        wavelength = SPEED_OF_LIGHT / self.carrier

        def ends(name: str, sites: Sequence[Site]) -> list[LinkEnd]:
            return [
                LinkEnd(f"{name}[{at}]", site.position[None, None], Elements(site.array, wavelength, site.element))
                for at, site in enumerate(sites)
            ]

        antennas = as_size(sum(len(site.array.offsets) for site in self.stations), "antennas")
        elements = as_size(sum(len(site.array.offsets) for site in self.surfaces), "elements")
        rows = as_size(len(self.users) * len(self.user_array.offsets), "users")
        self._sizes = rows, elements, antennas
        self._stations = ends("stations", self.stations)
        self._surfaces = ends("surfaces", self.surfaces)
        radius = self.user_radius if self.user_radius.any() else None
        self._users = LinkEnd("users", self.users[None], Elements(self.user_array, wavelength), radius)
        self._links = self._open_links()
        self._as_made = [tensor.detach().clone() for tensor in self._shown()]
        numbers = [self.carrier, self.blockage_db, *self._shown()]
        for propagation in self._links.values():
            link = propagation.link
            check_link(propagation.name, link, propagation.pairs, wavelength)
            numbers += [*link.loss_db, link.rician_factor, link.delay_spread]
        self._has_gradient = any(isinstance(number, Tensor) and number.requires_grad for number in numbers)
        for surface in self._surfaces:
            served = [station for station in self._stations if (surface.name, station.name) in self._links]
            served += [self._users] if (self._users.name, surface.name) in self._links else []
            check_front(surface, served)

    def _open_links(self) -> dict[tuple[str, str], Propagation]:
        """Those that are not blocked, by the names of the receivers and the transmitter."""
        users = self._users
        rows = [("direct", self.direct, users, self._stations), ("irs_user", self.irs_user, users, self._surfaces)]
        rows += [("bs_irs", links, end, self._stations) for links, end in zip(self.bs_irs, self._surfaces, strict=True)]
        return {
            (receivers.name, transmitter.name): Propagation(name, link, Pairs(receivers, transmitter), self.carrier)
            for name, links, receivers, transmitters in rows
            for link, transmitter in zip(links, transmitters, strict=True)
            if link is not None
        }

    def _shown(self) -> list[Tensor]:
        """The geometry's tensors that a caller can reach. Torch has no read-only ones."""
        sites = *self.stations, *self.surfaces
        arrays = self.user_array, *(site.array for site in sites)
        tensors = [self.users, self.user_radius, *(site.position for site in sites)]
        tensors += [getattr(array, part) for array in arrays for part in ARRAY_TENSORS]
        return [tensor for tensor in tensors if tensor is not None]

    def _check_size(self, fading: Fading) -> None:
        working = [fading.working_bytes(link) for link in self._links.values()]
        copies = 1 if len(self.stations) == len(self.surfaces) == 1 else 2  # several sites' links are joined
        saved = 2 if self._has_gradient else 1  # for the backward pass
        check_draw_fits(math.prod(fading.batch), self._sizes, saved * copies, saved * max(working, default=0))

    def _placed_users(self, fading: Fading) -> LinkEnd:
        if self._users.radius is None:
            return self._users
        shape = 2, fading.count, len(self.users)
        area, turn = torch.rand(shape, generator=fading.generator, dtype=torch.float64, device="cpu")
        way = torch.polar(self.user_radius * area.sqrt(), 2 * math.pi * turn)
        positions = self.users + torch.stack([way.real, way.imag, torch.zeros_like(area)], -1)
        return LinkEnd("users", positions, self._users.elements)


def _joined(links: list[Tensor], axis: int) -> Tensor:
    return links[0] if len(links) == 1 else torch.cat(links, axis)


def _as_links(value: Any, name: str, depth: int) -> Any:
    """A `Link` or `None`, or tuples of those to this `depth`."""
    if depth and isinstance(value, list | tuple):
        if any(isinstance(part, int | float) for part in value):
            raise TypeError(f"{name} must be one Link, or a list of them. For a path loss, write Link({value})")
        return tuple(_as_links(part, name, depth - 1) for part in value)
    return None if value is None else built(Link, value, name)


def _for_each(links: Any, name: str, count: int, site: str) -> tuple[Any, ...]:
    if not isinstance(links, tuple):
        return (links,) * count
    if len(links) != count:
        raise ValueError(f"{name} must be one Link, or a list with one for each {site} ({count}), got {len(links)}")
    return links


def _as_radii(value: Array, users: int) -> Tensor:
    radii = own_copy(value, "user_radius").cpu()
    if radii.shape not in ((), (users,)) or not ((radii >= 0) & radii.isfinite()).all():
        raise ValueError(f"user_radius must be metres from 0, a scalar or [U={users}], got {radii.tolist()!s:.80}")
    return radii


def _as_band(value: Array, carrier: Number) -> Tensor:
    frequencies = as_real(value, "frequencies").cpu()
    if frequencies.ndim != 1 or not len(frequencies):
        raise ValueError(f"frequencies must have shape [S], got {list(frequencies.shape)}")
    if not (frequencies.abs() < 0.9 * carrier).all():
        raise ValueError(f"frequencies must be offsets from the carrier, so subtract its {carrier:g} Hz")
    return frequencies
