"""Branch and bound."""

import itertools
import math
import types

import enumerated
import numpy as np
import pytest
import reference

import irs_torch as irs
from irs_torch._certificates import branching, certifying
from irs_torch._certificates.sample import Sample


@pytest.fixture
def unaided(monkeypatch):
    """The solver would find the optimum of a tiny surface, and hide a search that loses settings."""
    monkeypatch.setattr(Sample, "solved", lambda self, start, seed: start)


@pytest.fixture
def ticking(monkeypatch):
    """A clock on which each step takes a second."""
    monkeypatch.setattr(certifying, "time", types.SimpleNamespace(perf_counter=itertools.count().__next__))


def proved(channels, time_limit=math.inf, **options):
    options = {"power": 1.0} | options
    return irs.certify(channels, irs.solve(channels, method="random", **options), time_limit=time_limit, **options)


def assert_optimal(tiny):
    proof = proved(tiny.channels, **tiny.options)
    lowest, highest = tiny.optimum_db()
    reflection = proof.solution.reflection.numpy()
    sinr = reference.sinr(reference.effective(tiny.channels, reflection), proof.solution.precoder.numpy())
    assert proof.optimal and lowest <= proof.bound_db <= highest + 1e-3
    assert 10 * math.log10((sinr / tiny.weights).min()) > lowest - 1e-3 and proof.solution.power <= 1 + 1e-9
    assert abs(tiny.reflections - reflection).max(1).min() < 1e-12


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("surface", enumerated.SURFACES)
@pytest.mark.parametrize(
    ("propagation", "snr_db", "users", "antennas"),
    [("scattered", -10, 1, 3), ("strong beam", 60, 3, 3), ("line of sight", 40, 2, 4), ("far apart", 20, 4, 2)],
)
def test_it_ends_on_the_optimum(surface, propagation, snr_db, users, antennas):
    seed = enumerated.SURFACES.index(surface) + snr_db + 10
    assert_optimal(enumerated.tiny(seed, surface, propagation, snr_db, users, antennas, seed % 2, bits=10))


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("surface", enumerated.SURFACES)
@pytest.mark.parametrize("listed", [0, 300])
def test_so_it_does_if_it_must_split(surface, listed, monkeypatch):
    monkeypatch.setattr(branching, "MOST_LISTED", listed)
    assert_optimal(enumerated.tiny(enumerated.SURFACES.index(surface), surface, "scattered", 10, 2, 3, bits=5))


@pytest.mark.usefixtures("unaided")
def test_an_element_that_can_be_switched_off_may_leave_no_channel():
    channels = reference.draw(2, 6, 2, batch=(), direct=0)
    states = np.array([0, 1.0])
    reflections = reference.looked_up(states, reference.all_indices(2, range(6)))[1:]
    assert_optimal(enumerated.Tiny(channels, {"states": states}, reflections, np.ones(2)))


@pytest.mark.usefixtures("unaided")
@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_it_finds_the_least_power_or_proves_that_the_ceiling_is_too_low():
    tiny = enumerated.tiny(0, "stuck", "strong beam", 20, 3, 4, bits=9)
    objective = irs.MinPower(10 ** (tiny.optimum_db()[0] / 10))  # which takes one watt
    proof = proved(tiny.channels, power=[1e3, 1.01, 0.99], objective=objective, **tiny.options)
    assert proof.status.tolist() == [0, 0, irs.Status.INFEASIBLE] and proof.optimal.tolist() == [True, True, False]
    np.testing.assert_allclose(proof.solution.power[:2], 1, rtol=3e-4)
    assert (proof.bound_db <= 0).all() and proof.bound_db[2] > 10 * math.log10(0.99) and proof.gap_db[2] == math.inf


@pytest.mark.usefixtures("ticking")
def test_elements_that_reach_nobody_cost_nothing():
    direct, bs_irs, irs_user = reference.links(3, 70, 4, batch=())
    irs_user[:, 6:] = 0
    proof = proved(irs.Channels(direct, bs_irs, irs_user, noise_power=1.0), 100, levels=4)
    lit = irs.Channels(direct, bs_irs[:6], irs_user[:, :6], noise_power=1.0)
    assert (
        proof.optimal
        and 0 < proof.bound_db - irs.solve(lit, levels=4, power=1.0, method="exhaustive").min_sinr_db < 1e-3
    )


def test_continuous_phases():
    channels = reference.draw(3, 2, 3, batch=(), noise_power=0.1)
    channel = reference.effective(channels, reference.all_settings(64, 2)) / math.sqrt(0.1)
    on_grid = 10 * math.log10(enumerated.best_ratio(channel, np.ones(3))[0].max())
    assert not proved(channels, 0, levels=None).bound_db < on_grid + 0.05
    proof = proved(channels, levels=None)
    assert proof.optimal and on_grid <= proof.bound_db < on_grid + 0.02


@pytest.mark.parametrize("surface", enumerated.SURFACES)
def test_one_user_with_one_antenna_needs_no_search(surface, monkeypatch):
    monkeypatch.delattr(certifying, "Branching")
    tiny = enumerated.tiny(3, surface, "scattered", 0, 1, 1, weighted=True, bits=10)
    assert_optimal(tiny)
    at_once = proved(tiny.channels, 0, **tiny.options)
    assert 0 <= at_once.bound_db - tiny.optimum_db()[0] < 1e-3 < at_once.gap_db


def test_it_proves_an_optimum_among_two_to_the_48_settings():
    channels = reference.draw(1, 48, 8, batch=())
    proof = proved(channels, levels=2)
    assert proof.optimal and proof.bound_db >= irs.solve(channels, levels=2, power=1.0, effort="thorough").min_sinr_db


@pytest.mark.usefixtures("unaided", "ticking")
def test_more_time_gives_a_tighter_bound_that_always_holds(monkeypatch):
    monkeypatch.setattr(branching, "MOST_LISTED", 3000)
    tiny = enumerated.tiny(11, "levels", "strong beam", 20, 3, 4, bits=11)
    bounds = [proved(tiny.channels, steps, **tiny.options).bound_db.item() for steps in (0, 8, 32)]
    assert bounds[0] > bounds[1] > bounds[2] >= tiny.optimum_db()[0]


@pytest.mark.usefixtures("unaided")
@pytest.mark.parametrize("calls", [1, 3, 8])
def test_ctrl_c_leaves_valid_bounds_for_all_samples(calls, monkeypatch):
    channels = reference.draw(3, 9, 4)
    optimum = irs.solve(channels, levels=2, power=1.0, method="exhaustive").min_sinr_db
    count = itertools.count(1)

    def interrupted(*arguments, offer=certifying.Proof.offer):
        if next(count) == calls:
            raise KeyboardInterrupt
        offer(*arguments)

    monkeypatch.setattr(certifying.Proof, "offer", interrupted)
    with pytest.warns(RuntimeWarning, match="interrupted"):
        proof = proved(channels, levels=2)
    assert (proof.bound_db >= optimum).all() and not proof.optimal[1]
    assert proof.bound_db.isfinite().all() == (calls > 2)
    reference.assert_truthful(proof.solution, channels, 2, 1.0)


@pytest.mark.parametrize(
    ("progress", "watched", "shown"), [(None, False, False), (None, True, True), (True, False, True)]
)
def test_it_shows_its_progress(progress, watched, shown, capsys, monkeypatch):
    monkeypatch.setattr(certifying, "watched", lambda _: watched)
    channels = reference.draw(2, 6, 3)
    irs.certify(
        channels, irs.solve(channels, levels=2, power=1.0), levels=2, power=1.0, time_limit=60, progress=progress
    )
    text = capsys.readouterr().err
    assert ("proving: 2/2 channels" in text and "gap 0.00" in text) == shown
