"""The search for nulls on every kind of surface and on odd sizes. `make test-bounds` checks its indices here."""

import numpy as np
import pytest
from interference import network

import irs_torch as irs

UNLIKE = np.exp(2j * np.pi * (np.arange(3) / 3 + 0.05 * np.random.default_rng(0).standard_normal((70, 3))))
SURFACES = {
    "one bit": {"levels": 2},
    "three levels": {"levels": 3},
    "four, some stuck": {"levels": 4, "stuck": [2] * 9 + [-1] * 61},
    "continuous": {"levels": None},
    "two states": {"states": [1, -0.8j]},
    "many states": {"states": 0.9 * np.exp(2j * np.pi * np.arange(20) / 20)},
    "groups of unlike elements": {"states": UNLIKE, "groups": np.arange(70) // 2},
}


@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=["min", "rate"])
@pytest.mark.parametrize("surface", SURFACES)
def test_it_gains_over_the_joint_steps(surface, objective):
    channels, limits = network(3, 3, 70, 15)
    options = {"power": limits, "objective": objective, **SURFACES[surface]}
    searched = objective.value(irs.solve(channels, **options).sinr)
    assert searched.mean() > 1.1 * objective.value(irs.solve(channels, method="hull", **options).sinr).mean()


def test_five_streams_behind_combiners_get_their_nulls():
    rows, _ = network(1, 10, 150, 10, draws=2, antennas=5)
    channels = irs.Channels(rows.direct, rows.bs_irs, rows.irs_user, noise_power=1.0, user_antennas=2)
    options = {"levels": 4, "power": irs.PerStation(1.0, 1, range(5))}
    gain = irs.solve(channels, **options).min_sinr_db - irs.solve(channels, method="hull", **options).min_sinr_db
    assert (gain > 3).all()
