"""Networks whose users only the surface can part, and the usual method for pairs, in NumPy and SciPy."""

import numpy as np
from scipy import optimize

import irs_torch as irs


def network(stations, users, elements, path_db, *, draws=4, antennas=None, seed=0):
    """Rayleigh channels of unit noise, and 1 W for each station. The stations share the antennas and the users equally.

    The direct link is half as strong as the path by one element.
    """
    rng = np.random.default_rng(seed)
    antennas = antennas or users

    def link(*shape):
        return (rng.standard_normal((draws, *shape)) + 1j * rng.standard_normal((draws, *shape))) / np.sqrt(2)

    amplitude = 10 ** (path_db / 20)
    links = amplitude / 2 * link(users, antennas), link(elements, antennas), amplitude * link(users, elements)
    channels = irs.Channels(*links, noise_power=1.0)
    cells = np.arange(users) * stations // users
    return channels, irs.PerStation(1.0, antennas // stations, cells) if stations > 1 else 1.0


def nulled_sum_rate(channels, starts=1):
    """Of each draw of pairs at full power, in bit/s/Hz, for continuous phases.

    Alternating projection finds phases that null all interference, and L-BFGS then ascends from there.
    """
    rng = np.random.default_rng(0)
    rates = []
    for direct, bs_irs, irs_user in zip(channels.direct, channels.bs_irs, channels.irs_user, strict=True):
        paths = np.einsum("un,nm->umn", irs_user.numpy(), bs_irs.numpy())
        angles = [_nulling_angles(direct.numpy(), paths, rng) for _ in range(starts)]
        rates.append(max(_ascended(direct.numpy(), paths, first) for first in angles))
    return np.array(rates)


def _nulling_angles(direct, paths, rng):
    crossing = ~np.eye(len(direct), dtype=bool)
    inverse = np.linalg.pinv(paths[crossing])
    x = np.exp(2j * np.pi * rng.random(paths.shape[-1]))
    for _ in range(500):
        x = np.exp(1j * np.angle(x - inverse @ (direct[crossing] + paths[crossing] @ x)))
    return np.angle(x)


def _ascended(direct, paths, angles):
    crossing = 1 - np.eye(len(direct))

    def loss(angles):
        x = np.exp(1j * angles)
        channel = direct + paths @ x
        received = (abs(channel) ** 2).sum(1, keepdims=True) + 1
        disturbance = (crossing * abs(channel) ** 2).sum(1, keepdims=True) + 1
        slope = np.einsum("um,umn->n", channel.conj() * (1 / received - crossing / disturbance), paths)
        return -np.log2(received / disturbance).sum(), 2 / np.log(2) * (slope * x).imag

    options = {"maxiter": 5000, "maxcor": 40, "ftol": 1e-12}
    return -optimize.minimize(loss, angles, jac=True, method="L-BFGS-B", options=options).fun
