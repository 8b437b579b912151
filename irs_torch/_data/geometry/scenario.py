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
    dbm_to_watts,
    own_copy,
)
from ..arrays import AntennaArray
from .arguments import ARRAY_TENSORS, Number, as_array, as_finite, as_number, as_positions, built
from .ends import Elements, LinkEnd
from .fading import Fading
from .layout import Layout, ends_of
from .link import Link
from .site import Site, as_sites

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
        carrier: Number,
        stations: Sequence[Site | Mapping[str, Any]],
        surfaces: Sequence[Site | Mapping[str, Any]],
        users: Array,
        direct: OneLink | Sequence[OneLink],
        bs_irs: OneLink | Sequence[OneLink | Sequence[OneLink]],
        irs_user: OneLink | Sequence[OneLink],
        power_dbm: Number,
        noise_dbm: Number,
        user_radius: Array = 0.0,
        user_array: AntennaArray | Mapping[str, Any] | None = None,
        blockage_db: Number = 0.0,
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

        radius = self.user_radius if self.user_radius.any() else None
        self._layout = Layout(
            self.carrier,
            ends_of(self.stations, "stations", self.carrier),
            ends_of(self.surfaces, "surfaces", self.carrier),
            LinkEnd("users", self.users[None], Elements(self.user_array, self.carrier), radius),
            self.direct,
            self.bs_irs,
            self.irs_user,
        )
        self._as_made = [tensor.detach().clone() for tensor in self._shown()]

    @property
    def power(self) -> Any:
        """`power_dbm` in watts. Passed to `solve`, it is one budget for all antennas together."""
        return dbm_to_watts(self.power_dbm)

    def per_station(self, cells: Array | None = None) -> PerStation:
        """The budget in which each station has `power` for itself. `cells`, [U], names each user's one station."""
        return PerStation(self.power, [len(site.array.offsets) for site in self.stations], cells)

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
        shown = self._shown()
        if not all(map(torch.equal, shown, self._as_made)):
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
        self._layout.check_fits(fading, has_gradient=any(tensor.requires_grad for tensor in shown))
        direct, bs_irs, irs_user = self._layout.draw(fading)
        direct *= 10 ** (-self.blockage_db / 20)
        unasked = [axis for axis, option in ((1, fades), (2, frequencies)) if option is None]
        return Channels(
            *(link.squeeze(tuple(unasked)) for link in (direct, bs_irs, irs_user)),
            noise_power=dbm_to_watts(self.noise_dbm),
            user_antennas=len(self.user_array.offsets),
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A plan from above as a Matplotlib figure, with an arrow on each front. With a `path`, it is saved there."""
        try:
            from .plan import plan_of
        except ImportError as error:
            raise ImportError("Scenario.plot needs Matplotlib: pip install matplotlib") from error

        figure = plan_of(self._layout)
        if path is not None:
            figure.savefig(path, dpi=150)
        return figure

    def __repr__(self) -> str:
        return f"Scenario(stations={list(self.stations)}, surfaces={list(self.surfaces)}, users={len(self.users)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_layout" in state:
            vars(self).update(state)
        else:  # release 0.1 pickled it
            Scenario.__init__(self, **{name: state[name] for name in Scenario._ATTRIBUTES})

    def _arguments(self) -> dict[str, Any]:
        return super()._arguments() | self._unexpanded

    def _shown(self) -> list[Tensor]:
        """The tensors that a caller can reach, and on which the layout rests. Torch has no read-only ones."""
        sites = *self.stations, *self.surfaces
        values = [self.carrier, self.blockage_db, self.users, self.user_radius, *(site.position for site in sites)]
        for array in (self.user_array, *(site.array for site in sites)):
            values += [getattr(array, part) for part in ARRAY_TENSORS]
        for propagation in self._layout.open_links.values():
            values += [*propagation.link.loss_db, propagation.link.rician_factor, propagation.link.delay_spread]
        return [value for value in values if isinstance(value, Tensor)]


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
