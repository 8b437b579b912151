"""`zero_forcing` and `sinr`, against NumPy and `precode`."""

import numpy as np
import pytest
import reference
import torch
from reference import gaussian

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")


def links(*shape, seed=0):
    return torch.tensor(gaussian(np.random.default_rng(seed), *shape))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_sinr_in_physical_units(dtype):
    channel, precoder = 1e-20 * links(5, 3, 4), links(5, 4, 3, seed=1)
    noise = 1e-40 * np.array([1.0, 2.0, 3.0])
    found = irs.sinr(channel.to(dtype), precoder.to(dtype), noise_power=noise)
    assert found.dtype == dtype.to_real()
    np.testing.assert_allclose(found, reference.sinr(channel.numpy(), precoder, noise), rtol=1e-4)


def test_further_streams_only_interfere():
    assert irs.sinr([[2.0, 1.0]], [[1.0, 0.0], [0.0, 3.0]], noise_power=1.0).tolist() == [pytest.approx(4 / 10)]


def test_at_a_high_snr_it_nulls_and_at_a_low_one_it_matches():
    channel = links(3, 5)
    for noise, expected in [(1e-12, np.linalg.pinv(channel.numpy())), (1e12, channel.numpy().conj().T)]:
        precoder = irs.zero_forcing(channel, power=6.0, noise_power=noise)
        np.testing.assert_allclose(precoder, 2**0.5 * expected / np.linalg.norm(expected, axis=0), atol=1e-9)


@pytest.mark.parametrize(("users", "antennas"), [(2, 4), (3, 3), (5, 2)])
@pytest.mark.parametrize("snr_db", [-10, 60])
def test_a_mix_reaches_the_best_precoder(users, antennas, snr_db):
    channel = 1e-6 * links(users, antennas)
    budget = {"power": 2.0, "noise_power": 1e-12 * 10 ** (-snr_db / 10) * np.linspace(1, 2, users)}
    best = irs.precode(channel, **budget)
    mix = torch.linalg.pinv(irs.zero_forcing(channel, **budget)) @ best.precoder
    torch.testing.assert_close(irs.zero_forcing(channel, mix, **budget), best.precoder)
    torch.testing.assert_close(irs.sinr(channel, best.precoder, noise_power=budget["noise_power"]), best.sinr)


def test_the_users_do_not_hear_the_unheard_part():
    channel = links(2, 5)
    precoder = irs.zero_forcing(channel, torch.zeros(2, 3), links(5, 3, seed=1), power=3.0, noise_power=1e-9)
    assert precoder.abs().square().sum() == pytest.approx(3) and (channel @ precoder).abs().max() < 1e-8


def test_zeros_give_zeros_with_a_finite_gradient():
    channel = links(2, 2, 3).requires_grad_()
    power = torch.tensor([0.0, 1.0], requires_grad=True)
    mix = torch.stack([torch.eye(2), torch.zeros(2, 2)]).requires_grad_()
    precoder = irs.zero_forcing(channel, mix, power=power, noise_power=1.0)
    precoder.real.sum().backward()
    assert not precoder.any() and all(one.grad.isfinite().all() for one in (channel, power, mix))


def test_gradcheck():
    def sinr(channel, mix, unheard, power, noise):
        return irs.sinr(
            channel, irs.zero_forcing(channel, mix, unheard, power=power, noise_power=noise), noise_power=noise
        )

    given = [links(2, 3), links(2, 3, seed=1), links(3, 3), torch.tensor(2.0).double(), torch.tensor([0.5, 1]).double()]
    assert torch.autograd.gradcheck(sinr, [one.requires_grad_() for one in given])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: irs.zero_forcing(links(2, 3), links(3, 3), power=1, noise_power=1),
            r"mix must have shape \[\.\.\., U=2",
        ),
        (lambda: irs.zero_forcing(links(2, 3), None, links(3, 3), power=1, noise_power=1), "each of 2 streams"),
        (lambda: irs.zero_forcing(links(4, 2, 3), links(5, 2, 2), power=1, noise_power=1), "must broadcast"),
        (lambda: irs.zero_forcing(links(2, 3), power=-10, noise_power=1), "watts, not dBm"),
        (lambda: irs.sinr(links(2, 3), links(2, 3), noise_power=1), r"\[\.\.\., M=3, S\]"),
        (lambda: irs.sinr(links(2, 3), links(3, 1), noise_power=1), "each of the U=2 users"),
    ],
)
def test_a_malformed_call_names_the_argument(call, message):
    with pytest.raises(ValueError, match=message):
        call()
