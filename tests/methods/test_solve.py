"""The contract of `solve`."""

import re
import sys

import numpy as np
import pytest
import reference
import torch
from hypothesis import given
from hypothesis import strategies as st
from reference import assert_truthful, draw, links

import irs_torch as irs
from irs_torch._methods import chunks
from irs_torch._methods.methods import riemannian
from irs_torch._methods.methods.catalogue import METHODS
from irs_torch._model import map_parts
from irs_torch._progress import progress_of

pytestmark = [pytest.mark.usefixtures("short_rounds"), pytest.mark.filterwarnings("error")]
SIZES = st.tuples(st.integers(1, 5), st.integers(1, 40), st.integers(1, 5))
LEVELS, SEEDS = st.sampled_from([2, 3, 4, 7, 64, None]), st.integers(0, 1000)
OBJECTIVES = st.sampled_from([irs.MaxMinSinr(), irs.WeightedSumRate()])


@given(SIZES, LEVELS, SEEDS, st.floats(-40, 80), OBJECTIVES)
def test_every_answer_is_feasible_and_true(sizes, levels, seed, snr_db, objective):
    channels = draw(*sizes, seed=seed, noise_power=10 ** (-snr_db / 10))
    solution = irs.solve(channels, levels=levels, power=2.0, effort="fast", objective=objective)
    assert_truthful(solution, channels, levels, 2.0)


@given(SIZES, LEVELS, SEEDS)
def test_the_two_forms_agree(sizes, levels, seed):
    channels, layer = draw(*sizes, seed=seed), irs.ConvexHullGDA(levels, 4)
    torch.testing.assert_close(layer(channels.cascaded(), power=1).sinr, layer(channels, power=1).sinr)


@given(SIZES, LEVELS, SEEDS, st.integers(-12, 6), st.integers(-6, 6))
def test_units_do_not_change_the_quality(sizes, levels, seed, gain, watts):
    direct, bs_irs, irs_user = links(*sizes, seed=seed)
    gain, watts = 10.0**gain, 10.0**watts
    scaled = irs.Channels(direct * gain, bs_irs * gain, irs_user, noise_power=watts * gain**2)
    expected = irs.solve(draw(*sizes, seed=seed), levels=levels, power=1).min_sinr_db
    np.testing.assert_allclose(irs.solve(scaled, levels=levels, power=watts).min_sinr_db, expected, atol=0.05)


@given(SIZES, SEEDS, st.sampled_from(["auto", "hull", "unrolled", "random"]))
def test_one_seed_gives_one_answer_and_nothing_else_changes(sizes, seed, method):
    arrays, state = links(*sizes), (torch.get_rng_state(), np.random.get_state()[1].copy())
    first, second = (
        irs.solve(irs.Channels(*arrays, noise_power=1), levels=4, power=1, seed=seed, method=method) for _ in range(2)
    )
    assert torch.equal(first.indices, second.indices) and torch.equal(first.precoder, second.precoder)
    assert all(np.array_equal(used, fresh) for used, fresh in zip(arrays, links(*sizes), strict=True))
    assert torch.equal(state[0], torch.get_rng_state()) and np.array_equal(state[1], np.random.get_state()[1])


def awkward():
    d, f, g = links(3, 14, 4)
    apart, twins = np.array([1, 1e-4, 1])[:, None], [0, 0, 1]
    frozen = [np.broadcast_to(link[0], link.shape) for link in (d, f, g)]
    tiny = [(1e-12 * link).astype(np.complex64) for link in (d, f, g)]
    return {
        "one element": (*links(3, 1, 4), 1),
        "one user": (*links(1, 14, 4), 1),
        "one antenna": (*links(3, 14, 1), 1),
        "more users than antennas": (*links(6, 14, 2), 1e-8),
        "identical users": (d[:, twins], f, g[:, twins], 1e-4),
        "80 dB apart": (d * apart, f, g * apart, 1e-6),
        "no direct link": (None, f, g, 1),
        "dead surface": (d, 0 * f, g, 1),
        "-40 dB": (d, f, g, 1e4),
        "80 dB": (d, f, g, 1e-8),
        "gains of 1e-12": (*tiny, 1e-24),
        "gains of 1e-12 in loud noise": (*tiny, 1e-12),
        "real": (d.real, f.real, g.real.astype(np.float32), 1),
        "strided": (np.asfortranarray(d), f[:, ::-1], g.astype(">c16"), 1),
        "read-only": (*frozen, 1),
        "conjugate views": (*(torch.tensor(link).conj() for link in (d, f, g)), 1),
        "no batch": (d[0], f[0], g[0], 1),
        "empty batch": (d[:0], f[:0], g[:0], 1),
    }


@pytest.mark.parametrize("case", awkward())
@pytest.mark.parametrize("method", METHODS)
def test_awkward_channels(case, method):
    *arrays, noise_power = awkward()[case]
    channels, levels = irs.Channels(*arrays, noise_power=noise_power), 2 if method == "exhaustive" else 4
    solution = irs.solve(channels, levels=levels, power=1.0, method=method)
    assert_truthful(solution, map_parts(channels, lambda part, _: part.resolve_conj()), levels, 1.0)
    assert (solution.sinr > 0).all()
    assert solution.indices.shape == (*channels.batch_shape, channels.elements)


@pytest.mark.parametrize("method", ["auto", "hull", "random"])
def test_batches_broadcast_and_chunks_change_nothing(method, monkeypatch):
    direct, bs_irs, irs_user = links(3, 30, 4, batch=(5,))
    channels = irs.Channels(direct, bs_irs[0], irs_user, noise_power=np.linspace(1, 2, 15).reshape(5, 3))
    assert channels.bs_irs.data_ptr() == bs_irs.ctypes.data
    power, objective = np.array([[1.0], [10.0]]), irs.MaxMinSinr(np.linspace(1, 3, 15).reshape(5, 3))
    whole = irs.solve(channels, levels=4, power=power, method=method, objective=objective)
    assert_truthful(whole, channels, 4, np.broadcast_to(power, (2, 5)))
    ratio = whole.sinr / objective.weights
    torch.testing.assert_close(ratio, ratio[..., :1].expand_as(ratio))
    monkeypatch.setattr(chunks, "NUMBERS_PER_CHUNK", 1)
    assert torch.equal(
        irs.solve(channels, levels=4, power=power, method=method, objective=objective).indices, whole.indices
    )


def test_threads_change_nothing():
    channels, before, answers = draw(3, 60, 4, batch=(7,)), torch.get_num_threads(), []
    for threads in (1, 3, before):
        torch.set_num_threads(threads)
        answers.append(irs.solve(channels, levels=4, power=1).indices)
    assert torch.equal(answers[0], answers[1])


@pytest.mark.parametrize("method", METHODS)
def test_bad_samples_get_a_status_and_change_no_other(method):
    direct, bs_irs, irs_user = links(3, 14, 4, batch=(5,))
    clean = irs.solve(irs.Channels(direct, bs_irs, irs_user, noise_power=1), levels=2, power=1, method=method)
    bs_irs[1, 3, 2], direct[3, 0], irs_user[3, 0] = np.nan, 0, 0
    with pytest.warns(RuntimeWarning, match="2 of 5.*NOT_FINITE at 1; UNREACHABLE_USER at 3") as caught:
        mixed = irs.solve(irs.Channels(direct, bs_irs, irs_user, noise_power=1), levels=2, power=1, method=method)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert mixed.status.tolist() == [0, irs.Status.NOT_FINITE, 0, irs.Status.UNREACHABLE_USER, 0]
    assert torch.equal(mixed.indices[::2], clean.indices[::2]) and torch.equal(mixed.precoder[::2], clean.precoder[::2])
    assert not mixed.precoder[1::2].any() and not mixed.sinr[1::2].any()


@pytest.mark.parametrize("method", ["auto", "hull", "unrolled", "paper", "gda", "riemannian"])
def test_start_and_history(method):
    channels = draw(3, 40, 4)
    good = irs.solve(channels, levels=2, power=1)
    options = {"levels": 2, "power": 1, "method": method, "effort": "fast" if method == "auto" else "balanced"}
    assert (irs.solve(channels, start=good.indices, **options).min_sinr_db >= good.min_sinr_db - 1e-9).all()
    plain, recorded = (irs.solve(channels, history=history, **options) for history in (False, True))
    assert plain.history is None and torch.equal(plain.indices, recorded.indices)
    returned = recorded.history.amax(-1) if method in ("paper", "gda", "riemannian") else recorded.history[:, -1]
    torch.testing.assert_close(returned, recorded.sinr.amin(-1))


def test_continuous_start():
    channels = draw(3, 40, 4)
    good = irs.solve(channels, levels=None, power=1)
    again = irs.solve(channels, levels=None, power=1, effort="fast", start=good.reflection)
    assert (again.min_sinr_db >= good.min_sinr_db - 1e-9).all()


@pytest.mark.parametrize("method", METHODS)
def test_stuck_elements_stay_and_the_rest_make_up_for_them(method):
    channels, stuck = draw(2, 40, 2), np.random.default_rng(0).integers(3, size=(2, 40))
    stuck[0, :4] = stuck[1, -4:] = -1
    solution = irs.solve(channels, levels=3, power=1, method=method, stuck=stuck)
    assert_truthful(solution, channels, 3, 1)
    np.testing.assert_array_equal(solution.indices.numpy()[stuck >= 0], stuck[stuck >= 0])
    if method in ("auto", "exhaustive"):
        x = np.tile(np.exp(2j * np.pi * stuck / 3), (81, 1, 1))
        x[:, 0, :4] = x[:, 1, -4:] = reference.all_settings(3, 4)
        np.testing.assert_allclose(
            solution.sinr.amin(-1), reference.balanced_sinr(reference.effective(channels, x)).max(0), 1e-5
        )


@pytest.mark.parametrize("count", [10, 60])
def test_search_with_some_or_all_elements_stuck(count):
    channels, stuck = draw(3, 60, 4), np.where(np.arange(60) < count, 1, -1)
    found, blind = irs.solve(channels, levels=4, power=1, stuck=stuck), irs.solve(channels, levels=4, power=1).indices
    blind[:, :count] = 1
    assert (found.indices[:, :count] == 1).all()
    assert (found.sinr.amin(-1) >= irs.solve(channels, levels=4, power=1, stuck=blind).sinr.amin(-1) * (1 - 1e-9)).all()


def test_a_bar_within_another_writes_no_cursor_codes_to_a_log(capsys):
    with progress_of("outer", 1, "point"), progress_of("inner", 1, "update", leave=False) as advance:
        advance(1)
    logged = capsys.readouterr().err
    assert "inner: 0/1 updates" in logged and "\x1b" not in logged


def test_progress_is_shown_only_when_asked(capsys):
    irs.solve(draw(), levels=2, power=1, method="random")
    assert capsys.readouterr().err == ""
    irs.solve(draw(), levels=2, power=1, method="random", progress=True)
    assert "2/2" in capsys.readouterr().err


@pytest.mark.parametrize("terminal", [False, True])
def test_only_a_terminal_gets_a_bar(terminal, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    irs.solve(draw(batch=(600,)), levels=2, power=1, method="random", progress=True)
    shown = capsys.readouterr().err
    assert "600/600" in shown and ("%|" in shown) == terminal
    assert terminal or re.findall(r"(\d+)/600 channels in .*\n", shown) == ["0", "600"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("method", ["auto", "hull", "unrolled", "exhaustive", "random", "layer"])
def test_the_sum_rate_gives_no_power_to_a_user_without_a_path(method, cascaded):
    channels = irs.Channels([[4.0, 0], [0, 0]], np.ones((3, 2)), np.zeros((2, 3)), noise_power=1)
    channels, rate = channels.cascaded() if cascaded else channels, irs.WeightedSumRate()
    if method == "layer":
        found = irs.ConvexHullGDA(4, 5, objective=rate)(channels, power=1)
    else:
        found = irs.solve(channels, levels=4, power=1, objective=rate, method=method)
    assert found.status == irs.Status.OK and not found.precoder[:, 1].any()
    np.testing.assert_allclose(rate.value(found.sinr), np.log2(17))


@pytest.mark.parametrize("options", [{}, {"levels": None}, {"amplifier": irs.Amplifier(50, 0.1)}, {"smoothing": 1}])
def test_a_user_without_a_path_costs_the_others_nothing(options):
    direct, bs_irs, irs_user = map(torch.tensor, links(3, 40, 4, batch=(6,)))
    direct[:, 0] = irs_user[:, 0] = 0
    rate, results = irs.WeightedSumRate(), []
    layer = irs.SolverLayer(**{"levels": 4} | options, effort="balanced", objective=rate)
    for first in (0, 1):
        leaves = [link.clone().requires_grad_() for link in (direct, bs_irs, irs_user)]
        channels = irs.Channels(leaves[0][:, first:], leaves[1], leaves[2][:, first:], noise_power=1)
        found = layer(channels, power=1)
        results.append(rate.value(found.sinr_on(channels)).mean())
        assert all(slope.abs().max() < 10 for slope in torch.autograd.grad(results[-1], leaves))
    torch.testing.assert_close(*results, rtol=0.01, atol=0)


def test_the_sum_rate_needs_one_user_with_a_path():
    channels = irs.Channels(None, np.ones((3, 2)), np.zeros((2, 3)), noise_power=1)
    with pytest.warns(RuntimeWarning, match="UNREACHABLE_USER"):
        assert irs.solve(channels, levels=4, power=1, objective=irs.WeightedSumRate()).status == 2


@pytest.mark.parametrize("method", ["riemannian", "gda", "paper", "auto"])
def test_a_draw_does_not_depend_on_its_neighbours(method, monkeypatch):
    monkeypatch.setattr(riemannian, "ROUNDS", 20)
    channels = irs.PaperScenario(users=4, elements=50, antennas=8, blockage_db=30).draw(5)
    together, alone = (irs.solve(some, levels=4, power=1, method=method) for some in (channels, channels[3]))
    assert torch.equal(together.indices[3], alone.indices)
    torch.testing.assert_close(together.relaxed[3], alone.relaxed)


def test_every_bit_of_a_seed_counts():
    scenario, seeds = irs.RayleighScenario(users=1, elements=40, antennas=1), (5, 5 + 2**32, 5 + 2**62)
    channels = scenario.draw(2)
    for answer in (
        lambda seed: scenario.draw(2, seed=seed).bs_irs,
        lambda seed: irs.solve(channels, levels=4, power=1, seed=seed, method="random").indices,
        lambda seed: irs.ConvexHullGDA(4, 1)(channels, power=1, seed=seed).relaxed,
    ):
        assert len({row.numpy().tobytes() for seed in seeds for row in answer(seed)}) == 6


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=repr)
@pytest.mark.parametrize("levels", [2, 1024])
def test_a_surface_that_is_all_stuck_is_solved_quietly(levels, objective):
    found = irs.solve(draw(3, 12, 4), levels=levels, power=1, stuck=[1] * 12, objective=objective)
    assert (found.indices == 1).all() and found.sinr.isfinite().all()
