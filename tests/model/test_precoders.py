import itertools

import cvxpy
import numpy as np
import pytest
import torch
from reference import gaussian, sinr, wmmse, wmmse_update
from scipy.optimize import brentq

import irs_torch as irs


def cone_program_optimum(channel, weights):
    """Bisect on the level that a unit of power can give every user."""
    users, antennas = channel.shape
    precoder, margin = cvxpy.Variable((antennas, users), complex=True), cvxpy.Parameter(users, nonneg=True)
    received, slack, constraints = channel @ precoder, cvxpy.Variable(), [cvxpy.norm(precoder, "fro") <= 1]
    for u in range(users):
        disturbance = cvxpy.hstack([*(received[u, v] for v in range(users) if v != u), 1])
        constraints.append(cvxpy.norm(disturbance) + slack <= margin[u] * cvxpy.real(received[u, u]))
    problem, low, high = cvxpy.Problem(cvxpy.Maximize(slack), constraints), 1e-3, 1e3
    for _ in range(22):
        level = np.sqrt(low * high)
        margin.value = (level * weights) ** -0.5
        low, high = (level, high) if problem.solve(solver="CLARABEL") >= 0 else (low, level)
    return low


@pytest.mark.parametrize(("users", "antennas"), [(2, 1), (3, 4), (4, 4), (5, 3)])
@pytest.mark.parametrize("weighted", [False, True])
def test_max_min_precoder_matches_a_cone_program(users, antennas, weighted):
    rng = np.random.default_rng(users)
    channel, noise = 3 * gaussian(rng, users, antennas), rng.uniform(0.5, 2, users)
    weights = rng.uniform(0.3, 3, users) if weighted else np.ones(users)
    channels = irs.Channels(channel, np.zeros((1, antennas)), np.zeros((users, 1)), noise_power=noise)
    solution = irs.solve(channels, levels=2, power=2.0, method="random", objective=irs.MaxMinSinr(weights))
    optimum = cone_program_optimum(channel * np.sqrt(2 / noise[:, None]), weights)
    np.testing.assert_allclose(sinr(channel, solution.precoder, noise) / weights, optimum, rtol=1e-4)


@pytest.mark.parametrize("snr_db", [-120, -40, 0, 40, 80])
@pytest.mark.usefixtures("both_precoders")
def test_one_antenna_meets_its_closed_form(snr_db):
    """With M = 1, the balanced SINR is 1 / (U - 1 + sum_u 1 / gain_u). Plain balancing cycles here."""
    channel = gaussian(np.random.default_rng(0), 50, 3, 1) * 10 ** (snr_db / 20)
    reached = sinr(
        channel, irs.precode(torch.tensor(channel), power=1, noise_power=1, objective=irs.MaxMinSinr()).precoder
    ).min(-1)
    np.testing.assert_allclose(reached, 1 / (2 + (abs(channel[..., 0]) ** -2).sum(-1)), rtol=1e-3)


@pytest.mark.parametrize("snr_db", [40, 80])
@pytest.mark.usefixtures("both_precoders")
def test_two_identical_users_share_their_beam(snr_db):
    channel = gaussian(np.random.default_rng(0), 50, 4, 8) * 10 ** (snr_db / 20)
    channel[:, 1] = channel[:, 0]
    np.testing.assert_allclose(
        sinr(
            channel, irs.precode(torch.tensor(channel), power=1, noise_power=1, objective=irs.MaxMinSinr()).precoder
        ).min(-1),
        1,
        rtol=2e-3,
    )


@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
@pytest.mark.parametrize("shape", [(3, 4), (3, 2)])
@pytest.mark.usefixtures("both_precoders")
def test_precoder_gradcheck(kind, shape):
    channel = torch.tensor(3 * gaussian(np.random.default_rng(2), *shape), requires_grad=True)
    assert torch.autograd.gradcheck(
        lambda channel: irs.precode(channel, power=1, noise_power=1, objective=kind([1.0, 1.3, 0.8])).precoder,
        channel,
        atol=1e-4,
        eps=1e-4,
    )


@pytest.mark.usefixtures("both_precoders")
def test_wmmse_matches_water_filling_on_orthogonal_channels():
    gains, weights = np.array([30, 8, 3, 0.05]), np.array([1, 2, 1.5, 1])
    channel = np.sqrt(gains)[:, None] * np.linalg.qr(gaussian(np.random.default_rng(0), 5, 5))[0][:4]
    level = brentq(lambda level: np.maximum(weights * level - 1 / gains, 0).sum() - 1, 0, 10)
    precoder = irs.precode(
        torch.tensor(channel), power=1, noise_power=1, objective=irs.WeightedSumRate(weights)
    ).precoder.numpy()
    np.testing.assert_allclose((abs(precoder) ** 2).sum(0), np.maximum(weights * level - 1 / gains, 0), atol=1e-7)


@pytest.mark.usefixtures("both_precoders")
def test_sum_rate_precoder_is_as_good_as_textbook_wmmse():
    rng = np.random.default_rng(0)
    for channel in gaussian(rng, 12, 4, 3) * np.logspace(-0.5, 1, 12)[:, None, None]:
        weights = rng.uniform(0.5, 2, 4)
        ours = irs.precode(
            torch.tensor(channel), power=1, noise_power=1, objective=irs.WeightedSumRate(weights)
        ).precoder
        reached, textbook = (np.log2(1 + sinr(channel, w)) @ weights for w in (ours, wmmse(channel, weights)))
        assert reached >= textbook - 1e-6


def best_subset(channel, weights):
    """The best rate of zero forcing to any users, and then textbook WMMSE among them, for unit power and noise."""
    users, antennas = channel.shape
    reached = []
    for served in (list(some) for count in range(antennas) for some in itertools.combinations(range(users), count + 1)):
        beams = np.linalg.pinv(channel[served])
        beams *= np.sqrt(weights[served] / weights[served].sum()) / np.linalg.norm(beams, axis=0)
        for _ in range(3):
            beams = wmmse_update(channel[served], beams, weights[served])
        reached.append(np.log2(1 + sinr(channel[served], beams)) @ weights[served])
    return max(reached)


@pytest.mark.parametrize(("users", "antennas"), [(3, 5), (5, 5), (7, 3)])
def test_the_sum_rate_serves_the_best_users_in_the_kernels_and_in_torch(users, antennas):
    rng, snr_db = np.random.default_rng(users), np.repeat([-10, 10, 30, 50, 60], 6)
    channel = gaussian(rng, 30, users, antennas) * 10 ** (snr_db[:, None, None] / 20)
    channel[::2] += 2 * channel[::2, :1]  # users who are hard to tell apart
    weights = np.linspace(0.3, 1.7, users)
    channels = irs.Channels(channel, np.zeros((1, antennas)), np.zeros((users, 1)), noise_power=1)
    compiled, in_torch = (
        np.log2(
            1
            + sinr(
                channel, irs.solve(channels, levels=2, power=1, objective=irs.WeightedSumRate(weights), **how).precoder
            )
        )
        @ weights
        for how in ({"stuck": [0]}, {"method": "random"})
    )
    assert (compiled > np.array([best_subset(one, weights) for one in channel]) - 0.01).all()
    np.testing.assert_allclose(in_torch, compiled, atol=0.01)
