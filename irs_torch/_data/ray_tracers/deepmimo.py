"""The `Dataset` of DeepMIMO."""

import warnings
from typing import Any

import numpy as np

from ..._model import Array, Channels
from ..paths import AntennaArray
from .traces import Trace, channels_from_traces, directions

MATRICES = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el", "tx_pos", "rx_pos")
# DeepMIMO keeps each tracer's own phases. Do they hold the carrier's turn, exp(-2 pi j f delay)?
TURNED = {"Sionna Ray Tracing": False, "Remcom Wireless Insite": True}


def channels_from_deepmimo(
    direct: Any,
    bs_irs: Any,
    irs_user: Any,
    *,
    noise_power: Array,
    surface: AntennaArray,
    base_station: AntennaArray | None = None,
    user_array: AntennaArray | None = None,
    users: Array | None = None,
    frequencies: Array | None = None,
) -> Channels:
    """Channels from three of DeepMIMO's `Dataset`, each of one transmitter.

    One of the scenario's transmitters stands for the surface. Every end is a single antenna, so `surface` is needed.
    DeepMIMO's own channel parameters and fields of view are not used.

    Args:
        direct: From the base station to the users. `None` is a blocked link.
        bs_irs: From the base station, with a receiver at the surface's position.
        irs_user: From the surface to the users.
        noise_power: In watts, of one subcarrier: a scalar or [..., U].
        surface, base_station, user_array: Each an `AntennaArray`, in the scene's frame. Without `base_station` M is 1,
            and without `user_array` each user has one antenna.
        users, frequencies: As in `channels_from_sionna`. By default every receiver of `irs_user` is a user, even one
            at the surface's position.

    Returns:
        `Channels`, as `channels_from_sionna` does.

    Example:
        >>> import irs_torch as irs
        >>> outward, onward = scenario[0], scenario[1]  # of what `deepmimo.load` returned
        >>> surface = irs.AntennaArray.planar(16, 16)
        >>> options = {"surface": surface, "users": [0, 1], "noise_power": 1e-14}
        >>> irs.channels_from_deepmimo(outward, outward, onward, **options).irs_user.shape
        torch.Size([2, 256])
    """
    traces = (
        None if direct is None else _trace(direct, "direct"),
        _trace(bs_irs, "bs_irs"),
        _trace(irs_user, "irs_user"),
    )
    return channels_from_traces(*traces, base_station, surface, user_array, users, frequencies, noise_power)


def _trace(data: Any, name: str) -> Trace:
    if type(data).__name__ in ("MacroDataset", "DynamicDataset"):
        raise TypeError(f"{name} is a {type(data).__name__} of {len(data)} datasets. Pick one, as in dataset[0]")
    if missing := [key for key in (*MATRICES, "rt_params") if not _has(data, key)]:
        found = f"got {type(data).__name__} without {', '.join(missing)}"
        raise TypeError(f"{name} must be a DeepMIMO Dataset with all its matrices, {found}")
    power, phase, delay, aod_az, aod_el, aoa_az, aoa_el, transmitter, receivers = (
        np.asarray(getattr(data, key), float) for key in MATRICES
    )
    if transmitter.size != 3:
        raise ValueError(f"{name} has {transmitter.size // 3} transmitters, and must have one")
    tracer, carrier, turns = data.rt_params["raytracer_name"], float(data.rt_params["frequency"]), phase / 360
    if tracer not in TURNED:
        warnings.warn(
            f"These paths were traced by {tracer!r}, whose phases are taken to include exp(-2 pi j f delay). "
            "That is not verified: check it on a line of sight.",
            RuntimeWarning,
            stacklevel=3,
        )
    elif not TURNED[tracer]:
        turns = turns - carrier * delay
    gain = (10 ** (power / 20) * np.exp(2j * np.pi * turns)).astype(np.complex64)
    # In spite of their names, the elevations are measured down from +z.
    departure, arrival = directions(*np.radians([aod_az, aod_el])), directions(*np.radians([aoa_az, aoa_el]))
    gain, delay, departure, arrival = (values[:, None, None] for values in (gain, delay, departure, arrival))
    return Trace(name, gain, delay, departure, arrival, transmitter.reshape(3), receivers, carrier)


def _has(data: Any, key: str) -> bool:
    try:
        return getattr(data, key) is not None
    except (AttributeError, KeyError):  # a Dataset raises the second
        return False
