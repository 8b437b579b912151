"""The arguments that describe a real surface: its table of states, its groups, and indices into it."""

import enum
from collections.abc import Sequence

import torch
from torch import Tensor

from .arguments import Array, as_complex, as_integer, as_tensor, surely
from .broadcasting import warn_of_moved_axis
from .polygon import MAX_LEVELS, Polygon
from .warn import warn_at_caller

LOUDEST_PASSIVE = 1.25  # 2 dB above lossless, which no error of calibration explains


class Absent(enum.Enum):
    """The default of `levels`, for which `None` means continuous phases."""

    ABSENT = "absent"

    def __repr__(self) -> str:
        return "<absent>"


ABSENT = Absent.ABSENT


def as_states(value: Array) -> Tensor:
    """A table of reflection coefficients, [..., N or 1, K]."""
    states = as_complex(value, "states")
    if not states.ndim or not 2 <= states.shape[-1] <= MAX_LEVELS:
        raise ValueError(
            f"states must have shape [K] or [..., N, K] with K from 2 to {MAX_LEVELS}, got {list(states.shape)}"
        )
    if surely(~states.isfinite().all()):
        place = (~states.isfinite()).nonzero()[0].tolist()
        raise ValueError(f"states must be finite, but states{place} is {states[tuple(place)].item()}")
    return states[None] if states.ndim == 1 else states


def warn_of_gain(states: Tensor) -> None:
    if surely((states.abs() > LOUDEST_PASSIVE).any()):
        warn_at_caller(  # the same words every time, so that Python shows them once
            "states has magnitudes well above 1, which no passive element reflects. They are complex coefficients, "
            "not dB or degrees: irs_torch.states_from_db converts those."
        )


def states_at(states: Tensor, indices: Tensor) -> Tensor:
    """The reflection, [..., N], of a table [..., N or 1, K] at `indices`, [..., N]."""
    shape = torch.broadcast_shapes(states.shape[:-1], indices.shape)
    return states.expand(*shape, -1).gather(-1, indices.expand(shape)[..., None])[..., 0]


def as_groups(value: Array, elements: int) -> Tensor:
    """For each element the first of its group, [N], from any integer labels."""
    labels = as_tensor(value, "groups")
    if labels.is_floating_point() or labels.is_complex() or labels.dtype == torch.bool:
        raise TypeError(f"groups must be integer labels, got {labels.dtype}")
    if labels.shape != (elements,):
        raise ValueError(f"groups must have a label for each element, shape [N={elements}], got {list(labels.shape)}")
    labels = labels.long().cpu().contiguous()
    ordered, order = labels.sort(stable=True)
    return order[torch.searchsorted(ordered, labels)]


def as_shared_axis(value: int, links: Sequence[int], batch: Sequence[int]) -> int:
    """Counted from the end of the `batch`, so that it holds under further leading dimensions.

    From the front, the caller counts the batch axes of the `links`. Only if they have too few, it is the whole batch's.
    """
    axis = as_integer(value, "shared_axis", -(2**63))
    if not -len(batch) <= axis < len(batch):
        raise ValueError(f"shared_axis={axis} is not among the batch dimensions, which are {list(batch)}")
    if axis < 0:
        return axis
    warn_of_moved_axis(axis, links, batch)
    return axis - (len(links) if axis < len(links) else len(batch))


def as_indices(value: Array, name: str, lowest: int, polygon: Polygon) -> Tensor:
    if polygon.levels is None:
        raise ValueError(f"{name} holds indices, so it is supported only for discrete levels, not levels=None")
    indices = as_tensor(value, name)
    if indices.is_floating_point() or indices.is_complex() or indices.dtype == torch.bool:
        raise TypeError(f"{name} must be integer indices, got {indices.dtype}")
    indices = indices.long().cpu()
    if surely(((indices < lowest) | (indices >= polygon.levels)).any()):
        found = f"{indices.min()} to {indices.max()}"
        raise ValueError(f"{name} must hold indices from {lowest} to {polygon.levels - 1}, got {found}")
    return indices


def as_start(start: Array, polygon: Polygon) -> Tensor:
    if polygon.levels is not None:
        return as_indices(start, "start", 0, polygon)
    reflection = as_complex(start, "start").detach()
    if not ((reflection.abs() - 1).abs() < 1e-3).all():
        raise ValueError("with levels=None, start must be reflection coefficients of modulus 1, not indices or angles")
    return polygon.round(reflection)


class NoSurfaceError(TypeError, ValueError):
    """Both or neither of `levels` and `states`: a missing argument to some callers, and a bad value to others."""


def check_one_surface(levels: int | Absent | None, states: object) -> None:
    if states is None and isinstance(levels, Absent):
        raise NoSurfaceError("give levels (K, or None for continuous phases) or states (a table of coefficients)")
    if states is not None and not isinstance(levels, Absent):
        raise NoSurfaceError(f"give levels or states, not both: states has its own K, so leave out levels={levels}")


def check_table(states: Tensor, elements: int) -> None:
    if states.shape[-2] not in (1, elements):
        raise ValueError(
            f"states must have shape [K] or [..., N={elements}, K], got {list(states.shape)}. "
            "For a table that changes along the batch and not by element, make it [..., 1, K]"
        )
