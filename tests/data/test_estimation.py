"""`estimate_channels`, against the channels that made the readings."""

import warnings

import numpy as np
import pytest
import torch
from reference import gaussian

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ONE_BIT, BOARD = np.array([1, -1 + 0j]), irs.states_from_db([-2.37, -2.70], [-82.0, 27.4]).numpy()


def received(phi, x):
    """[..., T, U, M] for phi [..., U, 1 + N, M] and x [..., T, N]."""
    return phi[..., None, :, 0, :] + np.einsum("...tn,...unm->...tum", x, phi[..., 1:, :])


def sounded(states, count, elements=24, users=3, direct=1.0, error_db=0.3, scale=1e-5):
    rng = np.random.default_rng(0)
    phi = scale * gaussian(rng, users, 1 + elements, 1) * np.array([direct] + [1] * elements)[:, None]
    indices = irs.sounding_patterns(count, elements, levels=len(states)).numpy()
    watts = abs(received(phi, states[indices])[..., 0]) ** 2
    return phi, indices, watts * 10 ** (error_db * rng.standard_normal(watts.shape) / 10)


def loss_db(estimate, phi, states):
    """Of each user's best setting by the estimate. The optimum lines all paths up with one of many directions."""

    def best(paths):
        turns = np.exp(2j * np.pi * np.arange(720) / 720)[:, None, None]
        settings = states[(paths[1:] * states * turns).real.argmax(-1)]
        return settings[abs(paths[0] + settings @ paths[1:]).argmax()]

    levels = [
        [abs(true[0] + best(paths) @ true[1:]) for paths in (true, found)]
        for true, found in zip(phi, estimate.channels.phi.numpy(), strict=True)
    ]
    return -np.diff(20 * np.log10(levels), axis=1)


@pytest.mark.parametrize(("direct", "scale"), [(0, 1e-15), (3, 1), (40, 1e6)])
@pytest.mark.parametrize("states", [ONE_BIT, BOARD, 1j ** np.arange(4), np.array([0, 0.5, 0.9j])], ids=len)
def test_powers_lead_to_the_best_setting(states, direct, scale):
    phi, indices, watts = sounded(states, 144, direct=direct, scale=scale, error_db=0.05 if direct > 3 else 0.3)
    estimate = irs.estimate_channels(indices, watts, states=states, noise_power=1)
    assert loss_db(estimate, phi, states).max() < 0.3 and estimate.explained.min() > 0.8


@pytest.mark.parametrize("states", [ONE_BIT, BOARD], ids=["ideal", "board"])
@pytest.mark.slow
def test_noisy_readings_under_a_strong_direct_link_do_as_well_as_a_linear_fit(states):
    phi, indices, watts = sounded(states, 12 * 64, elements=64, users=8, direct=40, error_db=2)
    with pytest.warns(RuntimeWarning, match="fit no channel well"):
        estimate = irs.estimate_channels(indices, watts, states=states, noise_power=1)
    # There the amplitude is nearly linear in the codes, and the sign of its slope chooses each.
    slopes = np.linalg.lstsq(np.c_[np.ones(len(indices)), indices], np.sqrt(watts))[0][1:]
    found = irs.solve(irs.CascadedChannels(estimate.channels.phi[:, None], noise_power=1), states=states, power=1)
    ours, linear = (
        20 * np.log10(abs(received(phi, states[codes])[..., 0].diagonal())).mean()
        for codes in (found.indices.numpy(), (slopes.T > 0).astype(int))
    )
    assert ours > linear - 0.2


def test_exact_powers_predict_patterns_that_were_never_tried():
    _, indices, watts = sounded(BOARD, 200, error_db=0)
    estimate = irs.estimate_channels(indices[:150], watts[:150], states=BOARD, noise_power=1)
    predicted = abs(received(estimate.channels.phi.numpy(), BOARD[indices[150:]])[..., 0]) ** 2
    np.testing.assert_allclose(predicted, watts[150:], atol=1e-3 * watts.mean())
    assert not estimate.wild.any()


@pytest.mark.parametrize("error_db", [0.5, 2])
def test_explained_is_what_fresh_readings_show(error_db):
    _, indices, watts = sounded(ONE_BIT, 2300, error_db=error_db)
    estimate = irs.estimate_channels(indices[:300], watts[:300], levels=2, noise_power=1)
    predicted = abs(received(estimate.channels.phi.numpy(), ONE_BIT[indices[300:]])[..., 0]) ** 2
    fresh = 1 - ((predicted - watts[300:]) ** 2).mean(0) / watts[300:].var(0)
    assert 0.6 < (1 - estimate.explained.numpy()).mean() / (1 - fresh).mean() < 1.5


def test_the_log_of_a_greedy_search_does_not_mislead():
    rng, states = np.random.default_rng(0), ONE_BIT
    phi, setting, record, indices, watts = gaussian(rng, 1, 49, 1), np.zeros(48, int), 0, [], []
    for step in range(5 * 48):
        indices.append(setting ^ (np.arange(48) == step % 48))
        watts.append(abs(received(phi, states[indices[-1][None]]).item()) ** 2 * (1 + 0.01 * rng.standard_normal()))
        setting, record = (indices[-1], watts[-1]) if watts[-1] > record else (setting, record)
    with warnings.catch_warnings(action="ignore"):  # its last sweeps repeat, and so may be too few
        estimate = irs.estimate_channels(np.array(indices), np.array(watts)[:, None], levels=2, noise_power=1)
    found = irs.solve(estimate.channels, levels=2, power=1)
    true = abs(received(phi, found.reflection.numpy()[None]).item()) ** 2
    assert true > 0.9 * record and found.sinr.item() == pytest.approx(true, rel=0.15)


def test_missing_and_wild_powers_are_counted_and_do_no_harm():
    phi, indices, watts = sounded(ONE_BIT, 200)
    spoiled = np.argsort(watts[:, 1])[[90, 110, 130, 190, 195]]
    watts[:7, 0], watts[7, 0] = np.nan, np.inf
    watts[spoiled, 1] *= [1e2, 1e12, 30, 1e-3, 0]
    estimate = irs.estimate_channels(indices, watts, levels=2, noise_power=1)
    assert estimate.missing.tolist() == [8, 0, 0] and estimate.wild[spoiled, 1].all() and estimate.wild.sum() <= 6
    assert loss_db(estimate, phi, ONE_BIT).max() < 0.1 and estimate.explained.min() > 0.9


@pytest.mark.parametrize("samples", [False, True])
def test_a_user_without_readings_harms_no_other(samples):
    phi, indices, watts = sounded(ONE_BIT, 120)
    readings = received(phi, ONE_BIT[indices]) if samples else watts
    alone = irs.estimate_channels(indices, readings[:, 2:], levels=2, noise_power=1)
    readings[:, 0], readings[:, 1] = np.nan, 0
    with pytest.warns(RuntimeWarning, match="2 of 3 users fit no channel"):
        estimate = irs.estimate_channels(indices, readings, levels=2, noise_power=1)
    assert estimate.channels.phi[0].isnan().all() and not estimate.channels.phi[1].any()
    x = torch.tensor(ONE_BIT[indices])
    np.testing.assert_allclose(
        estimate.channels.effective(x)[:, 2:].abs(), alone.channels.effective(x).abs(), atol=1e-7
    )


def test_complex_samples_give_the_paths_with_axes_of_equal_length():
    rng, states = np.random.default_rng(0), gaussian(np.random.default_rng(1), 3, 3)  # a table for each element
    phi, indices = gaussian(rng, 3, 3, 4, 3), rng.integers(3, size=(3, 20, 3))
    samples = received(phi, states[np.arange(3), indices])
    samples[0, 4, 1, 2], samples[1, 6, 0] = np.nan, 50
    estimate = irs.estimate_channels(indices, samples, states=states[None], noise_power=[[1, 2, 3]])
    np.testing.assert_allclose(estimate.channels.phi, phi, atol=1e-9)
    assert estimate.missing.nonzero().tolist() == [[0, 1]] and estimate.wild.nonzero().tolist() == [[1, 6, 0]]
    assert estimate.channels.noise_power.tolist() == [[1, 2, 3]]


def test_each_complex_sample_is_predicted_by_least_squares_without_it():
    rng, indices = np.random.default_rng(0), irs.sounding_patterns(30, 6, levels=4).numpy()
    design = np.concatenate([np.ones((30, 1)), 1j**indices], 1)
    samples = design @ gaussian(rng, 7, 2) + 0.3 * gaussian(rng, 30, 2)
    expected = [design[t] @ np.linalg.lstsq(np.delete(design, t, 0), np.delete(samples, t, 0))[0] for t in range(30)]
    estimate = irs.estimate_channels(indices, samples[:, None].astype(np.complex64), levels=4, noise_power=1)
    np.testing.assert_allclose(estimate.predicted[:, 0], expected, atol=1e-5)
    assert estimate.explained.item() == pytest.approx(1 - (abs(samples - expected) ** 2).mean() / samples.var(0).mean())
    assert estimate.channels.dtype == torch.complex64


def test_batches_broadcast():
    rng = np.random.default_rng(0)
    phi, indices = gaussian(rng, 2, 3, 1, 7, 1), rng.integers(4, size=(2, 1, 60, 6))
    watts = abs(received(phi, 1j**indices)[..., 0]) ** 2
    found = irs.estimate_channels(indices, watts, levels=4, noise_power=1).channels.phi.numpy()
    np.testing.assert_allclose(found * found[..., :1, :].conj(), phi * phi[..., :1, :].conj(), atol=0.01)
    assert irs.estimate_channels(indices[0, 0], watts[0, :0], levels=4, noise_power=1).channels.batch_shape == (0,)


def test_elements_that_moved_together_or_never():
    labels, phi = np.arange(24) % 6, sounded(BOARD, 1)[0]
    indices = irs.sounding_patterns(60, 24, levels=2, groups=labels).numpy()
    indices[:, labels == 5] = 1
    watts = abs(received(phi, BOARD[indices])[..., 0]) ** 2
    with pytest.warns(RuntimeWarning, match="^4 elements never moved"):
        estimate = irs.estimate_channels(indices, watts[:, :1], states=BOARD, groups=labels, noise_power=1e-9)
    assert (
        estimate.groups.tolist() == labels.tolist() and estimate.stuck.tolist() == np.where(labels == 5, 1, -1).tolist()
    )
    options = {"states": BOARD, "power": 1, "groups": estimate.groups, "stuck": estimate.stuck}
    found, best = (
        irs.solve(one, **options) for one in (estimate.channels, irs.CascadedChannels(phi[:1], noise_power=1e-9))
    )
    assert found.indices.equal(best.indices) and found.sinr.item() == pytest.approx(best.sinr.item(), rel=0.01)


@pytest.mark.parametrize("samples", [False, True])
def test_readings_that_fit_no_channel_are_not_explained_even_if_repeated(samples):
    rng, indices = np.random.default_rng(0), irs.sounding_patterns(70, 24, levels=2).numpy()
    noise = gaussian(rng, 70, 4, 1)
    with pytest.warns(RuntimeWarning, match="4 of 4 users fit no channel"):
        readings = (noise if samples else abs(noise[..., 0]) ** 2).repeat(6, 0)
        estimate = irs.estimate_channels(indices.repeat(6, 0), readings, levels=2, noise_power=1)
    assert estimate.explained.max() < 0.2


def test_too_few_or_too_alike_patterns_draw_a_warning():
    phi, indices, watts = sounded(ONE_BIT, 100)
    with pytest.warns(RuntimeWarning, match="too few readings: 1.5 distinct"):
        irs.estimate_channels(np.tile(indices[:36], (3, 1)), np.tile(watts[:36], (3, 1)), levels=2, noise_power=1)
    for count in (1, 2, 20):
        for readings in (watts, received(phi, ONE_BIT[indices])):
            with pytest.warns(RuntimeWarning, match="too few"):
                assert (
                    irs.estimate_channels(indices[:count], readings[:count], levels=2, noise_power=1)
                    .channels.phi.isfinite()
                    .all()
                )
    indices[:, 1] = 1 - indices[:, 0]
    with pytest.warns(RuntimeWarning, match="leave 1 paths open"):
        irs.estimate_channels(indices, received(phi, ONE_BIT[indices]), levels=2, noise_power=1)


def test_sounding_patterns_are_balanced_and_seeded():
    patterns = irs.sounding_patterns(30, 8, levels=3, groups=[5, 5, 1, 2, 3, 4, 9, 1], seed=4)
    assert all(column.bincount().tolist() == [10] * 3 for column in patterns.T)
    assert patterns[:, [0, 2]].equal(patterns[:, [1, 7]]) and patterns.unique(dim=1).shape[1] == 6
    one, same, other = (irs.sounding_patterns(30, 8, levels=3, seed=seed) for seed in (1, 1, 2))
    assert one.equal(same) and not one.equal(other)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"readings": -np.ones((9, 1))}, "watts, not dBm"),
        ({"readings": np.ones(9)}, "also for one user"),
        ({"readings": np.ones((9, 2), complex)}, r"complex samples, \[..., T, U, M\]"),
        ({"readings": np.ones((8, 1))}, "T=9"),
        ({"indices": np.full((9, 3), 2)}, "indices from 0 to 1"),
        ({"indices": np.zeros((9, 3))}, "integer indices"),
        ({"indices": np.zeros(3, int)}, r"shape \[..., T, N\]"),
        ({"groups": [0, 0, 1]}, "one of the groups two indices"),
        ({"levels": None}, "levels must be an integer"),
        ({"states": [1, -1]}, "not both"),
        ({"noise_power": -90}, "noise_power must be positive"),
    ],
)
def test_bad_input_is_named(changes, message):
    good = {"indices": np.eye(9, 3, dtype=int), "readings": np.ones((9, 1)), "levels": 2, "noise_power": 1}
    with pytest.raises((ValueError, TypeError), match=message):
        irs.estimate_channels(**good | changes)


@pytest.mark.parametrize(("count", "tile"), [(40, 1), (200, 1), (40, 2), (12, 1)])
def test_the_error_variance_is_the_mean_square_of_the_error_under_new_settings(count, tile):
    """For 60 rooms, with another noise at each antenna. With 12 patterns, repeated, some paths are not seen at all."""
    rng = np.random.default_rng(0)
    groups = np.arange(16) // tile
    patterns = rng.integers(4, size=(count, 16))[:, groups].repeat(1 if count > 16 else 4, 0)
    phi = gaussian(rng, 60, 17, 2)

    def heard(indices, paths):
        return np.einsum("tn,unm->tum", np.c_[np.ones(len(indices)), 1j**indices], paths)

    noise = gaussian(rng, len(patterns), 60, 2) * [0.3, 1.0]
    with warnings.catch_warnings(action="ignore"):
        estimate = irs.estimate_channels(patterns, heard(patterns, phi) + noise, levels=4, noise_power=1.0)
    error = heard(rng.integers(4, size=(500, 16))[:, groups], estimate.channels.phi.numpy() - phi)
    predicted = estimate.error_variance["phi"].sum(1).mean(0)
    np.testing.assert_allclose(predicted, (abs(error) ** 2).mean((0, 1)), rtol=0.15 if count > 16 else 0.5)


def test_the_channels_carry_the_error_variance_and_powers_have_none():
    rng = np.random.default_rng(0)
    patterns = rng.integers(4, size=(60, 8))
    samples = np.einsum("tn,unm->tum", np.c_[np.ones(60), 1j**patterns], gaussian(rng, 2, 9, 3))
    estimate = irs.estimate_channels(patterns, samples + 0.3 * gaussian(rng, 60, 2, 3), levels=4, noise_power=1e-6)
    options = {"levels": 4, "power": 1.0}
    sure = irs.solve(estimate.channels, **options)
    assert sure.sinr.equal(irs.solve(estimate.channels, **options, error_variance=estimate.error_variance).sinr)
    assert sure.min_sinr_db < irs.solve(estimate.channels, **options, error_variance={}).min_sinr_db - 20
    with pytest.raises(ValueError, match=r"error_variance={} takes it as exact"):
        irs.solve(estimate.channels, **options, method="paper")
    assert irs.estimate_channels(patterns, abs(samples[..., 0]) ** 2, levels=4, noise_power=1.0).error_variance is None


@pytest.mark.parametrize(("users", "antennas"), [(1, 4), (2, 2), (4, 4), (4, 2)])
@pytest.mark.parametrize(("snr_db", "error"), [(-10, 1.1), (20, 1.1), (60, 1.1), (-10, 5), (60, 5)])
def test_the_reported_sinr_is_delivered(users, antennas, snr_db, error):
    rng = np.random.default_rng(0)
    phi, patterns = gaussian(rng, 8, users, 33, antennas), irs.sounding_patterns(80, 32, levels=4)
    heard = received(phi, 1j ** patterns.numpy()) + error * gaussian(rng, 8, 80, users, antennas)
    truth = irs.CascadedChannels(phi, noise_power=33 * 10 ** (-snr_db / 10))
    with warnings.catch_warnings(action="ignore"):
        channels = irs.estimate_channels(patterns, heard, levels=4, noise_power=truth.noise_power).channels
    moved = channels.to(torch.complex64)[:8]
    for best in irs.solve(channels, levels=4, power=1.0), irs.SolverLayer(4)(moved, power=1.0):
        delivered = 10 * best.sinr_on(truth).log10().mean()
        assert delivered - 8 < best.min_sinr_db.mean() < delivered + 0.5
