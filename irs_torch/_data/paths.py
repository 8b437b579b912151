"""Channels from the paths of a ray tracer.

Angles are in radians, in the scene's frame. Azimuth turns from +x towards +y, and elevation rises from the x-y plane
towards +z. At both ends of a path the direction points away from the array, along the path.
"""

import functools
import math
from typing import Self

import torch
from torch import Tensor

from .._model import LIMITS, Array, as_complex, as_integer, as_real, check_last_axis, common_batch, surely


class AntennaArray:
    """Isotropic elements at `offsets`, [elements, 3], in wavelengths from the point where the paths were traced."""

    def __init__(self, offsets: Array) -> None:
        self.offsets = as_real(offsets, "offsets")
        if self.offsets.ndim != 2 or self.offsets.shape[1] != 3:
            raise ValueError(f"offsets must have shape [elements, 3], got {list(self.offsets.shape)}")

    @classmethod
    def linear(cls, count: int, *, spacing: float = 0.5) -> Self:
        """A line along +y that starts at the origin. The spacing is in wavelengths."""
        return cls.planar(1, as_integer(count, "count", 1), spacing=spacing)

    @classmethod
    def planar(cls, rows: int, columns: int, *, spacing: float = 0.5) -> Self:
        """A grid in the y-z plane, facing +x. Element `row * columns + column` is at spacing * (0, column, row)."""
        count = as_integer(rows, "rows", 1) * as_integer(columns, "columns", 1)
        as_integer(count, "the number of elements", 1, 2 * LIMITS["elements"])  # room for a surface's last row
        index = torch.arange(count, dtype=torch.float64, device="cpu")
        return cls(spacing * torch.stack([0 * index, index % columns, index // columns], -1))

    def turned(self, yaw: Array = 0.0, pitch: Array = 0.0, roll: Array = 0.0) -> Self:
        """Rotate about x by `roll`, then about y by `pitch`, then about z by `yaw`, each right-handed, in radians."""
        x, y, z = self.offsets.unbind(-1)
        y, z = _rotate(y, z, as_real(roll, "roll"))
        z, x = _rotate(z, x, as_real(pitch, "pitch"))
        x, y = _rotate(x, y, as_real(yaw, "yaw"))
        return type(self)(torch.stack([x, y, z], -1))

    def moved(self, offset: Array) -> Self:
        """Shift by (x, y, z) wavelengths. The paths stay plane waves, so this is for small distances."""
        offset = as_real(offset, "offset")
        check_last_axis(offset, "offset", "xyz", 3)
        return type(self)(self.offsets + offset.to(self.offsets.device))

    def _towards(self, direction: Tensor) -> Tensor:
        """exp(2 pi j offset . unit), [..., elements], for directions [..., 3] of any length."""
        unit = direction / direction.norm(dim=-1, keepdim=True)
        return torch.exp(2j * math.pi * (unit @ self.offsets.to(unit).mT))


def _rotate(first: Tensor, second: Tensor, angle: Tensor) -> tuple[Tensor, Tensor]:
    return first * angle.cos() - second * angle.sin(), first * angle.sin() + second * angle.cos()


def channel_from_paths(
    gain: Array,
    *,
    transmitter: AntennaArray,
    departure: Array,
    receiver: AntennaArray | None = None,
    arrival: Array | None = None,
    delay: Array | None = None,
    frequencies: Array | None = None,
) -> Tensor:
    """The channel sum_p gain_p a_receiver(arrival_p) a_transmitter(departure_p)^T. Differentiable.

    An array responds to a direction with exp(+2 pi j offset . unit vector), at either end. Nothing is conjugated.
    At an offset f from the carrier each gain turns by exp(-2 pi j f delay). The arrays respond as at the carrier.

    Args:
        gain: Complex amplitudes at the carrier, with the phase of each path's delay, [..., paths]. Padding is no
            path: a gain of 0 with any angles, or NaN in both the gain and the angles, as DeepMIMO pads.
        departure, arrival: (azimuth, elevation), [..., paths, 2], in radians.
        receiver: Leave out this and `arrival` for a receiver with one antenna.
        delay: Of each path in seconds, [..., paths]. It goes with `frequencies`.
        frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S].

    Returns:
        [..., receiver's elements, transmitter's elements], or without a receiver [..., transmitter's elements].
        With `frequencies`, S is a further axis in front of all others.
    """
    gain = as_complex(gain, "gain")
    if (receiver is None) != (arrival is None):
        raise ValueError("receiver and arrival go together: give both, or neither for a single antenna")
    ends = [_as_angles(departure, "departure", gain)] + (
        [] if arrival is None else [_as_angles(arrival, "arrival", gain)]
    )
    unaimed = functools.reduce(torch.logical_or, [angles.isnan().any(-1) for angles in ends])
    padding = unaimed & (gain.isnan() | (gain == 0))
    if not surely(~padding.any()):  # this spreads the angles over the batch, so only where it is needed
        gain, ends = torch.where(padding, 0, gain), [torch.where(padding[..., None], 0, angles) for angles in ends]
    if delay is not None or frequencies is not None:
        rank = max(gain.ndim, *(angles.ndim - 1 for angles in ends))
        gain = _across_band(gain, delay, frequencies, rank)
    sent = _response(transmitter, ends[0], gain.dtype)
    if receiver is None:
        return torch.einsum("...p,...pt->...t", gain, sent)
    return torch.einsum("...pr,...pt->...rt", gain[..., None] * _response(receiver, ends[1], gain.dtype), sent)


def _across_band(gain: Tensor, delay: Array | None, frequencies: Array | None, rank: int) -> Tensor:
    """The gains at each subcarrier, [S, ..., paths], with S in front of `rank` axes at least."""
    if delay is None or frequencies is None:
        raise ValueError("delay and frequencies go together: give both, or neither for the carrier alone")
    delay, frequencies = as_real(delay, "delay").to(gain.device), as_real(frequencies, "frequencies").to(gain.device)
    check_last_axis(delay, "delay", "paths", gain.shape[-1])
    common_batch(gain=gain.shape[:-1], delay=delay.shape[:-1])
    if frequencies.ndim != 1:
        raise ValueError(f"frequencies must have shape [S], got {list(frequencies.shape)}")
    delay = torch.where(delay.isfinite() | (gain != 0), delay, 0)  # padding has any delay
    turns = frequencies.reshape(-1, *[1] * max(rank, delay.ndim)) * delay
    return gain * torch.exp(-2j * math.pi * turns).to(gain.dtype)


def _as_angles(angles: Array, name: str, gain: Tensor) -> Tensor:
    angles = as_real(angles, name).to(gain.device)
    if gain.ndim == 0 or angles.shape[-2:] != (gain.shape[-1], 2):
        raise ValueError(
            f"{name} must have shape [..., paths, 2] to match gain [..., paths] = {list(gain.shape)}, "
            f"got {list(angles.shape)}"
        )
    common_batch(gain=gain.shape[:-1], **{name: angles.shape[:-2]})
    return angles


def _response(array: AntennaArray, angles: Tensor, dtype: torch.dtype) -> Tensor:
    azimuth, elevation = angles.unbind(-1)
    direction = torch.stack([azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin()], -1)
    return array._towards(direction).to(dtype)
