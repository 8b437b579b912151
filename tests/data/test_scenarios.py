import math

import numpy as np
import pytest
import torch
from reference import gaussian
from scipy.spatial.transform import Rotation

import irs_torch as irs


def test_mean_powers_and_rician_factor_follow_the_formulas():
    spot = (20.0, 10.0, -20.0)
    scenario = irs.PaperScenario(users=2, elements=25, antennas=8, user_low=spot, user_high=spot, blockage_db=7)
    channels = scenario.draw(3000)
    losses = {
        "direct": 7 + 32.6 + 36.7 * math.log10(math.dist(spot, (100, -100, 0))),
        "bs_irs": 30 + 22 * math.log10(math.hypot(100, 100)),
        "irs_user": 30 + 22 * math.log10(math.hypot(*spot)),
    }
    for name, loss in losses.items():
        link = getattr(channels, name).numpy().astype(complex)
        assert 10 * np.log10(np.mean(abs(link) ** 2)) == pytest.approx(-loss, abs=0.06)
        factor = np.mean(abs(link.mean(0)) ** 2) / link.var(0).mean()
        assert factor == pytest.approx(0 if name == "direct" else 10, rel=0.02, abs=0.01)
    mean = channels.irs_user.mean((0, 1)).numpy()
    np.testing.assert_allclose(np.angle(mean[[1, 10]] / mean[0]), np.pi * np.array(spot[1:]) / 30, atol=0.03)
    assert scenario.power == pytest.approx(1) and channels.noise_power[0].item() == pytest.approx(
        1e-12, rel=1e-9, abs=0
    )


def test_rayleigh_powers_and_seeds():
    scenario, state = irs.RayleighScenario(users=4, elements=16, antennas=4, bs_irs_loss_db=20), torch.get_rng_state()
    assert scenario.draw(500).bs_irs.abs().square().mean() == pytest.approx(0.01, rel=0.03)
    assert torch.equal(scenario.draw(2).direct, scenario.draw(2, seed=0).direct)
    assert not torch.equal(scenario.draw(2).direct, scenario.draw(2, seed=1).direct)
    assert torch.equal(state, torch.get_rng_state())


def paths():
    rng = np.random.default_rng(0)
    return gaussian(rng, 2, 5), rng.uniform(-1.5, 1.5, (2, 5, 2)), rng.uniform(-1.5, 1.5, (2, 5, 2))


def test_path_builder_is_a_plain_sum_over_paths():
    gain, departure, arrival = paths()
    sender, surface = (
        irs.AntennaArray.linear(3, spacing=0.4),
        irs.AntennaArray.planar(2, 3).turned(0.3, -0.5, 0.9).moved([1, 2, 0.3]),
    )
    turn, expected = Rotation.from_euler("ZYX", [0.3, -0.5, 0.9]), np.zeros((2, 6, 3), complex)

    def unit(azimuth, elevation):
        return Rotation.from_euler("ZY", [azimuth, -elevation]).apply([1, 0, 0])

    for b, p, n, m in np.ndindex(2, 5, 6, 3):
        element = turn.apply([0, 0.5 * (n % 3), 0.5 * (n // 3)]) + np.array([1, 2, 0.3])
        shorter = element @ unit(*arrival[b, p]) + 0.4 * m * unit(*departure[b, p])[1]
        expected[b, n, m] += gain[b, p] * np.exp(2j * np.pi * shorter)
    built = irs.channel_from_paths(
        gain, transmitter=sender, departure=departure, receiver=surface, arrival=arrival, receiver_element="traced"
    )
    np.testing.assert_allclose(built, expected, atol=1e-12)
    single = irs.channel_from_paths(gain, transmitter=sender, departure=departure)
    np.testing.assert_allclose(single[:, 0], gain.sum(1))


def test_path_builder_gradcheck():
    def build(gain, departure, arrival, yaw):
        ends = {"transmitter": irs.AntennaArray.linear(2), "receiver": irs.AntennaArray.planar(2, 2).turned(yaw)}
        return irs.channel_from_paths(gain, departure=departure, arrival=arrival, receiver_element="traced", **ends)

    assert torch.autograd.gradcheck(
        build, [torch.tensor(value, requires_grad=True) for value in (*paths(), np.array(0.4))]
    )


def test_path_builder_names_a_wrong_shape():
    gain, departure, _ = paths()
    with pytest.raises(ValueError, match=r"departure must have shape \[\.\.\., paths, 2\]"):
        irs.channel_from_paths(gain, transmitter=irs.AntennaArray.linear(2), departure=departure[:, :3])


def test_paths_padded_with_nan_are_no_paths():
    rng, ends = (
        np.random.default_rng(1),
        {"transmitter": irs.AntennaArray.linear(4), "receiver": irs.AntennaArray.linear(3)},
    )
    gain, departure, arrival = gaussian(rng, 4, 5), rng.random((4, 5, 2)), rng.random((4, 5, 2))
    for link, count in enumerate([5, 2, 0]):
        gain[link, count:] = departure[link, count:] = arrival[link, count:] = np.nan
    gain[1, 4], departure[3, 1] = 0, np.nan  # padding too; and a real path without a direction, which is not
    padded = [torch.tensor(part, requires_grad=True) for part in (gain, departure, arrival)]
    found = irs.channel_from_paths(padded[0], departure=padded[1], arrival=padded[2], **ends)
    for link, count in enumerate([5, 2, 0]):
        real = {"departure": departure[link, :count], "arrival": arrival[link, :count]}
        torch.testing.assert_close(found[link], irs.channel_from_paths(gain[link, :count], **real, **ends))
    assert found[3].isnan().any()
    found[:3].real.sum().backward()
    assert all(part.grad[:3].isfinite().all() for part in padded)
