"""The `Paths` of Sionna RT."""

from typing import Any

import numpy as np

from ..._model import Array, Channels
from ..arrays import AntennaArray
from ..paths import SPEED_OF_LIGHT
from .links import channels_from_traces
from .trace import Trace, directions, scattering_radii

NO_INTERACTION = 0  # of Sionna's `InteractionType`
SCATTERING = 2, 16  # DIFFUSE and SENSING, in which a point sends the wave on


def channels_from_sionna(
    direct: Any,
    bs_irs: Any,
    irs_user: Any,
    *,
    noise_power: Array,
    base_station: AntennaArray | None = None,
    surface: AntennaArray | None = None,
    user_array: AntennaArray | None = None,
    users: Array | None = None,
    frequencies: Array | None = None,
    element: str = "aperture",
) -> Channels:
    """Channels from the `Paths` that Sionna RT's `PathSolver` returns, with or without `synthetic_array`.

    Each has one transmitter. Receivers are matched by position, so one trace from the base station to the surface and
    the users can be both `direct` and `bs_irs`.

    Args:
        direct: From the base station to the users. `None` is a blocked link.
        bs_irs: From the base station to the surface.
        irs_user: From the surface to the users.
        noise_power: In watts, of one subcarrier: a scalar or [..., U].
        base_station, surface, user_array: The elements of an end that was traced as a single antenna, in the scene's
            frame. Leave one out for an end that was traced with an array, whose elements then keep Sionna's order.
            Apertures need `surface` even then, for the area of its cells and the way that it faces.
            All users have the same array, whose size becomes `user_antennas`.
        users: Which receivers of `irs_user` are served together, as indices [..., U]. By default all are.
        frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S]. By default the carrier alone.
        element: What an element of the surface is. An "aperture" has its cell's area and a front, so that at x = -1
            the surface is a metal plate. Trace it with an isotropic antenna. "traced" is the antenna as it was traced.

    Returns:
        Channels in complex64 with the batch shape of `users`. With `frequencies`, S is in front, for `shared_axis=0`.

    Example:
        >>> import irs_torch as irs
        >>> surface = irs.AntennaArray.planar(16, 16).turned(yaw=-1.5708)  # it faces -y
        >>> options = {"surface": surface, "noise_power": 1e-14}
        >>> # `outward` was traced from the base station to the surface and two users, `onward` from the surface.
        >>> irs.channels_from_sionna(outward, outward, onward, **options).irs_user.shape
        torch.Size([2, 256])
    """
    traces = (
        None if direct is None else _trace(direct, "direct"),
        _trace(bs_irs, "bs_irs"),
        _trace(irs_user, "irs_user"),
    )
    return channels_from_traces(*traces, base_station, surface, user_array, users, frequencies, noise_power, element)


def _trace(paths: Any, name: str) -> Trace:
    if not hasattr(paths, "cir") or not hasattr(paths, "synthetic_array"):
        raise TypeError(f"{name} must be the Paths that Sionna RT's PathSolver returns, got {type(paths).__name__}")
    # By default each link's delays would start at 0, and the direct and reflected signals add with the wrong phase.
    gain, delay = paths.cir(normalize_delays=False, out_type="numpy")
    if gain.shape[2] != 1:
        raise ValueError(f"{name} has {gain.shape[2]} transmitters. Trace it with only its own one in the scene")

    departure = directions(_per_antenna(paths.phi_t), _per_antenna(paths.theta_t))
    arrival = directions(_per_antenna(paths.phi_r), _per_antenna(paths.theta_r))
    carrier = float(np.array(paths._frequency).item())  # it has no public name
    (transmitter,) = _device_positions(paths.sources, 1, getattr(paths, "tx_array", None), carrier)
    receivers = _device_positions(paths.targets, len(gain), getattr(paths, "rx_array", None), carrier)
    radii = _radii(paths, transmitter, receivers)
    gain = gain[:, :, 0, :, :, 0]
    return Trace(name, gain, _per_antenna(delay), departure, arrival, radii, transmitter, receivers, carrier)


def _per_antenna(values: Any) -> np.ndarray:
    """[R, receiver's antennas, transmitter's antennas, P]. A synthetic array has one value for all its antennas."""
    values = np.array(values)
    return values[:, None, :] if values.ndim == 3 else values[:, :, 0]


def _device_positions(points: Any, devices: int, array: Any, carrier: float) -> np.ndarray:
    """[devices, 3]. Without a synthetic array Sionna has only the antennas' positions, which need not be centred."""
    antennas = np.array(points, float).T.reshape(devices, -1, 3)
    centres = antennas.mean(1)
    if antennas.shape[1] == 1 or array is None:
        return centres
    offsets = np.array(array.normalized_positions, float).T * (SPEED_OF_LIGHT / carrier)
    # The rotation that carries the array's own offsets to each device's antennas (Kabsch, 1976).
    left, _, right = np.linalg.svd((antennas - centres[:, None]).swapaxes(1, 2) @ offsets)
    left[:, :, 2] *= np.linalg.det(left @ right)[:, None]
    return centres - left @ right @ offsets.mean(0)


def _radii(paths: Any, transmitter: np.ndarray, receivers: np.ndarray) -> np.ndarray | None:
    by_depth = np.array(getattr(paths, "interactions", []))
    if not np.isin(by_depth, SCATTERING).any():
        return None
    interactions = np.stack([_per_antenna(kinds) for kinds in by_depth], -1)
    vertices = np.moveaxis(np.array(paths.vertices), 0, -2).reshape(*interactions.shape, 3)
    vertices[interactions == NO_INTERACTION] = np.nan
    return scattering_radii(transmitter, receivers, vertices, np.isin(interactions, SCATTERING))
