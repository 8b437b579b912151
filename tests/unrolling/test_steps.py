import numpy as np
import pytest
import reference
import torch
from reference import draw, gaussian, paper_matrices
from scipy.optimize import brentq

import irs_torch as irs
from irs_torch._model import Problem, downlink_sinr, project_simplex
from irs_torch._unrolling.joint import JointStep
from irs_torch._unrolling.published import FixedPrecoder, PublishedStep


def problem_of(channels, levels=4, objective=None):
    return Problem.checked(channels, 1.0, irs.Polygon(levels), objective or irs.MaxMinSinr())


def inner_point(elements=12):
    return torch.tensor(0.4 * gaussian(np.random.default_rng(5), elements), requires_grad=True)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
def test_joint_ascent_is_the_gradient_of_the_optimised_objective(kind, cascaded):
    channels, objective, point = draw(batch=(), noise_power=0.1), kind([1, 2, 0.7]), inner_point()
    problem = problem_of(channels.cascaded() if cascaded else channels, objective=objective)
    channel = problem.normalised.effective(point)
    sinr = downlink_sinr(channel @ irs.precode(channel, power=1, noise_power=1, objective=objective).precoder)
    if kind is irs.MaxMinSinr:
        (expected,) = torch.autograd.grad(objective.value(sinr).log(), point)
    else:  # in units of a common gain in log SINR
        unit = (objective.weights * sinr / (1 + sinr)).sum().detach() / np.log(2)
        (expected,) = torch.autograd.grad(objective.value(sinr) / unit, point)
    best = problem.station.finish(channel.detach(), problem.power, channel.dtype)
    ascent = problem.station.ascent_at(channel.detach(), problem.power, best)
    in_log_sinr = ascent.slope * ascent.rate_weight / ascent.control.rate_slope(ascent.uplink)
    gradient = JointStep(problem, None, None, 0).ascent(in_log_sinr)
    torch.testing.assert_close(2 * gradient, expected, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("cascaded", [False, True])
def test_published_ascent_matches_autograd(cascaded):
    channels, point, mix = draw(batch=()), inner_point(), torch.tensor([0.2, 0.5, 0.3], dtype=torch.float64)
    problem = problem_of(channels.cascaded() if cascaded else channels, objective=irs.MaxMinSinr([1, 2, 3]))
    anchor = torch.ones(12, dtype=torch.complex128)
    sinr = downlink_sinr(channels.effective(point) @ problem.score(anchor)[1])
    (expected,) = torch.autograd.grad(mix @ (sinr / torch.tensor([1, 2, 3])), point)
    fixed = FixedPrecoder(problem, anchor)
    torch.testing.assert_close(fixed.gradient(fixed.evaluate(point.detach()), mix), expected)


@pytest.mark.parametrize("levels", [2, 4])
def test_published_step_follows_the_papers_literal_matrices(levels):
    channels = draw(batch=(), noise_power=0.05)
    problem, own = problem_of(channels, levels), np.eye(3, dtype=bool)
    matrices = paper_matrices(channels, problem.score(torch.zeros(12))[1])
    signal, interference = matrices[own], matrices.sum(1) - matrices[own]
    step, x, y, penalty, size = PublishedStep(problem, None, None, 0), np.eye(13)[0] + 0j, np.full(3, 1 / 3), 1e-4, 0.01
    state, schedules = step.begin(), PublishedStep.untrained(1000)
    for j in range(1, 221):
        penalty *= 10 if j % 100 == 0 else 1
        top, bottom = (signal @ x @ x.conj()).real, (interference @ x @ x.conj()).real + 0.05
        y = project_simplex(torch.tensor(y - size * top / bottom)).numpy()
        gradient = 2 * y @ ((signal @ x) / bottom[:, None] - (interference @ x) * (top / bottom**2)[:, None])
        x[1:] = problem.polygon.prox((x + size * gradient)[1:], size * penalty).numpy()
        size *= 0.997
        state = step.advance(state, *(values[j - 1] for values in schedules.values()))
    np.testing.assert_allclose(state.point, x[1:].conj(), atol=1e-7)  # the paper's x is the conjugate of ours
    assert abs(x[1:]).max() > 0.5


@pytest.mark.parametrize("levels", [2, 3, 4, 8])
def test_exact_penalty_matches_the_literal_formula(levels):
    channels = draw(batch=(), noise_power=[0.5, 1, 2])
    precoder, noise = gaussian(np.random.default_rng(1), 4, 3), channels.noise_power.numpy()
    matrices = paper_matrices(channels, precoder)
    own = matrices[np.eye(3, dtype=bool)]
    signal, interference = (np.linalg.norm(part, axis=(1, 2)) for part in (own, matrices.sum(1) - own))
    lipschitz = 2 * np.sqrt(13) * signal / noise * (1 + 13 * interference / noise)
    expected = np.sin(np.pi / levels) / (1 - np.cos(np.pi / levels)) * lipschitz.max()
    for form in (channels, channels.cascaded()):
        assert irs.exact_penalty(form, precoder, levels=levels).item() == pytest.approx(expected)


@pytest.mark.parametrize("levels", [2, 3, 4])
def test_above_the_exact_penalty_the_hull_optimum_is_the_discrete_one(levels):
    polygon, edge = irs.Polygon(levels), np.linspace(0, 1, 10, endpoint=False)[:, None]
    vertices = polygon.vertices.numpy()
    hull = np.outer(np.linspace(0, 1, 6), vertices + edge * (np.roll(vertices, 1) - vertices)).ravel()
    points = np.stack(np.meshgrid(hull, hull), -1).reshape(-1, 2)
    fractional_without_penalty = 0
    for seed in range(6):
        channels, precoder = draw(2, 2, 2, batch=(), seed=seed), gaussian(np.random.default_rng(seed), 2, 2)

        def worst(x, channels=channels, precoder=precoder):
            return reference.sinr(reference.effective(channels, x), precoder).min(-1)

        penalty, settings = (
            1.001 * irs.exact_penalty(channels, precoder, levels=levels).item(),
            reference.all_settings(levels, 2),
        )
        optimum = points[(worst(points) + penalty * abs(points).sum(1)).argmax()]
        np.testing.assert_allclose(optimum, settings[worst(settings).argmax()], atol=1e-12)
        fractional_without_penalty += worst(points).max() > worst(settings).max() + 1e-6
    assert fractional_without_penalty


def test_simplex_projection_matches_a_root_finder():
    for y in np.random.default_rng(0).standard_normal((20, 6)) * np.logspace(-2, 3, 20)[:, None]:
        shift = brentq(lambda shift, y=y: np.maximum(y - shift, 0).sum() - 1, y.min() - 1, y.max())
        np.testing.assert_allclose(project_simplex(torch.tensor(y)), np.maximum(y - shift, 0), atol=1e-9)
