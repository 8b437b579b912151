"""What the tracers have in common: three traces become three links."""

import math
from typing import Any

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ..._model import Array, Channels, as_real, as_tensor, check_choice, surely, warn_at_caller
from ..arrays import AntennaArray
from ..paths import channel_from_paths
from ..waves import ELEMENTS, check_aperture
from .matching import surface_among, users_among
from .trace import Trace

NUMBERS_AT_ONCE = 2**22


def channels_from_traces(
    direct: Trace | None,
    bs_irs: Trace,
    irs_user: Trace,
    base_station: AntennaArray | None,
    surface: AntennaArray | None,
    user_array: AntennaArray | None,
    users: Array | None,
    frequencies: Array | None,
    noise_power: Array,
    element: str,
) -> Channels:
    """The arguments are those of `channels_from_sionna`."""
    check_choice(element, "element", ELEMENTS)
    _check_array("base_station", base_station, {trace.name: trace.gain.shape[2] for trace in (direct, bs_irs) if trace})
    cells = _cells(surface, element, {"bs_irs": bs_irs.gain.shape[1], "irs_user": irs_user.gain.shape[2]})
    _check_array("user_array", user_array, {trace.name: trace.gain.shape[1] for trace in (direct, irs_user) if trace})
    if len(carriers := {trace.carrier for trace in (direct, bs_irs, irs_user) if trace}) > 1:
        raise ValueError(f"the links must be traced at one carrier, but they have {sorted(carriers)} Hz")
    if cells is not None:
        _check_near_traced_point(cells)
    offsets = _as_offsets(frequencies, bs_irs.carrier)
    chosen = _as_users(users, len(irs_user.receivers))

    def to_users(trace: Trace, receivers: ndarray, transmitter: AntennaArray | None, **elements: str) -> Tensor:
        distinct, places = np.unique(receivers.ravel(), return_inverse=True)
        link = _link(trace, distinct, transmitter, user_array, offsets, **elements)
        return link[:, places.reshape(receivers.shape)].flatten(-3, -2)

    at_surface = np.array([surface_among(bs_irs, irs_user)])
    between = _link(bs_irs, at_surface, base_station, cells, offsets, receiver_element=element)
    links = [
        None if direct is None else to_users(direct, users_among(direct, bs_irs, irs_user, chosen), base_station),
        between.reshape(len(offsets), *[1] * (chosen.ndim - 1), *between.shape[-2:]),
        to_users(irs_user, chosen, cells, transmitter_element=element),
    ]
    if np.nan_to_num(bs_irs.gain[at_surface]).any() and surely(~between.any()):
        warn_at_caller("Every path of bs_irs meets the back of the surface, which reflects nothing. Check its normal.")
    if frequencies is None:
        links = [None if link is None else link[0] for link in links]
    user_antennas = irs_user.gain.shape[1] if user_array is None else len(user_array.offsets)
    return Channels(*links, noise_power=noise_power, user_antennas=user_antennas)  # type: ignore[arg-type]


def _link(
    trace: Trace,
    receivers: ndarray,
    transmitter: AntennaArray | None,
    receiver: AntennaArray | None,
    offsets: Tensor,
    transmitter_element: str = "traced",
    receiver_element: str = "traced",
) -> Tensor:
    """[S, receivers, receiver's elements, transmitter's elements]. An end without an array keeps its traced ones."""
    _warn_of_lost_paths(trace, receivers)
    single = AntennaArray.linear(1)
    ends: dict[str, Any] = {"transmitter": transmitter or single, "receiver": receiver or single}
    paths = {name: getattr(trace, name)[receivers] for name in ("gain", "delay", "departure", "arrival")}
    if trace.radii is not None:
        paths["radii"] = trace.radii[receivers]
    numbers = paths["gain"].size * sum(len(array.offsets) for array in ends.values())
    parts = [
        channel_from_paths(
            **paths,
            **ends,
            transmitter_element=transmitter_element,
            receiver_element=receiver_element,
            frequencies=some,
            carrier=trace.carrier,
        )
        for some in offsets.split(math.ceil(NUMBERS_AT_ONCE / max(numbers, 1)))
    ]
    # Each end has an axis of traced antennas and one of our elements, and one of the two has length 1.
    return torch.cat(parts).transpose(3, 4).flatten(4, 5).flatten(2, 3)


def _warn_of_lost_paths(trace: Trace, receivers: ndarray) -> None:
    if trace.limit is None:
        return
    counts = np.isfinite(trace.gain[receivers]).sum(-1).max((1, 2))
    if full := np.count_nonzero(counts >= trace.limit.paths):
        warn_at_caller(
            f"In {trace.name}, {full} of the {len(receivers)} receivers in use fill all {trace.limit.paths} slots for "
            f"paths, so they have probably lost some. {trace.limit.advice}"
        )


def _cells(surface: AntennaArray | None, element: str, traced: dict[str, int]) -> AntennaArray | None:
    """What stands for each traced antenna of the surface: all of its elements, or one."""
    count = max(traced.values())
    if surface is None and count == 1:
        raise ValueError("the surface was traced as a single antenna, so give its elements as surface=AntennaArray")
    if element != "aperture":
        _check_array("surface", surface, traced)
        return surface
    _check_ends("surface", surface, traced)
    if surface is None:
        raise ValueError(
            'element="aperture" needs the area of a cell and the way that the surface faces, which a trace does not '
            f"hold. Give surface=AntennaArray too, with the {count} elements that were traced. If the traced "
            'pattern already holds the gain of a cell, pass element="traced"'
        )
    check_aperture(surface, "surface")
    if count == 1:
        return surface
    if count not in (len(surface.offsets), 2 * len(surface.offsets)):  # with two polarizations
        raise ValueError(f"the surface was traced with {count} antennas, but surface has {len(surface.offsets)}")
    return AntennaArray([[0, 0, 0]], cell_area=surface.cell_area, normal=surface.normal)


def _check_near_traced_point(surface: AntennaArray) -> None:
    """Other paths reach a place further off than those that were traced."""
    offsets = surface.offsets.detach()
    distance = offsets.norm(dim=-1).min()
    width = (offsets.amax(0) - offsets.amin(0)).norm()
    if surely(distance > width + 1):
        raise ValueError(
            f"the surface's nearest element is {distance:.3g} wavelengths from the point that was traced, further than "
            "the surface is wide. Its offsets count from that point, and not from the scene's origin: centre it with "
            "surface.moved(-surface.offsets.mean(0)), or trace where it stands"
        )


def _check_array(name: str, array: AntennaArray | None, traced: dict[str, int]) -> None:
    _check_ends(name, array, traced)
    if array is not None and max(traced.values()) > 1:
        raise ValueError(f"the {name} was traced with its own antennas ({_counts(traced)}), so leave out {name}")


def _check_ends(name: str, array: AntennaArray | None, traced: dict[str, int]) -> None:
    if array is not None and not isinstance(array, AntennaArray):
        raise TypeError(
            f"{name} must be an irs_torch.AntennaArray, got {type(array).__module__}.{type(array).__name__}"
        )
    if len(set(traced.values())) > 1:
        raise ValueError(f"the {name} must have the same antennas in each trace, but has {_counts(traced)}")


def _counts(traced: dict[str, int]) -> str:
    return " and ".join(f"{count} in {trace}" for trace, count in traced.items())


def _as_offsets(frequencies: Array | None, carrier: float) -> Tensor:
    offsets = as_real([0.0] if frequencies is None else frequencies, "frequencies").cpu()
    if offsets.ndim != 1 or not len(offsets):
        raise ValueError(f"frequencies must have shape [S], got {list(offsets.shape)}")
    if not offsets.abs().max() < 0.9 * carrier:
        raise ValueError(f"frequencies are offsets from the carrier, but reach {offsets.abs().max():g} Hz. Subtract it")
    return offsets


def _as_users(users: Array | None, count: int) -> ndarray:
    chosen = np.arange(count) if users is None else as_tensor(users, "users").numpy(force=True)
    if chosen.dtype.kind not in "iu" or not chosen.ndim or not chosen.size:
        raise ValueError(f"users must be integer indices of shape [..., U], got {chosen.dtype} {list(chosen.shape)}")
    if chosen.min() < 0 or chosen.max() >= count:
        raise ValueError(f"users must be from 0 to {count - 1}, since irs_user has {count} receivers")
    return chosen
