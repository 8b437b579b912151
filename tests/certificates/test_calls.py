"""What `certify` takes, returns and refuses."""

import math
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import reference
import threadpoolctl
import torch

import irs_torch as irs
from irs_torch._certificates import threads
from irs_torch._model import EstimatedChannels

CHANNELS = reference.draw(3, 8, 3, batch=(3,))
OPTIONS = {"levels": 4, "power": 1.0}


def certified(channels=CHANNELS, **options):
    return irs.certify(channels, irs.solve(channels, **OPTIONS | options), **OPTIONS | options)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_without_time_it_returns_the_given_solution(dtype):
    channels = CHANNELS.to(dtype)
    given = irs.solve(channels, method="hull", **OPTIONS)
    proof = irs.certify(channels, given, **OPTIONS)
    for name in ("indices", "reflection", "precoder", "sinr", "relaxed", "status"):
        torch.testing.assert_close(getattr(proof.solution, name), getattr(given, name), rtol=0, atol=0)
    torch.testing.assert_close(proof.gap_db, proof.bound_db - given.min_sinr_db, rtol=0, atol=1e-5)


def test_a_solution_is_not_taken_at_its_word():
    given = irs.solve(CHANNELS, **OPTIONS)
    honest = irs.certify(CHANNELS, given, **OPTIONS)
    for false in (replace(given, sinr=100 * given.sinr), irs.solve(CHANNELS, levels=4, power=9.0, stuck=given.indices)):
        proof = irs.certify(CHANNELS, false, **OPTIONS)
        reference.assert_truthful(proof.solution, CHANNELS, 4, 1.0)
        torch.testing.assert_close(proof.gap_db, honest.gap_db)


@pytest.mark.filterwarnings("ignore:.*line up from the right")
def test_a_sweep_of_powers_and_weights_gives_each_sample_its_own_bound():
    weights = torch.tensor([[1.0, 1, 1], [1, 2, 3], [3, 2, 1]])
    power = torch.tensor([[1.0], [10.0], [100.0]])
    whole = certified(power=power, objective=irs.MaxMinSinr(weights))
    one = certified(CHANNELS[1], power=100.0, objective=irs.MaxMinSinr(weights[1]))
    assert whole.bound_db.shape == (3, 3) and one.bound_db.shape == () and whole.bound_db[2, 1] == one.bound_db


def test_one_setting_for_a_batch_and_for_more_levels():
    given = irs.solve(CHANNELS[0], levels=2, power=1.0)
    proof = irs.certify(CHANNELS, given, **OPTIONS)
    assert proof.solution.indices.equal(2 * given.indices.expand(3, -1))
    reference.assert_truthful(proof.solution, CHANNELS, 4, 1.0)


def test_forms_units_and_gradients_do_not_matter():
    direct, bs_irs, irs_user = reference.links(3, 8, 3, batch=(3,))
    learned = torch.tensor(1e-4 * irs_user, dtype=torch.complex64, requires_grad=True)
    physical = irs.Channels(1e-7 * direct, 1e-3 * bs_irs, learned, noise_power=1e-14)
    layer = irs.SolverLayer(levels=4)
    for channels in (CHANNELS.cascaded(), physical):
        proof = irs.certify(channels, layer(channels, power=1.0), **OPTIONS)
        torch.testing.assert_close(proof.bound_db, certified().bound_db, rtol=0, atol=0.02)
        assert not proof.gap_db.requires_grad and not proof.solution.sinr.requires_grad


def test_a_surface_that_is_all_stuck_is_proved_at_once():
    assert certified(stuck=[1] * 8).optimal.all()


@pytest.mark.parametrize("levels", [4, None])
def test_so_is_one_that_reaches_nobody(levels):
    direct, bs_irs, irs_user = reference.links(3, 40, 4)
    assert certified(irs.Channels(direct, bs_irs, 0 * irs_user, noise_power=1.0), levels=levels).optimal.all()


def test_threads_change_no_bound_and_blas_gets_its_own_back(monkeypatch):
    alone = certified().bound_db
    monkeypatch.setattr(threads, "PATHS_PER_THREAD", 1)
    monkeypatch.setattr(threads, "threads_allowed", lambda: 3)
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = threadpoolctl.threadpool_info()
        first, second = threads.single_blas_thread(), threads.single_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert certified().bound_db.equal(alone) and threadpoolctl.threadpool_info() != before
        second.__exit__(None, None, None)
        assert threadpoolctl.threadpool_info() == before


def test_an_empty_batch():
    assert certified(CHANNELS[:0]).gap_db.shape == (0,)


@pytest.mark.parametrize(("objective", "nothing"), [(None, math.inf), (irs.MinPower(0.1), -math.inf)])
@pytest.mark.parametrize("time_limit", [0, 60])
def test_a_bad_sample_gets_its_status_and_harms_no_other(objective, nothing, time_limit):
    direct, bs_irs, irs_user = reference.links(3, 8, 3, batch=(3,))
    bs_irs[0, 0, 0] = np.nan
    direct[2, 1] = irs_user[2, 1] = 0
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=1.0)
    options = OPTIONS | {"objective": objective}
    with pytest.warns(RuntimeWarning, match="not solved"):
        given = irs.solve(channels, **options)
    with pytest.warns(RuntimeWarning, match="2 of 3.*Certificate.status") as caught:
        proof = irs.certify(channels, given, time_limit=time_limit, **options)
    alone = irs.certify(CHANNELS[1], irs.solve(CHANNELS[1], **options), time_limit=time_limit, **options)
    assert len(caught) == 1 and proof.status.tolist() == [1, 0, 2] and not proof.optimal[::2].any()
    assert proof.bound_db.tolist() == [nothing, pytest.approx(alone.bound_db.item(), abs=1e-9), nothing]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"objective": irs.WeightedSumRate()}, ValueError, "no certificate for WeightedSumRate"),
        ({"power": irs.PerAntenna(1.0)}, ValueError, "no certificate for PerAntenna"),
        ({"power": irs.Uplink(1.0)}, ValueError, "no certificate for Uplink"),
        ({"channels": reference.draw(4, 8, 3, user_antennas=2)}, ValueError, "no certificate for user_antennas=2"),
        ({"shared_axis": 0}, TypeError, "shared_axis"),
        ({"channels": CHANNELS.direct}, TypeError, "channels must be"),
        ({"solution": CHANNELS.direct}, TypeError, "solution must be a Solution"),
        ({"channels": reference.draw(3, 9, 3, batch=(3,))}, ValueError, r"\(U, N, M\) = \(3, 9, 3\), got \(3, 8, 3\)"),
        ({"channels": reference.draw(3, 8, 3)}, ValueError, r"solution has \[3\]"),
        ({"levels": 2}, ValueError, "no setting of this surface"),
        ({"groups": [0] * 8}, ValueError, "no setting of this surface"),
        ({"stuck": [0] * 8}, ValueError, "no setting of this surface"),
        ({"states": [1, -1]}, ValueError, "levels or states, not both"),
        ({"time_limit": -1}, ValueError, "time_limit"),
        ({"time_limit": math.nan}, ValueError, "time_limit"),
        ({"time_limit": "1 s"}, TypeError, "time_limit"),
    ],
)
def test_refusals_name_their_cause(change, error, words):
    with pytest.raises(error, match=words):
        irs.certify(**{"channels": CHANNELS, "solution": irs.solve(CHANNELS, **OPTIONS), **OPTIONS} | change)


def test_an_active_surface_and_an_estimate_are_refused():
    active = irs.solve(CHANNELS, amplifier=irs.Amplifier(1.0, 0.1, 10.0), **OPTIONS)
    with pytest.raises(ValueError, match="amplifier"):
        irs.certify(CHANNELS, active, **OPTIONS)
    phi = CHANNELS.cascaded().phi
    with pytest.raises(ValueError, match=r"error_variance.*CascadedChannels"):
        certified(EstimatedChannels(phi, 0.01 * phi.abs(), noise_power=1.0))


@pytest.mark.parametrize(
    ("users", "words"), [(256, "65536 x 256 x 4096 is above 8,388,608"), (257, "257 is above 256")]
)
def test_a_size_past_the_limit_is_refused_before_any_path_is_formed(users, words):
    one = torch.ones(1, 1, dtype=torch.complex64)
    channels = irs.Channels(None, one.expand(2**16, 4096), one.expand(users, 2**16), noise_power=1.0)
    with pytest.raises(ValueError, match=words):
        irs.certify(channels, irs.solve(CHANNELS, **OPTIONS), **OPTIONS)


@pytest.mark.slow
def test_the_solver_does_not_import_it():
    program = """
import sys, irs_torch as irs
irs.solve(irs.PaperScenario(elements=20).draw(1), levels=4, power=1.0)
sys.exit(any("certificates" in name or "sphere" in name for name in sys.modules))
"""
    subprocess.run([sys.executable, "-c", program], check=True)
