import numpy as np
import pytest
import reference
import torch
from reference import draw

import irs_torch as irs
from irs_torch._methods import solving

OBJECTIVES = pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=repr)


@OBJECTIVES
@pytest.mark.parametrize("levels", [4, None])
@pytest.mark.parametrize("amplifier", [irs.Amplifier(500, 0.05), irs.Amplifier(1e6, 0.05, 3), irs.Amplifier(1, 1, 9)])
def test_both_budgets_and_the_sinr_follow_the_definition(objective, levels, amplifier):
    channels = draw(3, 24, 4)
    found = irs.solve(channels, levels=levels, power=2.0, amplifier=amplifier, objective=objective, effort="fast")
    gain, precoder = found.gain.numpy(), found.precoder.numpy()
    incident = (abs(channels.bs_irs.numpy() @ precoder) ** 2).sum((1, 2)) + 24 * amplifier.noise_power
    assert ((abs(precoder) ** 2).sum((1, 2)) <= 2 * (1 + 1e-9)).all()
    assert (gain**2 * incident <= amplifier.power * (1 + 1e-9)).all()
    assert ((gain > 0) & (gain <= amplifier.max_gain * (1 + 1e-12))).all()
    noise = 1 + gain[:, None] ** 2 * amplifier.noise_power * (abs(channels.irs_user.numpy()) ** 2).sum(-1)
    channel = reference.effective(channels, gain[:, None] * found.reflection.numpy())
    np.testing.assert_allclose(found.sinr, reference.sinr(channel, precoder, noise), rtol=1e-9)


@OBJECTIVES
def test_unit_gain_without_noise_is_passive_and_more_gain_is_better(objective):
    channels = draw(3, 40, 4)
    passive, unit, loud = (
        objective.value(irs.solve(channels, levels=4, power=1, objective=objective, amplifier=amplifier).sinr)
        for amplifier in (None, irs.Amplifier(1e6, 0, 1), irs.Amplifier(1e6, 0.01, 5))
    )
    torch.testing.assert_close(unit, passive, rtol=2e-3, atol=0)
    assert (loud > 1.5 * passive).all()


def test_with_stuck_elements_and_a_bad_sample():
    direct, bs_irs, irs_user = reference.links(3, 24, 4)
    irs_user[1, 0, 0], stuck = np.inf, np.where(np.arange(24) < 5, 2, -1)
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=1)
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 1"):
        found = irs.solve(channels, levels=4, power=1, stuck=stuck, amplifier=irs.Amplifier(100, 0.1))
    assert (found.indices[:, :5] == 2).all() and (found.sinr[0] > 0).all() and not found.sinr[1].any()


@pytest.mark.parametrize("method", [{"effort": "fast"}, {"method": "unrolled"}, {"method": "paper"}], ids=str)
@pytest.mark.parametrize("amplifier", [irs.Amplifier(3, 0.01), irs.Amplifier(30, 0.2)])
def test_the_answer_is_never_worse_than_the_start(method, amplifier, short_rounds):
    channels, options = draw(3, 12, 4, batch=(32,)), {"levels": 4, "power": 2, "amplifier": amplifier}
    good = irs.solve(channels, method="hull", **options)
    again = irs.solve(channels, start=good.indices, **method, **options)
    assert (again.min_sinr_db >= good.min_sinr_db - 1e-6).all()


@pytest.mark.parametrize("budget", [1e-3, 1.0, 1e3, 1e9])
def test_one_antenna_and_one_user_reach_the_best_gain_of_a_fine_grid(budget):
    channels, amplifier = draw(1, 8, 1, batch=(6,), direct=10, noise_power=0.1), irs.Amplifier(budget, 1.0)
    found = irs.solve(channels, levels=2, power=1, amplifier=amplifier)
    direct, bs_irs, irs_user = (
        link.numpy().squeeze() for link in (channels.direct, channels.bs_irs, channels.irs_user)
    )
    gain, reflected = np.geomspace(1e-5, 1e5, 20_000)[:, None], (irs_user * found.reflection.numpy() * bs_irs).sum(-1)
    power = ((budget / gain**2 - 8) / (abs(bs_irs) ** 2).sum(-1)).clip(0, 1)
    snr = power * abs(direct + gain * reflected) ** 2 / (0.1 + gain**2 * (abs(irs_user) ** 2).sum(-1))
    np.testing.assert_allclose(found.min_sinr_db, 10 * np.log10(snr.max(0)), atol=0.01)


def test_nothing_has_two_axes_of_antennas():
    """With this many, such a matrix would take 160 GB."""
    channels, amplifier = draw(1, 2, 100_000, batch=()), irs.Amplifier(10.0, 0.1)
    assert irs.solve(channels, levels=2, power=1, amplifier=amplifier, method="random").sinr > 1e4


@pytest.mark.parametrize("shape", [(3,), (3, 1)], ids=["one each", "a sweep"])
def test_the_amplifiers_power_takes_a_batch(shape, monkeypatch):
    monkeypatch.setattr(solving, "chunk_size", lambda *_: 2)
    channels = draw(3, 3, 3, batch=(3,) if len(shape) == 1 else (1, 3))
    budgets = torch.tensor([0.5, 20, 800], dtype=torch.double)
    amplifier = irs.Amplifier(budgets.reshape(shape), 0.05)
    options = {"levels": 4, "power": 2.0, "stuck": [0, 1, 3]}
    found = irs.solve(channels, amplifier=amplifier, **options)
    each = torch.stack(
        [irs.solve(channels, amplifier=irs.Amplifier(b, 0.05), **options).gain for b in budgets.tolist()]
    )
    torch.testing.assert_close(found.gain, each.diagonal() if len(shape) == 1 else each[:, 0])
    torch.testing.assert_close(found.sinr_on(channels), found.sinr)
    assert found.amplifier == amplifier != amplifier.replace(power=2 * amplifier.power)


def test_the_layer_maps_over_the_amplifiers_power():
    channels, budgets = draw(batch=()), torch.tensor([0.5, 20], dtype=torch.double)

    def gain(budget):
        return irs.SolverLayer(4)(channels, power=1.0, amplifier=irs.Amplifier(budget, 0.05)).gain

    torch.testing.assert_close(torch.vmap(gain)(budgets), torch.stack([gain(0.5), gain(20.0)]))


def test_a_budget_that_is_not_finite_fails_only_its_sample():
    budgets = torch.tensor([20, torch.nan, 20], requires_grad=True)
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 1"):
        found = irs.SolverLayer(4, amplifier=irs.Amplifier(budgets, 0.05))(draw(batch=(3,)), power=1.0)
    found.sinr.sum().backward()
    torch.testing.assert_close(
        found.sinr[::2], irs.SolverLayer(4, amplifier=irs.Amplifier(20, 0.05))(draw(batch=(3,)), power=1.0).sinr[::2]
    )
    assert budgets.grad.sign().tolist() == [1, 0, 1]
