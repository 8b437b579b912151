"""One budget for all entries of a shared axis."""

import networks
import numpy as np
import pytest
import reference
import scipy.optimize
import torch

import irs_torch as irs

BUDGET = irs.MeanPower(2.0)


def band(*sizes, entries=6, decibels=0, **options):
    """Its entries differ in strength."""
    noise = 10 ** (np.linspace(-1, 1, entries) - decibels / 10)
    return reference.draw(*sizes, batch=(2, entries), noise_power=noise[None, :, None], **options)


@pytest.mark.parametrize("decibels", [-40, -10, 60])
@pytest.mark.parametrize(("antennas", "entries"), [(1, 150), (1, 9), (3, 6)])
@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=["max-min", "sum rate"])
@pytest.mark.usefixtures("both_precoders")
def test_one_user_gets_water_filling(objective, antennas, entries, decibels):
    channels = band(1, 12, antennas, entries=entries, decibels=decibels)
    best = irs.solve(channels, levels=4, power=BUDGET, shared_axis=1, objective=objective, effort="fast")
    channel = reference.effective(channels, best.reflection)
    noise = channels.noise_power
    gains = (abs(channel) ** 2).sum((-2, -1)) / noise[..., 0].numpy()
    expected = networks.water_filled(gains, 2.0)
    plain = irs.precode(channel, power=BUDGET, noise_power=noise, shared_axis=1, objective=objective)
    for answer in (best, plain):
        np.testing.assert_allclose(answer.power, expected, atol=1e-6)
        np.testing.assert_allclose(answer.sinr[..., 0], answer.power * gains, rtol=1e-6)


@pytest.mark.usefixtures("both_precoders")
def test_a_mimo_link_gets_water_filling_over_all_its_modes():
    channels = band(2, 12, 3, user_antennas=2, decibels=-5)
    best = irs.solve(channels, levels=4, power=BUDGET, shared_axis=1, objective=irs.WeightedSumRate(), effort="fast")
    channel = reference.effective(channels, best.reflection)
    gains = (np.linalg.svd(channel, compute_uv=False) ** 2 / channels.noise_power.numpy()).reshape(2, -1)
    expected = np.log2(1 + gains * networks.water_filled(gains, 1.0)).sum(-1)
    options = {"objective": irs.WeightedSumRate(), "user_antennas": 2, "shared_axis": 1}
    plain = irs.precode(channel, power=BUDGET, noise_power=channels.noise_power, **options)
    for answer in (best, plain):
        np.testing.assert_allclose(answer.rate.sum((1, 2)), expected, rtol=1e-5)


@pytest.mark.parametrize(("users", "decibels", "variance"), [(3, -10, 0), (5, 20, 0), (3, 15, 0.05), (3, 60, 0)])
def test_no_other_split_gives_several_users_a_higher_rate(users, decibels, variance):
    channels = band(users, 12, 4, entries=3, decibels=decibels)[0]
    errors = {"direct": variance} if variance else None
    objective = irs.MaxMinSinr(np.geomspace(0.01, 0.1, users))
    options = {"levels": 4, "shared_axis": -1, "error_variance": errors, "objective": objective}
    best = irs.solve(channels, power=BUDGET, effort="fast", **options)

    def rate(logits):
        split = irs.solve(channels, power=6 * scipy.special.softmax(logits), stuck=best.indices, **options)
        return objective.value(split.sinr).log1p().sum().item()

    found = scipy.optimize.minimize(lambda logits: -rate(logits), np.zeros(3), options={"eps": 1e-5})
    np.testing.assert_allclose(best.power.mean(), 2)
    np.testing.assert_allclose(objective.value(best.sinr).log1p().sum(), -found.fun, rtol=1e-6)


@pytest.mark.parametrize(("elements", "entries"), [(12, 5), (11, 33), (8, 140)])
def test_the_default_matches_an_enumeration(elements, entries):
    channels = band(1, elements, 1, entries=entries, decibels=-10)
    every = reference.effective(channels, reference.all_settings(2, elements)[:, None, None])
    gains = abs(every[..., 0, 0]) ** 2 / channels.noise_power[..., 0].numpy()
    expected = np.log2(1 + gains * networks.water_filled(gains, 2.0)).sum(-1).max(0)
    best = irs.solve(channels, levels=2, power=BUDGET, shared_axis=1)
    np.testing.assert_allclose(best.rate.sum((1, 2)), expected, rtol=1e-6)


@pytest.mark.parametrize("decibels", [-40, -10, 60])
def test_blocks_of_tones_do_as_well_as_single_ones(decibels):
    channels = band(1, 40, 1, entries=200, decibels=decibels)
    options = {"power": BUDGET, "shared_axis": 1}
    packed = irs.solve(channels, levels=4, **options).rate.sum((1, 2))
    assert (packed > 0.99 * irs.ConvexHullGDA(4, 100)(channels, **options).rate.sum((1, 2))).all()


@pytest.mark.parametrize("way", ["solve", "ConvexHullGDA"])
def test_a_bad_entry_leaves_its_power_to_the_others(way):
    channels = band(2, 12, 2)
    channels.direct[0, 2] = torch.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 2"):
        if way == "solve":
            best = irs.solve(channels, levels=4, power=BUDGET, shared_axis=1)
        else:
            best = irs.ConvexHullGDA(4, 5)(channels, power=BUDGET, shared_axis=1)
    assert best.power[0, 2] == 0
    np.testing.assert_allclose(best.power.mean(1), 2)


def test_threads_that_split_a_band_agree_with_one():
    channels = band(2, 24, 2, entries=64, decibels=-5)[0]
    before = torch.get_num_threads()
    answers = []
    try:
        for threads in (1, 2):
            torch.set_num_threads(threads)
            answers.append(irs.solve(channels, levels=4, power=BUDGET, shared_axis=-1, method="unrolled"))
    finally:
        torch.set_num_threads(before)
    torch.testing.assert_close(answers[0].power, answers[1].power)
