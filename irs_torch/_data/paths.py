"""Channels from the paths of a ray tracer.

Angles are in radians, in the scene's frame. Azimuth turns from +x towards +y, and elevation rises from the x-y plane
towards +z. At both ends of a path the direction points away from the array, along the path.
"""

import functools
import math
import re
from typing import Self

import torch
from torch import Tensor

from .._model import (
    LIMITS,
    Array,
    as_complex,
    as_integer,
    as_real,
    check_choice,
    check_last_axis,
    common_batch,
    surely,
    warn_of_alignment,
)

LOWEST_CARRIER = 1e5  # Hz. A smaller number is surely in MHz or GHz.
FAR = 1e12  # wavelengths, from where a wave is plane
CORNERS = ("bottom-left", "bottom-right", "top-left", "top-right")


class AntennaArray:
    """The positions of an array's isotropic elements, for channels from paths.

    An element responds to a direction with `exp(+2 pi j offset . unit vector)`.

    Args:
        offsets: [elements, 3], in wavelengths from the point where the paths were traced. It becomes an attribute.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> irs.AntennaArray.linear(2).offsets.tolist()
        [[0.0, 0.0, 0.0], [0.0, 0.5, 0.0]]
        >>> irs.AntennaArray.planar(4, 6, first="top-left").turned(yaw=torch.pi / 2).offsets.shape
        torch.Size([24, 3])
    """

    def __init__(self, offsets: Array) -> None:
        self.offsets = as_real(offsets, "offsets")
        if self.offsets.ndim != 2 or self.offsets.shape[1] != 3:
            raise ValueError(f"offsets must have shape [elements, 3], got {list(self.offsets.shape)}")

    @classmethod
    def linear(cls, count: int, *, spacing: float = 0.5) -> Self:
        """A line along +y that starts at the origin. The spacing is in wavelengths."""
        return cls.planar(1, as_integer(count, "count", 1), spacing=spacing)

    @classmethod
    def planar(cls, rows: int, columns: int, *, spacing: float = 0.5, first: str = "bottom-left") -> Self:
        """A grid in the y-z plane, facing +x, with its bottom left corner at the origin. The spacing is in wavelengths.

        Seen from the front, +y is to the right and +z is up. Element `row * columns + column` counts rows and columns
        from the `first` corner: "bottom-left", "bottom-right", "top-left" or "top-right". That moves no position.
        """
        count = as_integer(rows, "rows", 1) * as_integer(columns, "columns", 1)
        as_integer(count, "the number of elements", 1, 2 * LIMITS["elements"])  # room for a surface's last row
        first = re.sub("[ _]", "-", str(first))
        check_choice(first, "first", CORNERS)
        index = torch.arange(count, dtype=torch.float64, device="cpu")
        row, column = index // columns, index % columns
        y = columns - 1 - column if first.endswith("right") else column
        z = rows - 1 - row if first.startswith("top") else row
        return cls(spacing * torch.stack([0 * index, y, z], -1))

    def turned(self, yaw: Array = 0.0, pitch: Array = 0.0, roll: Array = 0.0) -> Self:
        """Rotate about x by `roll`, then about y by `pitch`, then about z by `yaw`, each right-handed, in radians."""
        x, y, z = self.offsets.unbind(-1)
        y, z = _rotate(y, z, as_real(roll, "roll"))
        z, x = _rotate(z, x, as_real(pitch, "pitch"))
        x, y = _rotate(x, y, as_real(yaw, "yaw"))
        return type(self)(torch.stack([x, y, z], -1))

    def moved(self, offset: Array) -> Self:
        """Shift by (x, y, z) wavelengths. The paths stay those that were traced, so this is for small distances."""
        offset = as_real(offset, "offset")
        check_last_axis(offset, "offset", "xyz", 3)
        return type(self)(self.offsets + offset.to(self.offsets.device))

    def _towards(self, direction: Tensor) -> Tensor:
        """exp(2 pi j offset . unit), [..., elements], for directions [..., 3] of any length."""
        unit = direction / direction.norm(dim=-1, keepdim=True)
        return torch.exp(2j * math.pi * (unit @ self.offsets.to(unit).mT))

    def _detour(self, angles: Tensor, distance: Tensor | None) -> Tensor:
        """By how many wavelengths each path is longer at each element, [..., paths, elements].

        Its wave spreads from a point `distance` wavelengths away, [..., paths], or without that is plane.
        """
        azimuth, elevation = angles.unbind(-1)
        unit = torch.stack([azimuth.cos() * elevation.cos(), azimuth.sin() * elevation.cos(), elevation.sin()], -1)
        offsets = self.offsets.to(unit)
        if distance is None:
            return -unit @ offsets.mT
        distance = distance[..., None]
        excess = offsets.square().sum(-1) - 2 * distance * (unit @ offsets.mT)  # of the squared distance
        return excess / ((distance.square() + excess).sqrt() + distance)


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
    carrier: float | None = None,
) -> Tensor:
    """One link from the paths of a ray tracer, differentiably.

    It sums a wave for each path p. At an offset f from the carrier::

        link = sum_p gain_p exp(-2 pi j f delay_p) a_receiver(arrival_p) a_transmitter(departure_p)^T
        a(direction) = exp(+2 pi j offset . unit vector)

    At both ends the direction points away from the array, along the path. Nothing is conjugated.

    Args:
        gain: Complex amplitudes at the carrier, with the phase of each path's delay, [..., paths]. Padding is no
            path: a gain of 0 with any angles, or NaN in both the gain and the angles, as DeepMIMO pads.
        transmitter: An `AntennaArray`.
        departure, arrival: (azimuth, elevation), [..., paths, 2], in radians. Azimuth turns from +x towards +y, and
            elevation rises from the x-y plane.
        receiver: An `AntennaArray`. Leave out this and `arrival` for a receiver with one antenna.
        delay: Of each path in seconds, [..., paths]. It goes with `frequencies` or `carrier`.
        frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S].
        carrier: In Hz. With it, each element has its own delay: waves are spherical, with the radius that `delay`
            gives, and beams squint across the band. Without it, waves are plane and arrays respond as at the carrier.

    Returns:
        [..., receiver's elements, transmitter's elements], or without a receiver [..., transmitter's elements].
        With `frequencies`, S is a further axis in front of all others. For users with R antennas, gains of shape
        [..., U, paths] give [..., U, R, M], and `.flatten(-3, -2)` makes that a link for `user_antennas=R`.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> link = irs.channel_from_paths([1.0], transmitter=irs.AntennaArray.linear(3), departure=[[torch.pi / 2, 0]])
        >>> link.real.round().tolist()  # along the array, half a wavelength flips the sign
        [1.0, -1.0, 1.0]
    """
    gain = as_complex(gain, "gain")
    if (receiver is None) != (arrival is None):
        raise ValueError("receiver and arrival go together: give both, or neither for a single antenna")
    ends = [_as_angles(departure, "departure", gain)] + (
        [] if arrival is None else [_as_angles(arrival, "arrival", gain)]
    )
    shapes = {"gain": gain.shape[:-1], "departure": ends[0].shape[:-2], "arrival": ends[-1].shape[:-2]}
    common_batch(**shapes)
    warn_of_alignment(shapes, list(shapes))
    unaimed = functools.reduce(torch.logical_or, [angles.isnan().any(-1) for angles in ends])
    padding = unaimed & (gain.isnan() | (gain == 0))
    if not surely(~padding.any()):  # this spreads the angles over the batch, so only where it is needed
        gain, ends = torch.where(padding, 0, gain), [torch.where(padding[..., None], 0, angles) for angles in ends]
    if (delay is None) != (frequencies is None and carrier is None):
        raise ValueError(
            "delay and frequencies go together, and so do delay and carrier: give delay with either or both"
        )
    distance, squint = None, torch.ones((), dtype=torch.float64, device=gain.device)
    if delay is not None:
        delay = _as_delay(delay, gain)
        if carrier is not None:
            carrier = _as_carrier(carrier)
            distance = torch.where(delay > 0, delay * carrier, FAR)
        if frequencies is not None:
            offsets = _as_band(frequencies, max(gain.ndim, delay.ndim, *(angles.ndim - 1 for angles in ends))).to(delay)
            gain = gain * torch.exp(-2j * math.pi * offsets * delay).to(gain.dtype)
            squint = squint if carrier is None else 1 + offsets[..., None] / carrier

    def response(array: AntennaArray, angles: Tensor) -> Tensor:
        detour = array._detour(angles, distance)
        spreading = 1 if distance is None else 1 + detour / distance[..., None]
        return (torch.exp(-2j * math.pi * squint * detour) / spreading).to(gain.dtype)

    sent = response(transmitter, ends[0])
    if receiver is None:
        return torch.einsum("...p,...pt->...t", gain, sent)
    return torch.einsum("...pr,...pt->...rt", gain[..., None] * response(receiver, ends[1]), sent)


def _as_delay(delay: Array, gain: Tensor) -> Tensor:
    delay = as_real(delay, "delay").to(gain.device)
    check_last_axis(delay, "delay", "paths", gain.shape[-1])
    common_batch(gain=gain.shape[:-1], delay=delay.shape[:-1])
    warn_of_alignment({"gain": gain.shape[:-1], "delay": delay.shape[:-1]}, ["gain", "delay"])
    return torch.where(delay.isfinite() | (gain != 0), delay, 0)  # padding has any delay


def _as_carrier(carrier: float) -> float:
    hertz = as_real(carrier, "carrier")
    if hertz.ndim or not LOWEST_CARRIER <= hertz < math.inf:
        raise ValueError(f"carrier must be one frequency in Hz, such as 3.5e9, got {hertz.tolist()}")
    return hertz.item()


def _as_band(frequencies: Array, rank: int) -> Tensor:
    """With S in front of `rank` axes."""
    frequencies = as_real(frequencies, "frequencies")
    if frequencies.ndim != 1:
        raise ValueError(f"frequencies must have shape [S], got {list(frequencies.shape)}")
    return frequencies.reshape(-1, *[1] * rank)


def _as_angles(angles: Array, name: str, gain: Tensor) -> Tensor:
    angles = as_real(angles, name).to(gain.device)
    if gain.ndim == 0 or angles.shape[-2:] != (gain.shape[-1], 2):
        raise ValueError(
            f"{name} must have shape [..., paths, 2] to match gain [..., paths] = {list(gain.shape)}, "
            f"got {list(angles.shape)}"
        )
    return angles
