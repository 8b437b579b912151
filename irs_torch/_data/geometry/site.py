"""Where a station or a surface stands, and its array."""

from collections.abc import Mapping
from typing import Any

from ..._model import Array, Immutable, check_choice
from ..arrays import AntennaArray
from ..waves import check_aperture
from .arguments import as_array, as_positions, built

ELEMENTS = "aperture", "isotropic"


class Site(Immutable):
    """A base station or a surface of a `Scenario`.

    Element i is at `position + wavelength * array.offsets[i]`. The arguments become attributes, as copies that cannot
    be assigned to. `replace` makes a changed site.

    Args:
        position: (x, y, z) in metres.
        array: An `AntennaArray`, by default of one element. Or a dictionary of the arguments of `AntennaArray.planar`
            and `turned`, in which `rows` and `columns` are 1 unless given. Until it is turned, it faces +x.
        element: For a surface. An "aperture" has an area and a front: each of its links gets the factor
            `sqrt(j 4 pi cell_area cos(angle))`, for the angle from the array's `normal`, and is 0 from behind.
            "isotropic" is the element of most papers, which acts alike in all directions. Without a choice it is
            isotropic, and a station or a user behind the surface is refused.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> site = irs.Site((50, 2, 0), irs.AntennaArray.planar(4, 8).turned(yaw=torch.pi), element="aperture")
        >>> site.replace(position=(40, 2, 0))
        Site(position=[40.0, 2.0, 0.0], elements=32, element='aperture')
    """

    def __init__(
        self, position: Array, array: AntennaArray | Mapping[str, Any] | None = None, *, element: str | None = None
    ) -> None:
        self.position = as_positions(position, "position")
        if self.position.ndim != 1:
            raise ValueError(f"position must be one point (x, y, z), got shape {list(self.position.shape)}")
        self.array = as_array(array, "array")
        if element is not None:
            check_choice(element, "element", ELEMENTS)
        if element == "aperture":
            check_aperture(self.array, "array")
        self.element = element

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"element": "isotropic"} | state)  # release 0.1 pickled it without a choice

    def __repr__(self) -> str:
        chosen = "" if self.element is None else f", element={self.element!r}"
        return f"Site(position={self.position.tolist()}, elements={len(self.array.offsets)}{chosen})"


def as_sites(value: Any, name: str) -> tuple[Site, ...]:
    """From one or several, each a `Site` or a dictionary of its arguments."""
    given = value if isinstance(value, list | tuple) else [value]
    if not given:
        raise ValueError(f"{name} must hold at least one Site")
    return tuple(built(Site, site, f"{name}[{at}]") for at, site in enumerate(given))
