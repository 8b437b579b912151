"""Where a station or a surface stands, and its array."""

import inspect
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from ..._model import Array, as_real
from ..arrays import AntennaArray

TURNS = "yaw", "pitch", "roll"


class Site:
    """A base station or a surface of a `Scenario`.

    Element i is at `position + wavelength * array.offsets[i]`. The arguments become attributes.

    Args:
        position: (x, y, z) in metres.
        array: An `AntennaArray`, by default of one element. Or a dictionary of the arguments of `AntennaArray.planar`
            and `turned`, in which `rows` and `columns` are 1 unless given.

    Example:
        >>> import irs_torch as irs
        >>> irs.Site((50, 2, 0), irs.AntennaArray.planar(4, 8)).array.offsets.shape
        torch.Size([32, 3])
    """

    def __init__(self, position: Array, array: AntennaArray | Mapping[str, Any] | None = None) -> None:
        self.position = as_positions(position, "position")
        if self.position.ndim != 1:
            raise ValueError(f"position must be one point (x, y, z), got shape {list(self.position.shape)}")
        self.array = as_array(array, "array")

    def __repr__(self) -> str:
        return f"Site(position={self.position.tolist()}, elements={len(self.array.offsets)})"


def as_positions(value: Array, name: str) -> Tensor:
    points = as_real(value, name).detach().cpu()
    if points.shape[-1:] != (3,) or not points.isfinite().all():
        raise ValueError(f"{name} must hold finite points (x, y, z) in metres, got {points.tolist()!s:.80}")
    return points


def as_array(value: Any, name: str) -> AntennaArray:
    if isinstance(value, AntennaArray):
        if not len(value.offsets) or not value.offsets.isfinite().all():
            raise ValueError(f"{name} must have at least one element, at finite offsets")
        return value
    settings = {} if value is None else value
    if not isinstance(settings, Mapping):
        raise TypeError(f"{name} must be an AntennaArray, such as AntennaArray.linear(4), got {type(value).__name__}")
    check_keys(settings, [*inspect.signature(AntennaArray.planar).parameters, *TURNS], name)
    grid: dict[str, Any] = {"rows": 1, "columns": 1} | {
        key: setting for key, setting in settings.items() if key not in TURNS
    }
    return AntennaArray.planar(**grid).turned(**{key: settings[key] for key in TURNS if key in settings})


def as_sites(value: Any, name: str) -> list[Site]:
    """From one or several, each a `Site` or a dictionary of its arguments."""
    given = value if isinstance(value, list | tuple) else [value]
    if not given:
        raise ValueError(f"{name} must hold at least one Site")
    return [built(Site, site, f"{name}[{at}]") for at, site in enumerate(given)]


def built(kind: type, value: Any, name: str) -> Any:
    """An object of this class, or one from a dictionary of its arguments, as YAML gives it."""
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a {kind.__name__}, or a dictionary of its arguments, got {value!r:.60}")
    check_keys(value, list(inspect.signature(kind).parameters), name)
    try:
        return kind(**value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def check_keys(settings: Mapping[str, Any], known: list[str], name: str) -> None:
    if unknown := [key for key in settings if key not in known]:
        raise ValueError(f"{name} has the unknown key {unknown[0]!r}. It takes {', '.join(known)}")


def offsets_of(array: AntennaArray) -> Tensor:
    """In wavelengths, [elements, 3]."""
    return array.offsets.detach().to("cpu", torch.float64)
