"""Answers found another way, in plain NumPy. Nothing here calls a solver of the library."""

import itertools

import numpy as np
import scipy.linalg

import irs_torch as irs


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def links(users=3, elements=12, antennas=4, batch=(2,), seed=0, direct=0.5):
    """D, F and G, such that the surface's gain under random phases is about 1."""
    rng = np.random.default_rng(seed)
    return (
        direct * gaussian(rng, *batch, users, antennas),
        gaussian(rng, *batch, elements, antennas),
        gaussian(rng, *batch, users, elements) / np.sqrt(elements),
    )


def draw(*sizes, noise_power=1.0, user_antennas=1, **options):
    return irs.Channels(*links(*sizes, **options), noise_power=noise_power, user_antennas=user_antennas)


def effective(channels, reflection):
    direct, bs_irs, irs_user = (
        link.detach().numpy().astype(complex) for link in (channels.direct, channels.bs_irs, channels.irs_user)
    )
    return direct + np.einsum("...un,...n,...nm->...um", irs_user, np.asarray(reflection), bs_irs)


def sinr(channel, precoder, noise_power=1.0):
    gain = abs(channel @ np.asarray(precoder)) ** 2
    own = np.eye(gain.shape[-1], dtype=bool)
    return gain[..., own] / (np.where(own, 0, gain).sum(-1) + noise_power)


def assert_truthful(solution, channels, levels, power):
    """Feasible, and its SINR is that of the definition."""
    reflection, precoder = solution.reflection.detach().numpy(), solution.precoder.detach().numpy().astype(complex)
    assert (solution.status == irs.Status.OK).all()
    if levels is None:
        assert solution.indices is None
        np.testing.assert_allclose(abs(reflection), 1, atol=1e-6)
    else:
        indices = solution.indices.numpy()
        assert ((indices >= 0) & (indices < levels)).all()
        np.testing.assert_allclose(reflection, np.exp(2j * np.pi * indices / levels), atol=1e-6)
    np.testing.assert_allclose((abs(precoder) ** 2).sum((-2, -1)), power, rtol=1e-5)
    expected = sinr(effective(channels, reflection), precoder, channels.noise_power.numpy())
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(solution.sinr.detach(), expected, rtol=1e-5, atol=1e-37)


def balanced_sinr(channel, rounds=100):
    """The best min SINR for unit power and noise, by a damped fixed point with M x M receivers."""
    power = np.full(channel.shape[:-1], 1 / channel.shape[-2])
    for _ in range(rounds):
        covariance = np.eye(channel.shape[-1]) + np.einsum("...um,...u,...uk->...mk", channel.conj(), power, channel)
        captured = power * np.einsum("...um,...mk,...uk->...u", channel, np.linalg.inv(covariance), channel.conj()).real
        level = captured / (1 - captured)
        power = power / level**0.7
        power /= power.sum(-1, keepdims=True)
    return level.min(-1)


def all_settings(levels, elements):
    return np.exp(2j * np.pi / levels * np.array(list(itertools.product(range(levels), repeat=elements))))


def table(*shape, seed=0):
    """Lossy states at any angle."""
    rng = np.random.default_rng(seed)
    return rng.uniform(0.2, 1, shape) * np.exp(2j * np.pi * rng.random(shape))


def looked_up(states, indices):
    """The reflection of [..., N, K], or of what broadcasts to it, at [..., N]."""
    chosen = np.asarray(indices)[..., None] == np.arange(np.shape(states)[-1])
    return (np.asarray(states) * chosen).sum(-1)


def all_indices(count, groups):
    """Every setting in which the elements with one label agree, [settings, N]."""
    _, group = np.unique(groups, return_inverse=True)
    return np.array(list(itertools.product(range(count), repeat=group.max() + 1)))[:, group]


def assert_feasible(solution, channels, states, groups=None, power=1.0):
    """As `assert_truthful`, for a table and groups."""
    indices, precoder = solution.indices.numpy(), solution.precoder.detach().numpy().astype(complex)
    assert (solution.status == irs.Status.OK).all() and indices.min() >= 0 and indices.max() < np.shape(states)[-1]
    np.testing.assert_allclose(solution.reflection.detach(), looked_up(states, indices), atol=1e-6)
    for label in () if groups is None else set(np.asarray(groups)):
        assert not np.ptp(indices[..., np.asarray(groups) == label], axis=-1).any()
    np.testing.assert_allclose((abs(precoder) ** 2).sum((-2, -1)), power, rtol=1e-5)
    expected = sinr(effective(channels, solution.reflection.detach()), precoder, channels.noise_power.numpy())
    np.testing.assert_allclose(solution.sinr.detach(), expected, rtol=1e-5, atol=1e-20)


def wmmse_update(channel, precoder, weights=1.0):
    """One round of the textbook downlink WMMSE, for unit power and noise."""
    received = channel @ precoder
    receiver = received.diagonal() / ((abs(received) ** 2).sum(1) + 1)
    weight = weights / (1 - receiver.conj() * received.diagonal()).real
    load = weight * abs(receiver) ** 2
    system = load[:, None] * (channel @ channel.conj().T) + load.sum() * np.eye(len(load))
    precoder = channel.conj().T @ np.linalg.solve(system, np.diag(weight * receiver))
    return precoder / np.linalg.norm(precoder)


def wmmse(channel, weights, rounds=500):
    """From matched filters."""
    precoder = channel.conj().T / np.linalg.norm(channel)
    for _ in range(rounds):
        precoder = wmmse_update(channel, precoder, weights)
    return precoder


def paper_matrices(channels, precoder):
    """C[u, v] = Phi_u w_v w_v^H Phi_u^H for one channel, [U, U, N + 1, N + 1]."""
    streams = channels.cascaded().phi.numpy() @ np.asarray(precoder)
    return np.einsum("unv,ukv->uvnk", streams, streams.conj())


def own_and_disturbance(channel, precoder, antennas):
    """For each user of one channel of unit noise: its own streams, [R, L], and the covariance of all else."""
    users = len(channel) // antennas
    for user, heard in enumerate(np.split(channel @ precoder, users)):
        parts = np.split(heard, users, 1)
        yield parts.pop(user), np.eye(antennas) + sum(part @ part.conj().T for part in parts)


def mimo_rates(channel, precoder, antennas):
    """Each user's, in bit/s/Hz under its best receiver."""
    pairs = own_and_disturbance(channel, precoder, antennas)
    return np.log2([np.linalg.det(rest + own @ own.conj().T).real / np.linalg.det(rest).real for own, rest in pairs])


def water_filling(channel):
    """The SNR of each singular vector at capacity, for unit power and noise, by bisection on the level."""
    gains, low, high = np.linalg.svd(channel, compute_uv=False) ** 2, 0.0, 1e9
    for _ in range(200):
        level = (low + high) / 2
        low, high = (level, high) if np.maximum(level - 1 / gains, 0).sum() < 1 else (low, level)
    return np.maximum(level * gains - 1, 0)


def least_power(channel, targets):
    """By the cone program of Wiesel, Eldar and Shamai (2006), for unit noise. It is infinite where none is enough."""
    import cvxpy

    precoder = cvxpy.Variable(channel.shape[::-1], complex=True)
    received = channel @ precoder
    cones = [
        cvxpy.norm(cvxpy.hstack([received[u], 1])) <= np.sqrt(1 + 1 / target) * cvxpy.real(received[u, u])
        for u, target in enumerate(targets)
    ]
    return cvxpy.Problem(cvxpy.Minimize(cvxpy.norm(precoder, "fro")), cones).solve(solver="CLARABEL") ** 2


def assert_streams_truthful(solution, channels):
    """For any number of antennas: its SINRs are its combiners', and its rates those of the best receivers."""
    antennas, noise = channels.user_antennas, channels.noise_power.numpy()
    channel = effective(channels, solution.reflection.detach()) / np.sqrt(noise.repeat(antennas, -1))[..., None]
    precoder, combiner = (part.detach().numpy().astype(complex) for part in (solution.precoder, solution.combiner))
    np.testing.assert_allclose(np.linalg.norm(combiner, axis=-1), 1, rtol=1e-6)
    for at in np.ndindex(solution.status.shape):
        streams = scipy.linalg.block_diag(*combiner[at]) @ channel[at]
        np.testing.assert_allclose(solution.sinr[at].detach(), sinr(streams, precoder[at]), rtol=1e-5, atol=1e-12)
        rates = mimo_rates(channel[at], precoder[at], antennas)
        np.testing.assert_allclose(solution.rate[at].detach(), rates, rtol=1e-5, atol=1e-8)
