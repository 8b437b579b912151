"""Take the arguments of a scenario and its parts, from Python or from YAML, with any gradient that they have."""

import copy
import inspect
import math
import numbers
from collections.abc import Mapping
from typing import Any

from torch import Tensor

from ..._model import Array, own_copy
from ..arrays import AntennaArray

Number = float | Tensor  # a tensor has no axes
TURNS = "yaw", "pitch", "roll"
ARRAY_KEYS = *inspect.signature(AntennaArray.planar).parameters, *TURNS
ARRAY_TENSORS = "offsets", "cell_area", "normal"


def as_number(value: Any, name: str) -> Number:
    """A tensor stays one, since it may have a gradient."""
    if isinstance(value, Tensor) and not value.ndim:
        return own_copy(value, name).cpu()
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    return float(value)


def as_finite(value: Any, name: str) -> Number:
    number = as_number(value, name)
    if not -math.inf < number < math.inf:
        raise ValueError(f"{name} must be finite, got {value}")
    return number


def as_positions(value: Array, name: str) -> Tensor:
    points = own_copy(value, name).cpu()
    if points.shape[-1:] != (3,) or not points.isfinite().all():
        raise ValueError(f"{name} must hold finite points (x, y, z) in metres, got {points.tolist()!s:.80}")
    return points


def as_array(value: Any, name: str) -> AntennaArray:
    """A copy of an array, or one from a dictionary of the `ARRAY_KEYS`."""
    array = copy.copy(value if isinstance(value, AntennaArray) else _array_from({} if value is None else value, name))
    if not len(array.offsets) or not array.offsets.isfinite().all():
        raise ValueError(f"{name} must have at least one element, at finite offsets")
    for part in ARRAY_TENSORS:
        if getattr(array, part) is not None:
            setattr(array, part, own_copy(getattr(array, part), part).cpu())
    return array


def _array_from(settings: Any, name: str) -> AntennaArray:
    if not isinstance(settings, Mapping):
        raise TypeError(
            f"{name} must be an AntennaArray, such as AntennaArray.linear(4), got {type(settings).__name__}"
        )
    _check_keys(settings, ARRAY_KEYS, name)
    grid: dict[str, Any] = {"rows": 1, "columns": 1} | {key: settings[key] for key in settings if key not in TURNS}
    return AntennaArray.planar(**grid).turned(**{key: settings[key] for key in TURNS if key in settings})


def built(kind: type, value: Any, name: str) -> Any:
    """An object of this class, or one from a dictionary of its arguments, as YAML gives it."""
    if isinstance(value, kind):
        return value
    if not isinstance(value, Mapping):
        raise TypeError(f"{name} must be a {kind.__name__}, or a dictionary of its arguments, got {value!r:.60}")
    _check_keys(value, tuple(inspect.signature(kind).parameters), name)
    try:
        return kind(**value)
    except (TypeError, ValueError) as error:
        raise type(error)(f"{name}: {error}") from None


def _check_keys(settings: Mapping[str, Any], known: tuple[str, ...], name: str) -> None:
    if unknown := [key for key in settings if key not in known]:
        raise ValueError(f"{name} has the unknown key {unknown[0]!r}. It takes {', '.join(known)}")
