"""Tests of the library as `docs/extending.md` leaves it. `test_extending.py` runs them."""

import subprocess
import sys

import numpy as np
import pytest
import reference
import torch
from reference import draw

import irs_torch as irs
from irs_torch._harness.solve_command import main
from irs_torch._methods import chunks
from irs_torch._model import FORMS

WEIGHTS, GAP = np.array([1.0, 1.5, 2.0]), 4.0


def best_rate(channel, weights=WEIGHTS, gap=GAP):
    """By bisection. A rate is reachable if the least uplink powers for its SINRs add up to no more than 1."""
    low, high = np.zeros(channel.shape[:-2]), np.full(channel.shape[:-2], 16.0)
    for _ in range(24):
        middle = (low + high) / 2
        targets, power = gap * (2 ** (weights * middle[..., None]) - 1), np.zeros(channel.shape[:-1])
        for _ in range(60):
            covariance = np.eye(channel.shape[-1]) + channel.conj().mT @ (power[..., None] * channel)
            gain = np.einsum("...um,...mu->...u", channel, np.linalg.solve(covariance, channel.conj().mT)).real
            power = np.minimum(targets * (1 / gain - power), 10)
        low, high = np.where(power.sum(-1) <= 1, [middle, high], [low, middle])
    return low


@pytest.mark.parametrize("power", [0.1, 100.0])
@pytest.mark.parametrize("cascaded", [False, True])
def test_it_finds_the_optimum_with_each_samples_own_gap(power, cascaded, monkeypatch):
    monkeypatch.setattr(chunks, "NUMBERS_PER_CHUNK", 1)
    channels, gaps = draw(3, 5, 4, batch=(3,)), np.array([1.0, 4.0, 9.0])
    every = reference.effective(channels, reference.all_settings(2, 5)[:, None]) * np.sqrt(power)
    objective = irs.MaxMinRate(WEIGHTS, gaps)
    found = irs.solve(channels.cascaded() if cascaded else channels, levels=2, power=power, objective=objective)
    reference.assert_truthful(found, channels, 2, power)
    np.testing.assert_allclose(objective.value(found.sinr), best_rate(every, gap=gaps[:, None]).max(0), rtol=1e-4)


@pytest.mark.parametrize("options", [{"levels": 4}, {"states": [1, 0.7j, -0.8]}, {"levels": 2, "shared_axis": 0}])
def test_its_search_beats_that_of_max_min_sinr(options):
    channels, objective = draw(3, 48, 4, batch=(4,)), irs.MaxMinRate([1, 2, 4], GAP)
    own, other = (irs.solve(channels, power=10.0, objective=one, **options) for one in (objective, None))
    rival = irs.precode(channels.effective(other.reflection), power=10.0, noise_power=1.0, objective=objective)
    assert objective.value(own.sinr).mean() > 1.02 * objective.value(rival.sinr).mean()


def test_packed_tones_keep_its_gap():
    channels, objective = draw(1, 6, 1, batch=(8, 40)), irs.MaxMinRate(gap=300.0)
    found = irs.solve(channels, levels=2, power=100.0, objective=objective, shared_axis=1)
    every = reference.effective(channels, reference.all_settings(2, 6)[:, None, None])[..., 0, 0]
    np.testing.assert_allclose(objective.value(found.sinr).mean(1), np.log2(1 + abs(every) ** 2 / 3).mean(2).max(0))


def test_the_layer_gives_its_parameter_a_gradient():
    channels, gap = draw(3, 16, 4, batch=()), torch.tensor(GAP, dtype=torch.float64, requires_grad=True)
    found = irs.SolverLayer(4, objective=irs.MaxMinRate(WEIGHTS, gap))(channels, power=1.0)
    found.sinr[0].backward()
    channel, gaps = reference.effective(channels, found.reflection.detach()), GAP * np.array([0.9, 1.1])
    lower, higher = (gap * (2 ** best_rate(channel, gap=gap) - 1) for gap in gaps)
    assert gap.grad == pytest.approx((higher - lower) / (0.2 * GAP), rel=0.02)


def test_it_serves_several_antennas_with_gradients():
    channel = torch.tensor(reference.links(6, 1, 3, batch=())[0])

    def amplitudes(scale):
        options = {"objective": irs.MaxMinRate(WEIGHTS, GAP), "user_antennas": 2}
        return irs.precode(channel * scale, power=30.0, noise_power=1.0, **options).precoder.abs()

    torch.autograd.gradcheck(amplitudes, torch.ones(6, 1, dtype=torch.float64, requires_grad=True))


def test_it_trains_and_its_parameter_reaches_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = "objective.name=max_min_rate +objective.gap=4 data=tiny layer.steps=3 trainer.max_steps=2 output_dir=run"
    command = "from irs_torch._harness.launch import train; train()"
    subprocess.run([sys.executable, "-c", command, *settings.split(), "validate_every=2"], check=True)
    layer = irs.ConvexHullGDA.load("run/weights.json")
    assert repr(layer.objective) == "MaxMinRate(weights=None, gap=4.0)"
    np.savez("in.npz", **dict(zip(("direct", "bs_irs", "irs_user"), reference.links(), strict=True)), noise_power=1.0)
    main(["in.npz", "--trained", "run/weights.json", "--weights", "1,1.5,2", "--power-dbm", "30", "-o", "out.npz"])
    saved = np.load("out.npz")
    expected = best_rate(reference.effective(draw(), saved["reflection"]))
    np.testing.assert_allclose(np.log2(1 + saved["sinr"] / GAP) / WEIGHTS, expected[:, None] + 0 * WEIGHTS, rtol=1e-4)


def test_the_layer_takes_new_options_of_solve():
    layer, channels = irs.SolverLayer(4, label="two words"), draw(batch=(2,))
    with pytest.raises(ValueError, match=r"two words: \[1, 12\]"):
        layer(channels, power=1.0, mask=[0] * 12)
    with pytest.raises(ValueError, match=r"two words: \[5, 1, 12\]"):
        torch.vmap(lambda mask: layer(channels, power=1.0, mask=mask).sinr, in_dims=1)(torch.zeros(12, 5))


def test_a_new_form_with_enough_antennas_to_be_reduced():
    channels = draw(2, 8, 64)
    routed = FORMS["RoutedChannels"](channels.cascaded().phi, noise_power=1)
    found, expected = (irs.SolverLayer(2, effort="balanced")(form, power=1) for form in (routed, channels))
    np.testing.assert_allclose(found.sinr, expected.sinr, rtol=1e-6)


@pytest.mark.parametrize("budget", [irs.PerAntenna([1, 2, 3, 4]), irs.Uplink([1, 2, 3])], ids=["antennas", "uplink"])
def test_under_several_limits_its_sinrs_are_just_reachable(budget):
    channels = draw(3, 5, 4)
    objective = irs.MaxMinRate(WEIGHTS, GAP)
    found = irs.solve(channels, levels=2, power=budget, objective=objective)
    channel = channels.effective(found.reflection)
    targets = GAP * (2 ** (WEIGHTS * objective.value(found.sinr)[:, None].numpy()) - 1)
    for other in (irs.MaxMinSinr(targets), objective):
        np.testing.assert_allclose(
            irs.precode(channel, power=budget, noise_power=1, objective=other).sinr, targets, 1e-4
        )
