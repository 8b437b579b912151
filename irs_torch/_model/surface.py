"""A real surface: its table of states, and the elements or entries that take one index."""

import enum
import warnings

import torch
from torch import Tensor

from .arguments import Array, as_complex, as_integer, as_tensor, surely
from .polygon import MAX_LEVELS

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


def warn_of_gain(states: Tensor, stacklevel: int) -> None:
    if surely((states.abs() > LOUDEST_PASSIVE).any()):
        warnings.warn(  # the same words every time, so that Python shows them once
            "states has magnitudes well above 1, which no passive element reflects. They are complex coefficients, "
            "not dB or degrees: irs_torch.states_from_db converts those.",
            RuntimeWarning,
            stacklevel=stacklevel + 1,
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


def as_shared_axis(value: int, batch: torch.Size) -> int:
    """Counted from the end of the batch, so that it holds under further leading dimensions."""
    axis = as_integer(value, "shared_axis", -(2**63))
    if not -len(batch) <= axis < len(batch):
        raise ValueError(f"shared_axis={axis} is not among the batch dimensions, which are {list(batch)}")
    return axis - len(batch) if axis >= 0 else axis
