"""How far `estimate_channels` says that its fit can be trusted, against the channels that made the logs."""

import dataclasses
import re
import warnings

import numpy as np
import pytest
import torch
from reference import all_settings, gaussian

import irs_torch as irs
from benchmarks import logs
from benchmarks.trust import cured, judged
from irs_torch._laboratory.estimator.trust import best_reflection

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def estimated(patterns, readings, levels):
    """And its warning, or ""."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = irs.estimate_channels(patterns, readings, levels=levels, noise_power=1.0)
    return estimate, " ".join(str(one.message) for one in caught)


@pytest.mark.parametrize("kind", [logs.greedy, logs.sweep, logs.stripes, logs.two_codes])
@pytest.mark.slow
def test_the_truth_is_in_range_and_the_cure_closes_it(kind):
    rng = np.random.default_rng(0)
    simulated = [kind(rng) for _ in range(4)]
    verdicts = [judged(log) for log in simulated]
    assert all(one.low < 0 < one.high and (one.warned or abs(one.predicted) < 1) for one in verdicts)
    worst = np.argmax([one.high - one.low for one in verdicts])
    after = judged(cured(rng, simulated[worst], verdicts[worst]))
    assert verdicts[worst].warned and not after.warned and abs(after.predicted) < 0.3


@pytest.mark.parametrize("levels", [2, 4])
def test_a_good_random_log_has_a_narrow_range_and_no_warning(levels):
    verdict = judged(logs.random(np.random.default_rng(0), levels=levels))
    assert not verdict.warned and -0.4 < verdict.low < 0 < verdict.high < 0.4


def test_the_range_is_narrow_where_the_log_has_been_and_wide_elsewhere():
    rng = np.random.default_rng(0)
    log = logs.two_codes(rng)
    estimate, warning = estimated(log.patterns, log.watts[:, None], 4)
    assert "only 2 of the 4 codes" in warning and re.search(r"Add \d+ random patterns", warning)
    for step, narrow in ((2, True), (1, False)):
        settings = step * rng.integers(4 // step, size=(50, 32))
        low, high = (end[:, 0].numpy() for end in estimate.power_range(1j**settings))
        assert np.mean((low <= log.true_watts(settings)) & (log.true_watts(settings) <= high)) >= 0.9
        assert (np.median(high / low) < 2) == narrow


def test_a_setting_that_parts_a_group_or_moves_a_stuck_element_is_not_known():
    rng, labels = np.random.default_rng(0), np.arange(24) // 3
    patterns = irs.sounding_patterns(80, 24, levels=2, groups=labels).numpy() * (labels > 0)
    log = logs.logged(rng, gaussian(rng, 25), patterns, 2, 0.1)
    estimate, _ = estimated(patterns, log.watts[:, None], 2)
    settings = np.r_[rng.integers(2, size=(40, 24)) * (labels > 0), patterns[:40] | (labels == 0)]
    low, high = (end[:, 0].numpy() for end in estimate.power_range(1.0 - 2 * settings))
    assert np.mean((low <= log.true_watts(settings)) & (log.true_watts(settings) <= high)) >= 0.9


@pytest.mark.parametrize("kind", ["random", "noisy", "few", "sweep", "drifting stripes"])
def test_the_range_of_complex_samples_holds_the_truth(kind):
    rng = np.random.default_rng(0)
    log = {"sweep": logs.sweep, "drifting stripes": logs.stripes}.get(kind, logs.random)(rng)
    patterns = log.patterns[: 40 if kind == "few" else None]
    phi = gaussian(rng, 20, 1 + patterns.shape[1], 2)
    phi[:, 0] *= 100 if kind == "drifting stripes" else 1
    exact = irs.CascadedChannels(phi, noise_power=1.0)
    samples = exact.effective(torch.tensor(np.exp(2j * np.pi * patterns / log.levels))).numpy()
    samples = samples + (5 if kind == "noisy" else 0.3) * gaussian(rng, *samples.shape)
    if kind == "drifting stripes":
        samples *= np.exp(0.003j * rng.standard_normal((len(samples), 20, 1)).cumsum(0))
    estimate, warning = estimated(patterns, samples, log.levels)
    each = irs.CascadedChannels(estimate.channels.phi[:, None], noise_power=1.0)
    best = irs.solve(each, levels=log.levels, power=1.0, effort="fast").reflection
    true = exact.effective(best).abs().square().sum(-1).diagonal()
    low, high = (end.diagonal() for end in estimate.power_range(best))
    assert ((low < true) & (true < high)).sum() >= 18
    if kind == "random":
        assert not warning and (high / low).max() < 1.05
    if kind == "few":
        assert "Add 130 random patterns" in warning


@pytest.mark.parametrize("samples", [False, True])
@pytest.mark.parametrize("direct", [0, 30])
def test_the_peak_of_a_beam_is_not_wild_but_a_glitch_is(direct, samples):
    rng = np.random.default_rng(0)
    log = logs.sweep(rng, elements=16, line_of_sight=1.0, beams=721)
    signals = direct + np.exp(2j * np.pi * log.patterns / 16) @ log.paths[1:] + 0.02 * gaussian(rng, 721)
    order = np.argsort(abs(signals))
    peak, glitch = order[-20:], order[200]
    signals[peak] += 0.3 * np.sin(np.arange(20)) * (signals[peak] - direct)  # as under a slightly wrong codebook
    signals[glitch] = 3 * abs(signals).max()
    estimate, _ = estimated(log.patterns, signals[:, None, None] if samples else abs(signals[:, None]) ** 2, 16)
    assert estimate.wild[glitch] and not estimate.wild[np.argsort(abs(signals))[-11:-1]].any()


@pytest.mark.parametrize("samples", [False, True])
def test_a_few_patterns_of_a_huge_board_get_the_warning(samples):
    rng = np.random.default_rng(0)
    patterns, readings = rng.integers(2, size=(24, 19_000)), gaussian(rng, 24, 1, 1)
    estimate, warning = estimated(patterns, readings if samples else abs(readings[..., 0]) ** 2, 2)
    assert "too few readings" in warning and estimate.channels.phi.isfinite().all()


def test_each_users_best_setting_keeps_groups_and_stuck_elements():
    phi, table = torch.tensor(gaussian(np.random.default_rng(0), 4, 7, 1)), irs.Polygon(3).vertices[None]
    settings = torch.tensor(all_settings(3, 6))
    settings = settings[(settings[:, 0] == settings[:, 1]) & ((settings[:, 5] - table[0, 2]).abs() < 1e-9)]
    found = best_reflection(phi, table, torch.tensor([0, 0, 1, 2, 3, 4]), torch.tensor([-1, -1, -1, -1, -1, 2]))
    channels = irs.CascadedChannels(phi, noise_power=1.0)
    best = channels.effective(settings).abs().amax(0)[:, 0]
    torch.testing.assert_close(channels.effective(found)[..., 0].diagonal().abs(), best, rtol=0.006, atol=0)


def test_power_range_broadcasts_and_names_bad_input():
    rng, patterns = np.random.default_rng(0), irs.sounding_patterns(40, 3, levels=2).numpy()
    channels = irs.CascadedChannels(gaussian(rng, 3, 3, 4, 3), noise_power=1.0)
    samples = channels.effective(torch.tensor(1.0 - 2 * patterns[:, None])).movedim(0, 1)
    estimate, _ = estimated(patterns, samples, 2)
    settings = torch.tensor(gaussian(rng, 3, 3, 3))
    for end in estimate.power_range(settings):
        torch.testing.assert_close(end, channels.effective(settings).abs().square().sum(-1))
    with pytest.raises(TypeError, match="not indices"):
        estimate.power_range([0, 1, 0])
    with pytest.raises(ValueError, match="N=3"):
        estimate.power_range([1.0, -1.0])
    with pytest.raises(ValueError, match="no alternatives"):
        dataclasses.replace(estimate, alternatives=None).power_range(settings)
