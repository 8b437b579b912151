"""Users with several antennas, under each budget and with channels that are only estimated."""

import networks
import numpy as np
import pytest
import reference
import scipy.optimize
import torch
from networks import CASES, Limits

import irs_torch as irs

RATE = irs.WeightedSumRate()
# The error in bs_irs is the largest, since only that one is shared by a user's antennas.
VARIANCES = {"direct": 0.005, "bs_irs": 0.05, "irs_user": np.arange(1, 7)[:, None] / 2000}
STUCK = {"levels": 2, "stuck": np.zeros(12, int)}


def drawn(noise_power, **options):
    return reference.draw(6, 12, 4, **{"batch": ()} | options, user_antennas=2, noise_power=noise_power)


def options_of(name):
    return {"power": CASES[name].budget} | ({"error_variance": VARIANCES} if name.endswith("uncertain") else {})


def of_streams(name, channels, best):
    """C H and the covariance of its errors, both for unit noise. The combiners turn the links into those of streams."""
    combiner = best.combiner.resolve_conj().numpy()
    matrix = scipy.linalg.block_diag(*combiner)
    noise = channels.noise_power[0].item()
    streams = irs.Channels(
        matrix @ channels.direct.numpy(), channels.bs_irs, matrix @ channels.irs_user.numpy(), noise_power=noise
    )
    channel = reference.effective(streams, best.reflection) / np.sqrt(noise)
    if not name.endswith("uncertain"):
        return channel, None
    variances = VARIANCES | {"irs_user": abs(matrix) ** 2 @ VARIANCES["irs_user"]}
    return channel, networks.covariance_of(streams, variances) / noise


def in_both_twins(channels, **options):
    return [irs.solve(channels, method=method, **STUCK, **options) for method in ("auto", "random")]


@pytest.mark.parametrize("noise", [10.0, 0.01])
@pytest.mark.parametrize("name", CASES)
def test_at_its_combiners_max_min_sinr_is_that_of_the_cone_program(name, noise):
    channels = drawn(noise)
    for best in in_both_twins(channels, **options_of(name)):
        channel, covariance = of_streams(name, channels, best)
        sinr = CASES[name].sinr(channel, best.precoder.resolve_conj(), covariance)
        np.testing.assert_allclose(best.sinr, sinr, rtol=1e-6)
        np.testing.assert_allclose(sinr.min(), CASES[name].best_min_sinr(channel, covariance), rtol=1e-5)


def rates_at_best_receivers(limits, rows, beams):
    """Each user's log det in nats, [U], for H as [U, R, M] and the senders' beams, [M or R, U, L]."""
    users = len(rows)
    rates = []
    for user in range(users):
        if limits.antennas is None:
            heard = [rows[other].T @ beams[:, other] for other in range(users)]
        else:
            heard = [rows[user] @ beams[:, other] for other in range(users)]
        rest = np.eye(len(heard[0])) + sum(one @ one.conj().T for at, one in enumerate(heard) if at != user)
        rates.append(np.linalg.slogdet(rest + heard[user] @ heard[user].conj().T)[1] - np.linalg.slogdet(rest)[1])
    return np.array(rates)


@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), RATE], ids=["max-min", "sum rate"])
@pytest.mark.parametrize("name", [name for name in CASES if not name.endswith("uncertain")])
def test_no_nearby_beams_are_better(name, objective):
    """SLSQP on what the senders send, under the limits themselves, and with no combiner among its variables."""
    limits = CASES[name]
    channels = drawn(0.03, seed=1)
    best = irs.solve(channels, objective=objective, **STUCK, **options_of(name))
    rows = reference.effective(channels, np.ones(12)).reshape(3, 2, 4) / np.sqrt(0.03)
    precoder = best.precoder.numpy().reshape(4, 3, -1)
    if limits.antennas is None:
        start = best.combiner.numpy().transpose(2, 0, 1) * np.linalg.norm(precoder, axis=0)
        allowed = 1
    else:
        start = precoder
        allowed = ~limits.forbidden(3)[..., None]

    def beams(unknowns):
        return unknowns[1:].copy().view(complex).reshape(start.shape) * allowed

    def margins(unknowns):
        rates = rates_at_best_receivers(limits, rows, beams(unknowns))
        spent = limits.spent(np.linalg.norm(beams(unknowns), axis=-1))
        return np.append(limits.watts - spent, (rates.sum() if objective is RATE else rates) - unknowns[0])

    reached = np.log(2) * (best.rate.sum() if objective is RATE else best.rate.min()).item()
    exact = np.append(reached, np.ascontiguousarray(start).view(float))
    assert margins(exact).min() > -1e-6
    scattered = exact + 0.003 * np.random.default_rng(0).standard_normal(len(exact))
    found = scipy.optimize.minimize(
        lambda unknowns: -unknowns[0],
        scattered,
        constraints={"type": "ineq", "fun": margins},
        options={"ftol": 1e-9, "maxiter": 200},
    )
    assert reached == pytest.approx(-found.fun, abs=2e-4)


@pytest.mark.parametrize(
    "limits", [Limits([1, 1], [2, 2], [0, 1]), Limits([1, 1], [1, 3], [0, 1]), Limits([1] * 4, [1] * 4)]
)
def test_both_twins_reach_the_corner_at_60_db(limits):
    """Steps that see only the tightest limit would stop at different places, up to several dB apart."""
    channels = reference.draw(4, 12, 4, batch=(4,), user_antennas=2, noise_power=1e-6)
    compiled, in_torch = in_both_twins(channels, power=limits.budget)
    torch.testing.assert_close(compiled.min_sinr_db, in_torch.min_sinr_db, atol=1e-4, rtol=0)


def test_with_a_stream_for_each_antenna_the_gradient_is_that_of_the_envelope_theorem():
    """At an optimum the rate's gradient is that at a fixed precoder, so this fails where the streams still swing."""
    channels = reference.draw(4, 12, 4, batch=(24,), user_antennas=2, noise_power=1e-4)
    direct = channels.direct.requires_grad_()
    best = irs.SolverLayer(objective=RATE, **STUCK)(channels, power=irs.PerStation([0.5, 0.5], antennas=2))
    (gradient,) = torch.autograd.grad(best.sinr.log1p().sum(), direct)

    rows = direct + (channels.irs_user * best.reflection.detach()[:, None]) @ channels.bs_irs
    streams = (best.combiner.detach() @ rows.unflatten(-2, (2, 2))).flatten(-3, -2)
    received = (streams @ best.precoder.detach()).abs().square()
    total = received.sum(-1) + 1e-4
    (expected,) = torch.autograd.grad((total / (total - received.diagonal(0, -2, -1))).log().sum(), direct)
    assert ((gradient - expected).norm(dim=(1, 2)) < 0.02 * expected.norm(dim=(1, 2))).all()


@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), RATE], ids=["max-min", "sum rate"])
@pytest.mark.parametrize("name", ["uncertain", "cells, uncertain"])
def test_the_sinr_counts_what_sampled_errors_let_through_as_noise(name, objective):
    estimate = drawn(0.01)
    best = irs.solve(estimate, levels=4, effort="fast", objective=objective, **options_of(name))
    rng = np.random.default_rng(0)
    links = {name: getattr(estimate, name).numpy() for name in VARIANCES}
    errors = {name: np.sqrt(VARIANCES[name]) * reference.gaussian(rng, 20_000, *links[name].shape) for name in links}
    truth = irs.Channels(**{name: links[name] + errors[name] for name in links}, noise_power=0.01, user_antennas=2)
    combiners = scipy.linalg.block_diag(*best.combiner.numpy())
    channel = combiners @ reference.effective(estimate, best.reflection)
    error = combiners @ reference.effective(truth, best.reflection) - channel
    through = (abs(error @ best.precoder.numpy()) ** 2).sum(-1).mean(0)
    np.testing.assert_allclose(best.sinr, reference.sinr(channel, best.precoder, 0.01 + through), rtol=0.03, atol=1e-9)


@pytest.mark.usefixtures("both_precoders")
def test_the_combiners_avoid_an_antenna_that_is_poorly_known():
    channel = torch.tensor([[1.0, 0.0], [1.0, 0.0]], dtype=torch.complex128)
    covariance = torch.tensor([0.0, 3.0])[:, None, None] * torch.eye(2)
    best = irs.precode(channel, power=1, noise_power=1, user_antennas=2, error_covariance=covariance)
    # Maximum ratio combining, where the second antenna has the noise 1 + 3.
    torch.testing.assert_close(best.sinr.item(), 1 + 1 / 4)
    torch.testing.assert_close(best.combiner.flatten().real, torch.tensor([4.0, 1.0]).double() / 17**0.5)


def test_the_least_power_guarantees_its_targets_behind_the_combiners():
    channels = drawn(0.1)
    for best in in_both_twins(channels, power=100.0, objective=irs.MinPower(2.0), error_variance=VARIANCES):
        channel, covariance = of_streams("uncertain", channels, best)
        spent = Limits([best.power.item()], [4])
        np.testing.assert_allclose(spent.sinr(channel, best.precoder.resolve_conj(), covariance), 2, rtol=1e-6)
        np.testing.assert_allclose(spent.best_min_sinr(channel, covariance), 2, rtol=1e-5)


SURFACES = {
    "continuous": {"levels": None},
    "a table": {"states": reference.table(3)},
    "groups": {"levels": 4, "groups": np.arange(12) // 2},
    "shared": {"levels": 2, "shared_axis": 0},
}


@pytest.mark.parametrize("surface", SURFACES)
@pytest.mark.parametrize("name", ["stations", "cells", "uplink"])
def test_on_any_surface_the_limits_hold_for_all_streams_together(name, surface):
    channels = drawn(0.1, batch=(2,))
    best = irs.solve(channels, objective=RATE, effort="fast", **SURFACES[surface], **options_of(name))
    assert not best.status.any()
    by_user = np.linalg.norm(best.precoder.numpy().reshape(2, 4, 3, 2), axis=-1)
    limits = CASES[name]
    assert (limits.spent(by_user) <= np.array(limits.watts) * (1 + 1e-6)).all()
    assert limits.antennas is None or not by_user[:, limits.forbidden(3)].any()
    torch.testing.assert_close(best.sinr_on(channels), best.sinr)


@pytest.mark.parametrize("name", ["cells, uncertain", "uplink"])
def test_cascaded_paths_are_searched_as_well_as_factored_ones(name):
    channels = drawn(0.1, batch=(6,))
    phi = channels.cascaded().phi
    noise = torch.from_numpy(reference.gaussian(np.random.default_rng(0), *phi.shape))
    blurred = irs.CascadedChannels(phi + 1e-3 * noise, noise_power=0.1, user_antennas=2)  # full rank
    options = {"levels": 4, "power": CASES[name].budget}
    options |= {"error_variance": {"direct": 0.02}} if name.endswith("uncertain") else {}
    found, expected = (irs.solve(form, **options).min_sinr_db.mean() for form in (blurred, channels))
    assert abs(found - expected) < 0.1


@pytest.mark.parametrize("way", ["solve", "SolverLayer", "ConvexHullGDA"])
@pytest.mark.parametrize("power", [irs.PerStation([0, 1], 2, [0, 1, 1]), irs.Uplink([0, 1, 1])], ids=["cells", "up"])
def test_a_silent_user_and_a_bad_sample_harm_no_other(power, way):
    direct, bs_irs, irs_user = map(torch.tensor, reference.links(6, 12, 4))
    direct[1, 3] = torch.nan
    channels = irs.Channels(direct.requires_grad_(), bs_irs, irs_user, noise_power=0.1, user_antennas=2)
    solver = {
        "solve": lambda *given, **options: irs.solve(*given, levels=4, objective=RATE, effort="fast", **options),
        "SolverLayer": irs.SolverLayer(4, objective=RATE),
        "ConvexHullGDA": irs.ConvexHullGDA(4, 2, objective=RATE),
    }[way]
    with pytest.warns(RuntimeWarning, match="1 of 2"):
        best = solver(channels, power=power)
    assert best.status.tolist() == [0, irs.Status.NOT_FINITE]
    assert not best.precoder[..., :2].any() and best.rate[0].sum() > 3
    torch.testing.assert_close(best.rate[0], solver(channels[0], power=power).rate)
    if way != "solve":
        (gradient,) = torch.autograd.grad(best.rate.sum() + best.precoder.abs().square()[:, 2].sum(), direct)
        assert gradient.isfinite().all() and gradient[0].any() and not gradient[1].any()


@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), RATE], ids=["max-min", "sum rate"])
def test_the_history_has_each_iterates_best_objective(objective):
    channels = reference.draw(4, 12, 4, user_antennas=2, noise_power=0.1)
    options = {"levels": 4, "power": 1.0, "objective": objective, "history": True}
    searched = irs.solve(channels, effort="fast", **options)
    torch.testing.assert_close(searched.history[:, -1], objective.value(searched.sinr))
    layer = irs.ConvexHullGDA(4, 3, objective=objective)
    for stepped in (irs.solve(channels, method=layer, **options), layer(channels, power=1.0, history=True)):
        last = irs.solve(channels, levels=4, power=1.0, objective=objective, stuck=stepped.indices)
        assert stepped.history.shape == (2, 3)
        torch.testing.assert_close(stepped.history[:, -1], objective.value(last.sinr), rtol=1e-6, atol=0)
