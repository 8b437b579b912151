"""The `Paths` of Sionna RT."""

from typing import Any

import numpy as np

from ..._model import Array, Channels
from ..paths import AntennaArray
from .traces import Trace, channels_from_traces, directions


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
            All users have the same array, whose size becomes `user_antennas`.
        users: Which receivers of `irs_user` are served together, as indices [..., U]. By default all are.
        frequencies: Of the subcarriers in Hz, as offsets from the carrier, [S]. By default the carrier alone.

    Returns:
        Channels in complex64 with the batch shape of `users`. With `frequencies`, S is in front, for `shared_axis=0`.

    Example:
        >>> import irs_torch as irs
        >>> surface = irs.AntennaArray.planar(16, 16)
        >>> # `outward` was traced from the base station to the surface and two users, `onward` from the surface.
        >>> irs.channels_from_sionna(outward, outward, onward, surface=surface, noise_power=1e-14).irs_user.shape
        torch.Size([2, 256])
    """
    traces = (
        None if direct is None else _trace(direct, "direct"),
        _trace(bs_irs, "bs_irs"),
        _trace(irs_user, "irs_user"),
    )
    return channels_from_traces(*traces, base_station, surface, user_array, users, frequencies, noise_power)


def _trace(paths: Any, name: str) -> Trace:
    if not hasattr(paths, "cir") or not hasattr(paths, "synthetic_array"):
        raise TypeError(f"{name} must be the Paths that Sionna RT's PathSolver returns, got {type(paths).__name__}")
    # By default each link's delays would start at 0, and the direct and reflected signals add with the wrong phase.
    gain, delay = paths.cir(normalize_delays=False, out_type="numpy")
    if gain.shape[2] != 1:
        raise ValueError(f"{name} has {gain.shape[2]} transmitters. Trace it with only its own one in the scene")

    def per_antenna(values: Any) -> np.ndarray:
        """A synthetic array has one delay and angle for all its antennas, and no axis for them."""
        values = np.array(values)
        return values[:, None, :] if values.ndim == 3 else values[:, :, 0]

    departure = directions(per_antenna(paths.phi_t), per_antenna(paths.theta_t))
    arrival = directions(per_antenna(paths.phi_r), per_antenna(paths.theta_r))
    # Without a synthetic array, each antenna has a position of its own.
    transmitter = np.array(paths.sources, float).reshape(3, -1).mean(-1)
    receivers = np.array(paths.targets, float).reshape(3, len(gain), -1).mean(-1).T
    carrier = float(np.array(paths._frequency).item())  # it has no public name
    return Trace(name, gain[:, :, 0, :, :, 0], per_antenna(delay), departure, arrival, transmitter, receivers, carrier)
