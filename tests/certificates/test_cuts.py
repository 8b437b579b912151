"""Each cut by itself, against a precoder whose SINRs and power are computed from their definitions."""

import numpy as np
import pytest
import reference

from irs_torch._certificates import cuts

SHAPES = [(1, 1), (1, 3), (2, 2), (4, 4), (3, 6), (5, 2), (3, 1)]
pytestmark = pytest.mark.filterwarnings("ignore:invalid value")


def served(rng, users, antennas):
    """A channel with a strong first column, and what a precoder of the optimal form reaches on it with its watts."""
    channel = reference.gaussian(rng, users, antennas) * 10 ** rng.uniform(-0.5, 3)
    channel[:, 1:] *= rng.choice([1, 0.1, 0.01])
    uplink = 10 ** rng.uniform(-0.5, 0.5, users)
    beams = np.linalg.solve(np.eye(antennas) + channel.conj().T * uplink @ channel, channel.conj().T)
    precoder = beams / np.linalg.norm(beams, axis=0) * np.sqrt(uplink * 10 ** rng.uniform(-0.2, 0.2, users))
    return channel, reference.sinr(channel, precoder), np.linalg.norm(precoder) ** 2


def grams_of(channel):
    return np.array([part @ part.conj().T for part in (channel[:, :1], channel[:, 1:])])


def value(cut, channel):
    return np.linalg.norm(cut[0].conj().T @ channel[:, 0]) ** 2 + np.linalg.norm(cut[1].conj().T @ channel[:, 1:]) ** 2


def cut_a(grams, targets, rng, noise):
    _, factor = cuts.best_receivers(grams.sum(0), targets, np.ones(len(targets)))
    return [cuts.precoder_cut(factor * (1 + noise * reference.gaussian(rng, *factor.shape)), targets)]


def cut_b(grams, targets, rng, noise):
    gain = grams.diagonal(0, 1, 2).real * np.exp(noise * rng.standard_normal((2, len(targets))))
    return [
        np.sqrt(rows)[..., None] * np.eye(len(targets)) for rows in cuts.discounted_cuts(gain, targets) if rows.any()
    ]


def cut_c(grams, targets, rng, noise):
    factor, shift = cuts.best_one_beam(grams, targets)
    factor = factor * (1 + noise * reference.gaussian(rng, *factor.shape))
    return [cuts.one_beam_cut(factor, shift * np.exp(noise * rng.standard_normal()), targets)]


def mixture(grams, targets, rng, noise):
    return [cuts.Cuts(targets, 1.0).mixture(grams, 0.01 + noise).cut]


@pytest.mark.parametrize("family", [cut_a, cut_b, cut_c, mixture])
def test_no_precoder_breaks_a_cut_and_some_come_close(family):
    """The cuts are chosen for the channel itself, which is the hardest case, and also carelessly."""
    rng = np.random.default_rng(0)
    products = {shape: [] for shape in SHAPES}
    for shape, found in products.items():
        for noise in [0, 0, 0.01, 0.3] * 15:
            channel, targets, watts = served(rng, *shape)
            grams = grams_of(channel)
            grams[1] += 1e-11 * np.diag(grams.sum(0).diagonal())
            found += [
                watts * value(cut, channel) for cut in family(grams, targets, rng, noise) if np.isfinite(cut).all()
            ]
    assert all(len(found) >= 25 and min(found) >= 1 - 1e-9 for found in products.values())
    assert min(products[1, 1]) < 1.001 and min(products[3, 6]) < 1.2


@pytest.mark.parametrize("shape", SHAPES)
def test_the_best_cut_a_gives_the_least_power_of_the_cone_program(shape):
    rng = np.random.default_rng(1)
    channel = reference.gaussian(rng, *shape)
    targets = rng.uniform(0.2, 0.45, shape[0])
    (cut,) = cut_a(grams_of(channel) + 1e-12 * np.eye(shape[0]), targets, rng, 0)
    assert 1 / value(cut, channel) == pytest.approx(reference.least_power(channel, targets), rel=1e-5)


@pytest.mark.parametrize("family", [cut_b, cut_c])
def test_a_mixture_of_settings_may_not_copy_the_strong_beam(family):
    """Cut A takes three channels of rank one, each for one user, for a channel of rank three."""
    grams = np.array([1e4 * np.eye(3), np.eye(3)], complex)
    targets = np.full(3, 10.0)
    least = [
        min(cuts.value_of(cut, grams) for cut in one(grams, targets, np.random.default_rng(0), 0))
        for one in (cut_a, family)
    ]
    assert least[0] > 300 and least[1] < 1
