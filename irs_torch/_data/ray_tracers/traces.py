"""What the tracers have in common: three traces, whose ends are matched by position, become three links."""

import math
import warnings
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from ..._model import Array, Channels, as_real, as_tensor
from ..paths import AntennaArray, channel_from_paths

SAME_PLACE = 1e-3  # metres
NUMBERS_AT_ONCE = 2**22


class Trace(NamedTuple):
    """The P paths from one transmitter to R receivers. Delays and angles may have 1 for a number of antennas."""

    name: str  # of the argument
    gain: ndarray  # at the carrier, with the phase of the delay, [R, receiver's antennas, transmitter's antennas, P]
    delay: ndarray  # in seconds, likewise
    departure: ndarray  # (azimuth, elevation) in radians, likewise with a last axis of 2
    arrival: ndarray
    transmitter: ndarray  # its position in metres, [3]
    receivers: ndarray  # [R, 3]
    carrier: float  # in Hz


def directions(azimuth: ndarray, zenith: ndarray) -> ndarray:
    """Our angles, from a second angle that is measured down from +z."""
    return np.stack([azimuth, np.pi / 2 - zenith.astype(float)], -1)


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
) -> Channels:
    """The arguments are those of `channels_from_sionna`."""
    _check_array("base_station", base_station, {trace.name: trace.gain.shape[2] for trace in (direct, bs_irs) if trace})
    _check_array("surface", surface, {"bs_irs": bs_irs.gain.shape[1], "irs_user": irs_user.gain.shape[2]})
    if surface is None and bs_irs.gain.shape[1] == 1:
        raise ValueError("the surface was traced as a single antenna, so give its elements as surface=AntennaArray")
    _check_array("user_array", user_array, {trace.name: trace.gain.shape[1] for trace in (direct, irs_user) if trace})
    if len(carriers := {trace.carrier for trace in (direct, bs_irs, irs_user) if trace}) > 1:
        raise ValueError(f"the links must be traced at one carrier, but they have {sorted(carriers)} Hz")
    offsets, chosen = _as_offsets(frequencies, bs_irs.carrier), _as_users(users, len(irs_user.receivers))

    def to_users(trace: Trace, receivers: ndarray, transmitter: AntennaArray | None) -> Tensor:
        distinct, places = np.unique(receivers.ravel(), return_inverse=True)
        return _link(trace, distinct, transmitter, user_array, offsets)[:, places.reshape(receivers.shape)].flatten(
            -3, -2
        )

    between = _link(bs_irs, np.array([_surface_among(bs_irs, irs_user)]), base_station, surface, offsets)
    links = [
        None if direct is None else to_users(direct, _users_among(direct, bs_irs, irs_user, chosen), base_station),
        between.reshape(len(offsets), *[1] * (chosen.ndim - 1), *between.shape[-2:]),
        to_users(irs_user, chosen, surface),
    ]
    if frequencies is None:
        links = [None if link is None else link[0] for link in links]
    user_antennas = irs_user.gain.shape[1] if user_array is None else len(user_array.offsets)
    return Channels(*links, noise_power=noise_power, user_antennas=user_antennas)  # type: ignore[arg-type]


def _link(
    trace: Trace, receivers: ndarray, transmitter: AntennaArray | None, receiver: AntennaArray | None, offsets: Tensor
) -> Tensor:
    """[S, receivers, receiver's elements, transmitter's elements]. An end without an array keeps its traced ones."""
    transmitter, receiver = transmitter or AntennaArray.linear(1), receiver or AntennaArray.linear(1)
    paths = {name: getattr(trace, name)[receivers] for name in ("gain", "delay", "departure", "arrival")}
    at_once = math.ceil(
        NUMBERS_AT_ONCE / max(paths["gain"].size * (len(receiver.offsets) + len(transmitter.offsets)), 1)
    )
    parts = [
        channel_from_paths(**paths, transmitter=transmitter, receiver=receiver, frequencies=some, carrier=trace.carrier)
        for some in offsets.split(at_once)
    ]
    # Each end has an axis of traced antennas and one of our elements, and one of the two has length 1.
    return torch.cat(parts).transpose(3, 4).flatten(4, 5).flatten(2, 3)


def _check_array(name: str, array: AntennaArray | None, traced: dict[str, int]) -> None:
    found = " and ".join(f"{count} in {trace}" for trace, count in traced.items())
    if array is not None and not isinstance(array, AntennaArray):
        raise TypeError(
            f"{name} must be an irs_torch.AntennaArray, got {type(array).__module__}.{type(array).__name__}"
        )
    if len(set(traced.values())) > 1:
        raise ValueError(f"the {name} must have the same antennas in each trace, but has {found}")
    if array is not None and max(traced.values()) > 1:
        raise ValueError(f"the {name} was traced with its own antennas ({found}), so leave out {name}")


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


def _surface_among(bs_irs: Trace, irs_user: Trace) -> int:
    """The receiver of `bs_irs` that stands where `irs_user` starts."""
    distance = np.linalg.norm(bs_irs.receivers - irs_user.transmitter, axis=-1)
    if distance.min() > SAME_PLACE:
        apart = f"irs_user starts {distance.min():.3g} m from the nearest receiver of bs_irs, but both are the surface"
        if len(distance) > 1:
            raise ValueError(f"{apart}. To take a receiver all the same, pass a bs_irs that has only that one")
        warnings.warn(f"{apart}. The reflected paths will have the wrong phases.", RuntimeWarning, stacklevel=4)
    return int(distance.argmin())


def _users_among(direct: Trace, bs_irs: Trace, irs_user: Trace, chosen: ndarray) -> ndarray:
    """The receivers of `direct` that stand where the `chosen` ones of `irs_user` do."""
    from scipy.spatial import KDTree  # slow to import

    if (apart := np.linalg.norm(direct.transmitter - bs_irs.transmitter)) > SAME_PLACE:
        raise ValueError(f"direct and bs_irs must both start at the base station, but start {apart:.3g} m apart")
    if np.array_equal(direct.receivers, irs_user.receivers):
        return chosen
    distance, found = KDTree(direct.receivers).query(irs_user.receivers[chosen])
    if distance.max() > SAME_PLACE:
        user = chosen.flat[distance.argmax()]
        raise ValueError(
            f"direct has no receiver at {irs_user.receivers[user].tolist()}, where irs_user has its {user}"
        )
    return found
