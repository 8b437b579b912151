"""Channels from the paths of a ray tracer.

Angles are in radians, in the scene's frame. Azimuth turns from +x towards +y, and elevation rises from the x-y plane
towards +z. At both ends of a path the direction points away from the array, along the path.
"""

import functools
import math

import torch
from torch import Tensor

from .._model import (
    Array,
    as_complex,
    as_real,
    check_choice,
    check_last_axis,
    common_batch,
    squared,
    surely,
    warn_of_alignment,
)
from .arrays import AntennaArray
from .waves import ELEMENTS, End, check_aperture, unit_vectors

SPEED_OF_LIGHT = 299_792_458.0  # metres a second
LOWEST_CARRIER = 1e5  # Hz. A smaller number is surely in MHz or GHz.
FAR = 1e12  # wavelengths, from where a wave is plane
LARGEST_PHASE_ERROR = 0.1  # radians, as a root mean square. It is about the relative error of the link.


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
    radii: Array | None = None,
    transmitter_element: str | None = None,
    receiver_element: str | None = None,
) -> Tensor:
    """One link from the paths of a ray tracer, differentiably.

    It sums a wave for each path p. At an offset f from the carrier::

        link = sum_p gain_p exp(-2 pi j f delay_p) a_receiver(arrival_p) a_transmitter(departure_p)^T
        a(direction) = exp(+2 pi j offset . unit vector)

    At both ends the direction points away from the array, along the path. Nothing is conjugated.

    Each path thus has rank one. That is wrong for two large arrays in each other's near field, even with spherical
    waves. Given the `carrier`, it refuses such a link.

    Args:
        gain: Complex amplitudes at the carrier, with the phase of each path's delay, [..., paths]. Padding is no
            path: a gain of 0 with any angles, or NaN in both the gain and the angles, as DeepMIMO pads.
        transmitter: An `AntennaArray`.
        departure, arrival: (azimuth, elevation), [..., paths, 2], in radians. Azimuth turns from +x towards +y, and
            elevation rises from the x-y plane.
        receiver: An `AntennaArray`. Leave out this and `arrival` for a receiver with one antenna.
        delay: Of each path in seconds, [..., paths]. It goes with `frequencies` or `carrier`.
        frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S].
        carrier: In Hz. With it, the wave at each end is spherical, with the path's length as its radius, and beams
            squint across the band. Without it, waves are plane and arrays respond as at the carrier.
        radii: For diffuse paths, the metres along the path from (transmitter, receiver) to the nearest point that
            scatters, [..., paths, 2]. NaN stands for the whole length. It goes with `carrier`.
        transmitter_element, receiver_element: "traced" gives each element the antenna that was traced. Choose
            "aperture" for the end that is a surface, traced as an isotropic antenna. Its response then gets the factor
            `sqrt(j 4 pi cell_area cos(angle))`, for the angle from its `normal`, and is 0 from behind. A planar
            array may be either, so it needs the choice. A line, or an array of offsets alone, is "traced" without one.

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
    if (delay is None) != (frequencies is None and carrier is None):
        raise ValueError(
            "delay and frequencies go together, and so do delay and carrier: give delay with either or both"
        )
    if radii is not None and carrier is None:
        raise ValueError("radii are those of spherical waves, which need delay and carrier too")
    transmitter_element = _as_element(transmitter_element, transmitter, "transmitter")
    receiver_element = _as_element(receiver_element, receiver, "receiver")
    gain, angles = _without_padding(gain, departure, arrival)

    length = departure_radius = arrival_radius = None
    frequency = torch.ones((), dtype=torch.float64, device=gain.device)  # in units of the carrier
    turned_gain = gain
    if delay is not None:
        delay = _as_delay(delay, gain)
        if carrier is not None:
            carrier = _as_carrier(carrier)
            length = departure_radius = arrival_radius = torch.where(delay > 0, delay * carrier, FAR)
            if radii is not None:
                departure_radius, arrival_radius = _as_radii(radii, gain, length, carrier).unbind(-1)
        if frequencies is not None:
            per_path = [gain, delay, departure_radius, *(pairs[..., 0] for pairs in angles)]
            offsets = _as_band(frequencies, max(part.ndim for part in per_path if part is not None)).to(delay)
            turned_gain = gain * torch.exp(-2j * math.pi * offsets * delay).to(gain.dtype)
            frequency = frequency if carrier is None else 1 + offsets[..., None] / carrier

    sending = End(transmitter, transmitter_element, unit_vectors(angles[0]), departure_radius)
    sent = sending.response(frequency).to(gain.dtype)
    if receiver is None:
        return torch.einsum("...p,...pt->...t", turned_gain, sent)
    receiving = End(receiver, receiver_element, unit_vectors(angles[1]), arrival_radius)
    if length is not None:
        _check_far_field(gain, sending, receiving, length)
    received = receiving.response(frequency).to(gain.dtype)
    return torch.einsum("...pr,...pt->...rt", turned_gain[..., None] * received, sent)


def _as_element(element: str | None, array: AntennaArray | None, end: str) -> str:
    if element is None:
        if array is not None and _is_planar(array):
            raise ValueError(
                f'the {end} is a planar array, so say what its elements are. {end}_element="aperture" is a surface, '
                f'with an area and a dark back. {end}_element="traced" is the antenna that was traced, as at a station'
            )
        return "traced"
    check_choice(element, f"{end}_element", ELEMENTS)
    if element == "aperture":
        if array is None:
            raise ValueError(f'{end}_element="aperture" needs the surface as {end}')
        check_aperture(array, end)
    return element


@torch.no_grad()
def _is_planar(array: AntennaArray) -> bool:
    """Whether it has a front, and its elements lie on no one line."""
    if array.normal is None:
        return False
    offsets = array.offsets - array.offsets.mean(0)
    moments = offsets.mT @ offsets
    # The two sides are equal where the moments have rank one.
    return surely(moments.square().sum() < (1 - 1e-9) * moments.diagonal().sum().square())


def _without_padding(gain: Tensor, departure: Array, arrival: Array | None) -> tuple[Tensor, list[Tensor]]:
    """The gains, and the angles at one end or both. Padding becomes a path with the gain 0."""
    ends = [_as_pairs(departure, "departure", gain)]
    if arrival is not None:
        ends.append(_as_pairs(arrival, "arrival", gain))
    shapes = {"gain": gain.shape[:-1], "departure": ends[0].shape[:-2], "arrival": ends[-1].shape[:-2]}
    common_batch(**shapes)
    warn_of_alignment(shapes, list(shapes))
    unaimed = functools.reduce(torch.logical_or, [angles.isnan().any(-1) for angles in ends])
    padding = unaimed & (gain.isnan() | (gain == 0))
    if surely(~padding.any()):  # what follows spreads the angles over the batch
        return gain, ends
    return torch.where(padding, 0, gain), [torch.where(padding[..., None], 0, angles) for angles in ends]


@torch.no_grad()
def _check_far_field(gain: Tensor, sending: End, receiving: End, length: Tensor) -> None:
    """Elements at r and t from the line of a path are (r . t) / length closer than their own two detours say."""
    assert sending.radius is not None and receiving.radius is not None
    # A point that scatters sends the same wave on, whichever element lit it. The two radii then fit in the length.
    scattered = sending.radius + receiving.radius < 1.5 * length
    phase_error = torch.where(scattered, 0, 2 * math.pi * sending.width() * receiving.width() / length)
    power = squared(gain.to(torch.complex128))
    if surely(((power * phase_error.square()).sum(-1) > LARGEST_PHASE_ERROR**2 * power.sum(-1)).any()):
        raise ValueError(
            "the two arrays of a link are in each other's near field. Each path becomes a matrix of rank one, which "
            "here may be 10% off or far more. Trace from each element of one array by itself; in Sionna, use "
            "synthetic_array=False. If an array's offsets start at a corner, centring it on the traced point helps."
        )


def _as_radii(radii: Array, gain: Tensor, length: Tensor, carrier: float) -> Tensor:
    """In wavelengths."""
    metres = _as_pairs(radii, "radii", gain)
    shapes = {"gain": gain.shape[:-1], "delay": length.shape[:-1], "radii": metres.shape[:-2]}
    common_batch(**shapes)
    warn_of_alignment(shapes, ["gain", "radii"])
    if surely(((metres <= 0) & (gain != 0)[..., None]).any()):
        raise ValueError("radii must be positive, in metres, or NaN for a path's whole length")
    return torch.where(metres > 0, (metres * (carrier / SPEED_OF_LIGHT)).clamp(max=FAR), length[..., None])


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


def _as_pairs(value: Array, name: str, gain: Tensor) -> Tensor:
    """Two real numbers for each path."""
    pairs = as_real(value, name).to(gain.device)
    if gain.ndim == 0 or pairs.shape[-2:] != (gain.shape[-1], 2):
        raise ValueError(
            f"{name} must have shape [..., paths, 2] to match gain [..., paths] = {list(gain.shape)}, "
            f"got {list(pairs.shape)}"
        )
    return pairs
