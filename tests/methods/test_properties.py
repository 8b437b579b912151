"""What must hold for every objective, from -10 to 60 dB, with fewer users than antennas, as many, and more.

The search is a heuristic, so a call that may do more can end a little lower. Shortfalls are in dB of the SINR that
would give every user the same objective.
"""

import numpy as np
import pytest
import torch
from reference import links

import irs_torch as irs

SNR_DB = np.repeat([-10, 5, 20, 35, 50, 60], 2)
ELEMENTS = 12
SEARCH, ROUNDING = 0.3, 1e-4  # dB

pytestmark = [
    pytest.mark.parametrize(("users", "antennas"), [(2, 4), (4, 4), (5, 3)]),
    pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate]),
]


@pytest.fixture
def objective(kind, users):
    return kind(np.linspace(0.5, 1.5, users))


@pytest.fixture
def channels(users, antennas):
    """At each SNR, a surface that dominates and one that is 30 dB below the direct link."""
    direct, bs_irs, irs_user = links(users, ELEMENTS, antennas, batch=SNR_DB.shape, seed=users, direct=1)
    irs_user[::2] /= 30
    return irs.Channels(direct, bs_irs, irs_user, noise_power=10 ** (-SNR_DB[:, None] / 10))


def in_db(objective, solution):
    value = objective.value(solution.sinr)
    is_rate = isinstance(objective, irs.WeightedSumRate)
    return 10 * (2 ** (value / objective.weights.sum()) - 1 if is_rate else value).log10()


def largest_fall(values):
    """Along the first axis."""
    return (values.cummax(0).values - values).max()


def test_more_power_never_ends_worse(objective, channels):
    power = np.array([1, 1.1, 2, 10])[:, None]
    assert largest_fall(in_db(objective, irs.solve(channels, levels=4, power=power, objective=objective))) < SEARCH


@pytest.mark.slow
def test_a_larger_amplifier_never_ends_worse(objective, channels):
    options = {"levels": 2, "power": 1, "objective": objective}
    found = [irs.solve(channels, amplifier=irs.Amplifier(budget, 0.01), **options) for budget in (1, 1e3, 1e9)]
    assert largest_fall(torch.stack([in_db(objective, one) for one in found])) < SEARCH


@pytest.mark.parametrize("method", [{"effort": "fast"}, {"method": "unrolled"}], ids=str)
def test_a_start_never_ends_worse(objective, channels, method):
    options = {"levels": 4, "power": 1, "objective": objective}
    first = irs.solve(channels, **options)
    again = irs.solve(channels, start=first.indices, seed=1, **method, **options)
    assert (in_db(objective, again) > in_db(objective, first) - ROUNDING).all()


@pytest.mark.parametrize("shared_axis", [None, 0])
def test_a_setting_scores_the_same_again(objective, channels, shared_axis):
    options = {"levels": 4, "power": 1, "objective": objective}
    first = irs.solve(channels, shared_axis=shared_axis, **options)
    compiled, in_torch = (irs.solve(channels, stuck=first.indices, method=how, **options) for how in ("auto", "random"))
    torch.testing.assert_close(in_db(objective, compiled), in_db(objective, first), atol=ROUNDING, rtol=0)
    torch.testing.assert_close(in_db(objective, in_torch), in_db(objective, first), atol=0.01, rtol=0)
