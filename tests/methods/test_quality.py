"""How good the answers are, against optima and other people's solvers."""

from dataclasses import replace

import numpy as np
import pymanopt
import pytest
import reference
import torch
from reference import assert_truthful, draw

import irs_torch as irs
from irs_torch._methods.methods import auto, efforts, riemannian
from irs_torch._model import Problem
from irs_torch._unrolling.published import FixedPrecoder
from irs_torch.solvers import rounded


@pytest.fixture
def without_enumeration(monkeypatch):
    fitted = auto._fitted  # noqa: SLF001

    def searching(*arguments):
        plan = fitted(*arguments)
        assert not plan.exhaustive
        return plan

    monkeypatch.setattr(auto, "_fitted", searching)
    return irs.solve


@pytest.mark.parametrize(("levels", "elements"), [(2, 8), (3, 5)])
@pytest.mark.parametrize("method", ["exhaustive", "auto"])
def test_small_problems_are_solved_exactly(levels, elements, method):
    channels, settings = draw(3, elements, 2, batch=(4,), noise_power=0.1), reference.all_settings(levels, elements)
    optimum = reference.balanced_sinr(reference.effective(channels, settings[:, None]) / np.sqrt(0.1)).max(0)
    for form in (channels, channels.cascaded()):
        np.testing.assert_allclose(irs.solve(form, levels=levels, power=1, method=method).sinr.amin(-1), optimum, 1e-5)


@pytest.mark.parametrize(
    ("levels", "users", "elements", "antennas"), [(2, 4, 17, 4), (2, 5, 16, 3), (4, 3, 8, 6), (8, 2, 6, 2)]
)
def test_auto_is_near_enumeration_where_it_searches(without_enumeration, levels, users, elements, antennas):
    channels = draw(users, elements, antennas, batch=(6,), noise_power=0.1)
    optimum = irs.solve(channels, levels=levels, power=1, method="exhaustive").min_sinr_db
    for form in (channels, channels.cascaded()):
        shortfall = optimum - without_enumeration(form, levels=levels, power=1).min_sinr_db
        assert shortfall.min() > -1e-4 and shortfall.mean() < 0.05


@pytest.mark.parametrize("levels", [2, 4, 8, 1024, None])
@pytest.mark.parametrize("direct", [0, 1])
def test_auto_finds_the_single_user_optimum(levels, direct):
    """At the optimum every element is nearest to the phase of the sum, so a sweep of that phase finds it."""
    channels = draw(1, 200, 1, batch=(6,), direct=direct)
    paths, count = (channels.irs_user[:, 0] * channels.bs_irs[..., 0]).numpy(), levels or 10**6
    phases = np.linspace(0, 2 * np.pi, 4000)[:, None, None]
    x = np.exp(2j * np.pi / count * np.round((phases - np.angle(paths)) * count / (2 * np.pi)))
    optimum = 20 * np.log10(abs(channels.direct[:, 0, 0].numpy() + (paths * x).sum(-1)).max(0))
    np.testing.assert_allclose(irs.solve(channels, levels=levels, power=1).min_sinr_db, optimum, atol=0.05)


@pytest.mark.parametrize("method", ["paper", "gda", "riemannian", "hull", "unrolled"])
def test_methods_lie_between_random_phases_and_enumeration(method):
    channels = draw(3, 12, 4, batch=(16,), noise_power=0.3)
    floor, ceiling, found = (irs.solve(channels, levels=2, power=1, method=m) for m in ("random", "exhaustive", method))
    assert_truthful(found, channels, 2, 1)
    assert (found.min_sinr_db <= ceiling.min_sinr_db + 1e-5).all()
    assert found.min_sinr_db.mean() > floor.min_sinr_db.mean() + 1


def test_more_effort_gives_better_answers_than_the_rivals():
    scenario = irs.PaperScenario(users=6, elements=200, antennas=16, blockage_db=30)
    channels, problem = scenario.draw(6), {"levels": 2, "power": scenario.power}
    answers = [irs.solve(channels, effort=effort, **problem) for effort in ("fast", "balanced", "thorough")]
    assert np.diff([answer.min_sinr_db.mean() for answer in [rounded(channels, **problem), *answers]]).min() > 0


def test_conjugate_gradient_matches_pymanopt():
    channels = draw(3, 20, 4, batch=(), direct=2)
    problem, start = Problem.checked(channels, 1, irs.Polygon(None), irs.MaxMinSinr()), torch.ones(20).cdouble()
    precoder, manifold = problem.score(start)[1], pymanopt.manifolds.ComplexCircle(20)

    def cost(x):
        gain = (channels.effective(x) @ precoder).abs().square()
        sinr = gain.diagonal() / (gain.sum(1) - gain.diagonal() + 1)
        return (-riemannian.SHARPNESS * sinr.log()).logsumexp(0) / riemannian.SHARPNESS

    task = pymanopt.Problem(manifold, pymanopt.function.pytorch(manifold)(cost))
    theirs = pymanopt.optimizers.ConjugateGradient(verbosity=0).run(task, initial_point=start.numpy())
    ours = riemannian.conjugate_gradient(FixedPrecoder(problem, start), start, 600)
    assert cost(ours).item() == pytest.approx(theirs.cost, abs=1e-4)
    assert theirs.cost < cost(start).item() - 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("levels", "elements", "noise_power"), [(2, 12, 0.01), (2, 12, 1), (4, 6, 0.1)])
def test_sum_rate_is_near_enumeration_and_above_rounding(without_enumeration, levels, elements, noise_power):
    channels, objective = draw(3, elements, 3, batch=(32,), noise_power=noise_power), irs.WeightedSumRate([1, 2, 1.5])
    problem = {"levels": levels, "power": 1.0, "objective": objective}
    optimum = objective.value(irs.solve(channels, method="exhaustive", **problem).sinr)
    found = objective.value(without_enumeration(channels, **problem).sinr)
    assert (found <= optimum * (1 + 1e-6)).all() and found.mean() > 0.995 * optimum.mean()
    assert found.mean() > objective.value(rounded(channels, **problem).sinr).mean()


@pytest.mark.parametrize("line_of_sight", [True, False])
def test_the_default_sum_rate_beats_the_best_of_several_long_descents(line_of_sight):
    scenario = irs.PaperScenario(users=6, elements=400, antennas=16, blockage_db=30, power_dbm=35)
    channels = scenario.draw(16) if line_of_sight else draw(12, 400, 12, batch=(16,))
    problem = {"levels": 2, "power": scenario.power, "objective": (objective := irs.WeightedSumRate())}
    long = [objective.value(irs.solve(channels, method="hull", seed=seed, **problem).sinr) for seed in range(2)]
    assert objective.value(irs.solve(channels, **problem).sinr).mean() > torch.stack(long).amax(0).mean()


def test_sum_rate_enumeration_is_no_worse_than_textbook_wmmse_on_every_setting():
    channels, weights = draw(2, 4, 2, batch=()), np.array([1.0, 2.0])
    options = reference.effective(channels, reference.all_settings(2, 4))
    best = max(np.log2(1 + reference.sinr(h, reference.wmmse(h, weights, 200))) @ weights for h in options)
    found = irs.solve(channels, levels=2, power=1, method="exhaustive", objective=irs.WeightedSumRate(weights))
    assert np.log2(1 + found.sinr.numpy()) @ weights == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("blockage_db", [0, 30])
def test_annealing_is_cut_short_only_where_little_is_left_to_gain(blockage_db, monkeypatch):
    """Beside a strong direct link, the elements hardly depend on each other."""
    channels = irs.PaperScenario(blockage_db=blockage_db).draw(32)
    usual = efforts.BALANCING["balanced"]
    monkeypatch.setattr(auto, "_fitted", auto._fitted.__wrapped__)  # noqa: SLF001 - it keeps its plans

    def solved(enough_gain):
        monkeypatch.setitem(
            efforts.BALANCING, "balanced", usual._replace(plan=replace(usual.plan, enough_gain=enough_gain))
        )
        return irs.solve(channels, levels=4, power=1.0).min_sinr_db

    default, never_short, always_short = map(solved, (usual.plan.enough_gain, 0.0, 1e9))
    assert default.mean() > never_short.mean() - 0.02
    if blockage_db:
        assert default.mean() > always_short.mean() + 0.04
    else:
        assert (default == always_short).sum() >= 8
