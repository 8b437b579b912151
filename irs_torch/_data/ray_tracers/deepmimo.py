"""The `Dataset` of DeepMIMO."""

from typing import Any

import numpy as np

from ..._model import Array, Channels
from ..arrays import AntennaArray
from .links import channels_from_traces
from .trace import PathLimit, Trace, directions, scattering_radii

MATRICES = ("power", "phase", "delay", "aod_az", "aod_el", "aoa_az", "aoa_el", "tx_pos", "rx_pos")
SIONNA = "Sionna Ray Tracing"
# DeepMIMO keeps each tracer's own phases. Do they hold the carrier's turn, exp(-2 pi j f delay)?
PHASES_INCLUDE_DELAY = {SIONNA: False, "Remcom Wireless Insite": True}
MOST_PATHS = 25  # that its converters keep for one receiver
SCATTERING = 3  # the digit for it, in the code that lists a path's interactions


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
    element: str = "aperture",
    phases_include_delay: bool | None = None,
) -> Channels:
    """Channels from three of DeepMIMO's `Dataset`, each of one transmitter.

    One of the scenario's transmitters stands for the surface. Every end is a single antenna, so `surface` is needed.
    DeepMIMO's own channel parameters and fields of view are not used. It keeps at most 25 paths to a receiver, and
    there is a warning if one that is used has so many.

    Args:
        direct: From the base station to the users. `None` is a blocked link.
        bs_irs: From the base station, with a receiver at the surface's position.
        irs_user: From the surface to the users.
        noise_power: In watts, of one subcarrier: a scalar or [..., U].
        surface, base_station, user_array: Each an `AntennaArray`, in the scene's frame. Without `base_station` M is 1,
            and without `user_array` each user has one antenna.
        users, frequencies, element: As in `channels_from_sionna`. By default every receiver of `irs_user` is a user,
            even one at the surface's position.
        phases_include_delay: Whether the tracer's phases hold `exp(-2 pi j f delay)` at the carrier f. It is known of
            Sionna and Wireless InSite, and needed for any other.

    Returns:
        `Channels`, as `channels_from_sionna` does.

    Example:
        >>> import irs_torch as irs
        >>> # `outward` is the dataset whose `tx_pos` is the base station's, and `onward` that of the surface.
        >>> surface = irs.AntennaArray.planar(16, 16).turned(yaw=-1.5708)  # it faces -y
        >>> options = {"surface": surface, "users": [0, 1], "noise_power": 1e-14}
        >>> irs.channels_from_deepmimo(outward, outward, onward, **options).irs_user.shape
        torch.Size([2, 256])
    """
    traces = (
        None if direct is None else _trace(direct, "direct", phases_include_delay),
        _trace(bs_irs, "bs_irs", phases_include_delay),
        _trace(irs_user, "irs_user", phases_include_delay),
    )
    return channels_from_traces(*traces, base_station, surface, user_array, users, frequencies, noise_power, element)


def _trace(data: Any, name: str, phases_include_delay: bool | None) -> Trace:
    if type(data).__name__ in ("MacroDataset", "DynamicDataset"):
        raise TypeError(f"{name} is a {type(data).__name__} of {len(data)} datasets. Pick one by its tx_pos")
    if missing := [key for key in (*MATRICES, "rt_params") if not _has(data, key)]:
        found = f"got {type(data).__name__} without {', '.join(missing)}"
        raise TypeError(f"{name} must be a DeepMIMO Dataset with all its matrices, {found}")
    power, phase, delay, aod_az, aod_el, aoa_az, aoa_el, transmitter, receivers = (
        np.asarray(getattr(data, key), float) for key in MATRICES
    )
    if transmitter.size != 3:
        raise ValueError(f"{name} has {transmitter.size // 3} transmitters, and must have one")
    tracer = data.rt_params["raytracer_name"]
    if phases_include_delay is None:
        phases_include_delay = PHASES_INCLUDE_DELAY.get(tracer)
    if phases_include_delay is None:
        raise ValueError(
            f"{name} was traced by {tracer!r}, whose phases may or may not include exp(-2 pi j f delay). Look at a "
            "line of sight, whose phase is 0 if they do not, and pass phases_include_delay=True or False"
        )
    carrier = float(data.rt_params["frequency"])
    turns = phase / 360
    if not phases_include_delay:
        turns = turns - carrier * delay
    gain = (10 ** (power / 20) * np.exp(2j * np.pi * turns)).astype(np.complex64)
    # In spite of their names, the elevations are measured down from +z.
    departure, arrival = directions(*np.radians([aod_az, aod_el])), directions(*np.radians([aoa_az, aoa_el]))
    gain, delay, departure, arrival = (values[:, None, None] for values in (gain, delay, departure, arrival))
    transmitter = transmitter.reshape(3)
    radii = _radii(data, name, transmitter, receivers)
    return Trace(name, gain, delay, departure, arrival, radii, transmitter, receivers, carrier, _limit(data))


def _radii(data: Any, name: str, transmitter: np.ndarray, receivers: np.ndarray) -> np.ndarray | None:
    if not _has(data, "inter"):
        return None
    codes = np.nan_to_num(np.asarray(data.inter, float))[..., None]
    count = np.ceil(np.log10(codes + 1))  # of each path's interactions, the first of which is the leading digit
    place = count - 1 - np.arange(int(count.max(initial=0)))
    scatters = (place >= 0) & (codes // 10**place % 10 == SCATTERING)
    if not scatters.any():
        return None
    if not _has(data, "inter_pos"):
        raise ValueError(f"{name} has diffuse paths, whose waves get the wrong radius without inter_pos. Load that too")
    vertices = np.asarray(data.inter_pos)[:, :, : scatters.shape[-1]]
    return scattering_radii(transmitter, receivers, vertices, scatters[..., : vertices.shape[2]])[:, None, None]


def _limit(data: Any) -> PathLimit:
    """The arrays themselves do not show it, since they are cut to the most paths that any receiver has."""
    loaded = data.load_params.get("max_paths", MOST_PATHS) if _has(data, "load_params") else MOST_PATHS
    if loaded < MOST_PATHS:
        return PathLimit(loaded, "Load the scenario with a higher max_paths.")
    advice = "Of Sionna's paths DeepMIMO keeps the first, not the strongest: use channels_from_sionna, or trace fewer."
    return PathLimit(MOST_PATHS, advice if data.rt_params["raytracer_name"] == SIONNA else "DeepMIMO keeps no more.")


def _has(data: Any, key: str) -> bool:
    try:
        return getattr(data, key) is not None
    except (AttributeError, KeyError):  # a Dataset raises the second
        return False
