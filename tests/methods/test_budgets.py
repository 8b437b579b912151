"""Limits for each antenna, station and user, and channels that are only estimated."""

import itertools

import networks
import numpy as np
import pytest
import reference
import scipy.optimize
import torch
from networks import CASES, VARIANCES, Limits, options_of, true_sinr

import irs_torch as irs

OBJECTIVES = {"max-min": irs.MaxMinSinr([1, 2, 1]), "sum rate": irs.WeightedSumRate([1, 2, 1])}


def at_fixed_phases(name, channels, objective=None):
    """At x = 1: H, the errors' covariance, and the SINRs of the kernels and of torch."""
    channel = reference.effective(channels, np.ones(channels.elements))
    covariance = networks.covariance_of(channels, VARIANCES) if name.endswith("uncertain") else None
    stuck = np.zeros(channels.elements, int)
    compiled = irs.solve(channels, levels=2, stuck=stuck, objective=objective, **options_of(name))
    noise = channels.noise_power
    budget = CASES[name].budget
    plain = irs.precode(channel, power=budget, noise_power=noise, objective=objective, error_covariance=covariance)
    answers = (compiled, plain)
    sinrs = [CASES[name].sinr(channel, one.precoder.resolve_conj(), covariance, noise.numpy()) for one in answers]
    for answer, sinr in zip(answers, sinrs, strict=True):
        np.testing.assert_allclose(answer.sinr, sinr, rtol=1e-6, atol=1e-20)
    return channel, covariance, sinrs


@pytest.mark.parametrize("noise", [10.0, 0.01])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("both_precoders")
def test_max_min_sinr_is_that_of_the_cone_program(name, noise):
    channel, covariance, sinrs = at_fixed_phases(name, reference.draw(batch=(), noise_power=noise))
    best = CASES[name].best_min_sinr(channel / np.sqrt(noise), None if covariance is None else covariance / noise)
    np.testing.assert_allclose([sinr.min() for sinr in sinrs], best, rtol=1e-5)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("both_precoders")
def test_both_twins_find_one_precoder_at_60_db(name, objective):
    chosen = OBJECTIVES[objective]
    _, _, sinrs = at_fixed_phases(name, reference.draw(batch=(4,), noise_power=1e-6), chosen)
    np.testing.assert_allclose(*(chosen.value(torch.from_numpy(sinr)) for sinr in sinrs), rtol=1e-4)


@pytest.mark.parametrize(
    "limits", [Limits([1, 2], [1, 1]), Limits([1, 2], [1, 1], [0, 0, 1, 1, 0]), Limits([1, 2, 1, 0.5, 3])]
)
def test_more_users_than_antennas(limits):
    channels = reference.draw(5, 12, 2, batch=(), noise_power=0.1)
    best = irs.solve(channels, levels=4, power=limits.budget)
    channel = reference.effective(channels, best.reflection) / np.sqrt(0.1)
    np.testing.assert_allclose(limits.sinr(channel, best.precoder).min(), limits.best_min_sinr(channel), rtol=1e-4)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("both_precoders")
def test_no_nearby_precoder_has_a_higher_sum_rate(name):
    """SLSQP, on the entries of W and under the limits themselves."""
    channels = reference.draw(batch=(), noise_power=0.1, seed=3)
    channel, covariance, sinrs = at_fixed_phases(name, channels, irs.WeightedSumRate())
    limits = CASES[name]
    allowed = np.ones((4, 3)) if limits.antennas is None else ~limits.forbidden(3)
    start = irs.precode(
        channel, power=limits.budget, noise_power=0.1, objective=irs.WeightedSumRate(), error_covariance=covariance
    ).precoder.resolve_conj()
    unlimited = Limits(np.full(len(limits.watts), np.inf), limits.antennas, limits.cells)

    def precoder(entries):
        return entries.view(complex).reshape(4, 3) * allowed

    found = scipy.optimize.minimize(
        lambda entries: -np.log2(1 + unlimited.sinr(channel, precoder(entries.copy()), covariance, 0.1)).sum(),
        np.ascontiguousarray(start).view(float).ravel() + 0.01 * np.random.default_rng(0).standard_normal(24),
        constraints={"type": "ineq", "fun": lambda entries: limits.watts - limits.spent(precoder(entries.copy()))},
        options={"ftol": 1e-10, "maxiter": 300},
    )
    np.testing.assert_allclose([np.log2(1 + sinr).sum() for sinr in sinrs], -found.fun, atol=1e-4)


@pytest.mark.parametrize("name", ["pairs", "uplink"])
def test_the_default_matches_an_enumeration(name):
    """One antenna for each user, or the uplink, leaves only the powers, which a fixed point balances."""
    channels = reference.draw(3, 11, 4, batch=(3,), noise_power=0.05)
    channel = reference.effective(channels, reference.all_settings(2, 11)[:, None]) / np.sqrt(0.05)
    watts = np.array(CASES[name].watts, float)
    if name == "uplink":
        expected = networks.best_uplink(channel, watts, 60).max(0)
    else:
        served = CASES[name].cells
        gain = abs(channel[..., served]) ** 2
        own = np.diagonal(gain, 0, -2, -1)
        # 1 / SINR is the largest Perron root of the interference, once the noise is charged to one of the limits.
        interference = gain / own[..., None] - np.eye(3)
        roots = [np.linalg.eigvals(interference + np.eye(3)[k] / own[..., None] / watts[served][k]) for k in range(3)]
        expected = (1 / abs(np.array(roots)).max((0, -1))).max(0)
    best = irs.solve(channels, levels=2, **options_of(name))
    np.testing.assert_allclose(best.sinr.amin(-1), expected, rtol=1e-4)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", CASES)
@pytest.mark.usefixtures("both_precoders")
def test_the_default_matches_an_enumeration_by_precode(name, objective):
    elements = 11 if objective == "max-min" else 6
    channels = reference.draw(3, elements, 4, batch=(), noise_power=0.05, seed=1)
    chosen = OBJECTIVES[objective]
    channel = reference.effective(channels, reference.all_settings(2, elements))
    covariance = networks.covariance_of(channels, VARIANCES) if name.endswith("uncertain") else None
    budget = CASES[name].budget
    every = irs.precode(channel, power=budget, noise_power=0.05, objective=chosen, error_covariance=covariance)
    best = irs.solve(channels, levels=2, objective=chosen, **options_of(name))
    torch.testing.assert_close(chosen.value(best.sinr), chosen.value(every.sinr).max(), rtol=1e-4, atol=0)


SURFACES = {
    "fast": {"levels": 4, "effort": "fast"},
    "thorough": {"levels": 2, "effort": "thorough", "groups": np.arange(12) // 3},
    "continuous": {"levels": None, "effort": "fast"},
    "a table": {"states": reference.table(3), "effort": "fast"},
    "groups of unlike elements": {"states": reference.table(12, 3), "groups": np.arange(12) // 2, "effort": "fast"},
    "stuck": {"levels": 4, "stuck": [1, 3] + [-1] * 10, "effort": "fast"},
    "shared": {"levels": 4, "shared_axis": 0, "effort": "fast"},
    "unrolled": {"levels": 4, "method": "unrolled"},
    "random": {"levels": 4, "method": "random"},
}


@pytest.mark.parametrize(
    ("name", "surface", "objective"),
    [
        (name, surface, list(OBJECTIVES)[(row + column) % 2])
        for (row, name), (column, surface) in itertools.product(enumerate(CASES), enumerate(SURFACES))
    ],
)
def test_every_figure_is_that_of_the_returned_setting(name, surface, objective):
    channels = reference.draw(noise_power=0.1)
    best = irs.solve(channels, objective=OBJECTIVES[objective], **SURFACES[surface], **options_of(name))
    assert type(best) is irs.Solution and not best.status.any()
    np.testing.assert_allclose(best.sinr, true_sinr(name, channels, best), rtol=1e-6, atol=1e-20)
    if not name.endswith("uncertain"):
        torch.testing.assert_close(best.sinr_on(channels), best.sinr)


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", ["antennas", "cells", "uplink", "uncertain"])
def test_cascaded_paths_of_full_rank_are_searched_as_well(name, objective):
    phi = reference.gaussian(np.random.default_rng(0), 4, 3, 15, 4) / 4
    channels = irs.CascadedChannels(phi, noise_power=0.1)
    options = {"levels": 2, "power": CASES[name].budget, "objective": OBJECTIVES[objective]}
    options |= {"error_variance": {"phi": 0.002}} if name == "uncertain" else {}
    best = irs.solve(channels, **options)
    covariance = np.full((3, 1, 1), 15 * 0.002) * np.eye(4) if name == "uncertain" else None
    channel = channels.effective(best.reflection).numpy()
    np.testing.assert_allclose(best.sinr, CASES[name].sinr(channel, best.precoder, covariance, 0.1), 1e-6, 1e-20)
    value = OBJECTIVES[objective].value
    for other in ({"method": "hull"}, {"effort": "fast"}):
        assert value(best.sinr).mean() >= value(irs.solve(channels, **options, **other).sinr).mean() * (1 - 1e-6)


@pytest.mark.parametrize("name", CASES)
def test_a_start_is_never_made_worse(name):
    channels = reference.draw(3, 24, batch=(4,), noise_power=0.01)
    good = irs.solve(channels, levels=4, **options_of(name))
    again = irs.solve(channels, levels=4, method=irs.ConvexHullGDA(4, 2), start=good.indices, **options_of(name))
    assert (again.min_sinr_db >= good.min_sinr_db - 1e-5).all()


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", ["cells", "uplink", "antennas, uncertain"])
def test_an_answer_does_not_depend_on_its_batch(name, objective):
    channels = reference.draw(3, 24, batch=(5,), noise_power=0.01)
    options = {"levels": 4, "effort": "fast", "objective": OBJECTIVES[objective], **options_of(name)}
    together, alone = irs.solve(channels, **options), irs.solve(channels[3], **options)
    assert together.indices[3].equal(alone.indices)
    torch.testing.assert_close(together.precoder[3], alone.precoder)


def through(way, channels, objective=None, **options):
    if way == "solve":
        return irs.solve(
            channels, objective=objective, effort="fast", **({} if "states" in options else {"levels": 4}), **options
        )
    if way == "SolverLayer":
        return irs.SolverLayer(4, objective=objective)(channels, **options)
    return irs.ConvexHullGDA(4, 5, objective=objective)(channels, **options)


WAYS = ["solve", "SolverLayer", "ConvexHullGDA"]


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "limits", [Limits([1, 0, 2, 0], [1] * 4), Limits([0, 1], [2, 2], [0, 1, 1]), Limits([1, 0, 2])]
)
def test_zero_watts_stay_silent(limits, way):
    channels = reference.draw()
    best = through(way, channels, irs.WeightedSumRate(), power=limits.budget)
    precoder = best.precoder.detach().resolve_conj()
    assert not limits.spent(precoder)[:, np.array(limits.watts) == 0].any()
    sinr = limits.sinr(reference.effective(channels, best.reflection.detach()), precoder)
    np.testing.assert_allclose(best.sinr.detach(), sinr, rtol=1e-6, atol=1e-20)
    assert (sinr.max(-1) > 0.5).all()


@pytest.mark.parametrize("way", WAYS)
def test_a_bad_sample_gets_a_status_and_harms_no_other(way):
    channels = reference.draw(batch=(4,))
    watts = torch.tensor([[1, 2], [0, 2], [torch.nan, 2], [1, 2]], requires_grad=True)
    variance = torch.tensor([0.01, 0.01, 0.01, torch.nan])[:, None, None].requires_grad_()
    with pytest.warns(RuntimeWarning, match="3 of 4"):
        best = through(way, channels, power=irs.PerStation(watts, 2, [0, 1, 1]), error_variance={"direct": variance})
    assert best.status.tolist() == [0, irs.Status.UNREACHABLE_USER, irs.Status.NOT_FINITE, irs.Status.NOT_FINITE]
    assert not best.precoder[1:].any()
    alone = through(
        way, channels[0], power=irs.PerStation(watts[0], 2, [0, 1, 1]), error_variance={"direct": variance[0]}
    )
    torch.testing.assert_close(best.sinr[0], alone.sinr)
    if way != "solve":
        for gradient in torch.autograd.grad(best.sinr.sum(), [watts, variance]):
            assert gradient[0].any() and gradient.isfinite().all() and not gradient[1:].any()


@pytest.mark.parametrize("power", [CASES["cells"].budget, irs.MeanPower(1.0)], ids=["cells", "mean"])
def test_the_layer_runs_on_another_device_and_on_no_samples(power):
    options = {"power": power, "error_variance": VARIANCES, "shared_axis": 0}
    assert irs.ConvexHullGDA(4, 1)(reference.draw().to("meta"), **options).sinr.device.type == "meta"
    assert irs.ConvexHullGDA(4, 1)(reference.draw(batch=(0,)), **options).sinr.shape == (0, 3)


def test_a_sweep_of_watts_adds_an_axis():
    channels = reference.draw()
    watts = torch.tensor([0.1, 1.0, 10.0])[:, None, None]
    swept = irs.solve(channels, levels=4, power=irs.PerAntenna(watts), effort="fast")
    assert swept.indices[2].equal(irs.solve(channels, levels=4, power=irs.PerAntenna(10.0), effort="fast").indices)


@pytest.mark.parametrize("states", [None, reference.table(4)], ids=["ideal", "lossy"])
@pytest.mark.parametrize("noise", [10.0, 1e-6])
@pytest.mark.parametrize("name", ["uncertain", "cells, uncertain"])
def test_the_guaranteed_rate_is_below_the_mean_rate_on_true_channels(name, noise, states):
    estimate = reference.draw(batch=(), noise_power=noise)
    surface = {"levels": 4} if states is None else {"states": states}
    best = irs.solve(estimate, **surface, **options_of(name))
    rng = np.random.default_rng(0)
    links = {name: getattr(estimate, name).numpy() for name in VARIANCES}
    errors = {name: np.sqrt(VARIANCES[name]) * reference.gaussian(rng, 20_000, *links[name].shape) for name in links}
    truth = irs.Channels(**{name: links[name] + errors[name] for name in links}, noise_power=noise)
    rates = np.log2(1 + best.sinr_on(truth).numpy())
    assert (best.rate.numpy() <= rates.mean(0) + 3 * rates.std(0) / np.sqrt(20_000)).all()
    # And the SINR is the one with all that the sampled errors let through as noise.
    error = reference.effective(truth, best.reflection) - reference.effective(estimate, best.reflection)
    through = (abs(error @ best.precoder.numpy()) ** 2).sum(-1).mean(0)
    sampled = reference.sinr(reference.effective(estimate, best.reflection), best.precoder, noise + through)
    np.testing.assert_allclose(best.sinr, sampled, rtol=0.03)


@pytest.mark.parametrize("way", [*WAYS, "precode"])
@pytest.mark.parametrize("ceiling", [10.0, 1e30])
@pytest.mark.usefixtures("both_precoders")
def test_the_least_power_is_the_one_at_which_the_cone_program_reaches_the_targets(way, ceiling):
    channels = reference.draw(batch=(), noise_power=0.1)
    covariance = networks.covariance_of(channels, VARIANCES)
    channel = reference.effective(channels, np.ones(12))
    options = {"power": ceiling, "objective": irs.MinPower(2.0)}
    if way == "precode":
        best = irs.precode(channel, noise_power=0.1, error_covariance=covariance, **options)
    else:
        best = through(way, channels, error_variance=VARIANCES, **options)
        channel = reference.effective(channels, best.reflection)
    spent = Limits([best.power.item()], [4])
    np.testing.assert_allclose(spent.sinr(channel, best.precoder.resolve_conj(), covariance, 0.1), 2, rtol=1e-6)
    np.testing.assert_allclose(spent.best_min_sinr(channel / np.sqrt(0.1), covariance / 0.1), 2, rtol=1e-5)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("surface", [{}, {"groups": np.arange(12) // 2}, {"states": reference.table(4)}])
def test_errors_put_a_target_out_of_reach_at_any_ceiling(way, surface):
    channels = reference.draw(batch=(), noise_power=0.1)
    options = {"error_variance": VARIANCES, "stuck": np.zeros(12, int), **surface}
    with pytest.warns(RuntimeWarning, match="INFEASIBLE"):
        missed = through(way, channels, irs.MinPower(1e4), power=1e30, **options)
    saturated = through(way, channels, power=1e9, **options)
    torch.testing.assert_close(missed.sinr, saturated.sinr, rtol=1e-4, atol=0)


def test_errors_of_zero_change_nothing():
    channels = reference.draw(3, 6)
    plain = irs.solve(channels, levels=2, power=1.0)
    for variance in ({}, {"irs_user": 0.0}):
        torch.testing.assert_close(irs.solve(channels, levels=2, power=1.0, error_variance=variance).sinr, plain.sinr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda: {"power": irs.PerStation(1, [2, 1])}, r"antennas=\[2, 1\] sum to 3, but the channel has M=4"),
        (lambda: {"power": irs.PerStation(1, 3)}, "antennas=3 at each station does not divide"),
        (lambda: {"power": irs.PerStation(1, [4, 0])}, "antennas must be at least 1"),
        (lambda: {"power": irs.PerStation(1, 2.0)}, "antennas must be an integer"),
        (lambda: {"power": irs.PerStation(1, 2, [0, 1, 2])}, "cells names station 2, but the stations are 0 to 1"),
        (lambda: {"power": irs.PerStation(1, 2, [0, -1, 1])}, "cells must be at least 0"),
        (lambda: {"power": irs.PerStation(1, 2, [0, 1])}, "each of the U=3 users"),
        (lambda: {"power": irs.PerStation([1, 1, 1], 2)}, r"watts of PerStation must have shape \[..., stations=2\]"),
        (lambda: {"power": irs.PerAntenna([1, -1, 1, 1])}, "watts of PerAntenna must not be negative"),
        (lambda: {"power": irs.PerAntenna(0)}, "watts of PerAntenna are all 0"),
        (lambda: {"power": irs.Uplink([1, 1])}, r"watts of Uplink must have shape \[..., U=3\]"),
        (lambda: {"power": irs.MeanPower(1)}, "MeanPower needs shared_axis"),
        (lambda: {"power": irs.MeanPower(-1), "shared_axis": 0}, "watts of MeanPower must be positive"),
        (lambda: {"power": irs.MeanPower([1, 2]), "shared_axis": 0}, "cannot vary along shared_axis"),
        (lambda: {"error_variance": {"phi": 1}}, "names the link 'phi', but Channels has"),
        (lambda: {"error_variance": {"direct": -1}}, r"error_variance\['direct'\] must not be negative"),
        (lambda: {"error_variance": {"direct": [1, 1, 1]}}, r"must broadcast to its link, \[..., 3, 4\]"),
        (lambda: {"error_variance": {"direct": np.ones((5, 1, 1))}}, r"error_variance\['direct'\] has \[5\]"),
        (lambda: {"error_variance": 0.1}, "error_variance must be a dictionary"),
        (lambda: {"power": irs.Uplink(1), "error_variance": {"direct": 1}}, "Uplink is not .* with error_variance"),
        (lambda: {"power": irs.PerAntenna(1), "objective": irs.MinPower(1)}, "PerAntenna is not .* with MinPower"),
    ],
)
@pytest.mark.parametrize("way", WAYS)
def test_bad_input_is_named(way, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        through(way, reference.draw(), **{"power": 1.0} | options())


@pytest.mark.usefixtures("both_precoders")
def test_what_does_not_carry_over_is_refused():
    with pytest.raises(ValueError, match="method 'paper' does not support Uplink"):
        irs.solve(reference.draw(), levels=4, power=irs.Uplink(1), method="paper")
    with pytest.raises(ValueError, match="not supported together with amplifier"):
        irs.solve(reference.draw(), levels=4, power=irs.PerAntenna(1), amplifier=irs.Amplifier(1, 0))
    with pytest.raises(ValueError, match="must be the same for all users"):
        irs.solve(reference.draw(noise_power=[1, 2, 1]), levels=4, power=irs.Uplink(1))
    with pytest.raises(ValueError, match="means nothing without one"):
        irs.precode(torch.ones(2, 1, 1), power=1, noise_power=1, shared_axis=0)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [(np.eye(2), "must have shape"), ([[[1, 1], [0, 1]]], "Hermitian"), ([[[1, 2], [2, 1]]], "semidefinite")],
)
@pytest.mark.usefixtures("both_precoders")
def test_a_covariance_is_checked(covariance, message):
    with pytest.raises(ValueError, match=message):
        irs.precode(torch.eye(2), power=1, noise_power=1, error_covariance=covariance)


@pytest.mark.parametrize("none", [1e12, 1e20, np.inf])
@pytest.mark.usefixtures("both_precoders")
def test_a_huge_limit_that_stands_for_none_is_refused_with_one_that_works(none):
    channels = irs.Channels(*reference.links(4, 32, 8, batch=(4,)), noise_power=10.0)

    def reached(watts):
        return irs.solve(channels, levels=4, power=irs.PerAntenna([watts] + [1.0] * 7)).min_sinr_db.mean()

    with pytest.raises(ValueError, match=r"watts of PerAntenna .* at most 1e\+08"):
        reached(none)
    with pytest.raises(ValueError, match="watts of Uplink"):
        irs.precode(channels.direct, power=irs.Uplink([none, 1, 1, 1]), noise_power=1e-3)
    assert reached(1e8) > reached(1e3) - 0.1


def test_tiny_limits_do_what_silence_does_or_are_refused():
    channels = irs.Channels(*reference.links(4, 32, 8, batch=(4,)), noise_power=1e-3)

    def rate(watts):
        best = irs.solve(channels, levels=4, power=irs.PerAntenna(watts), objective=irs.WeightedSumRate())
        return best.rate.mean().item()

    assert rate([1] * 5 + [1e-20] * 3) == pytest.approx(rate([1] * 5 + [0] * 3), abs=0.1)
    with pytest.raises(ValueError, match="For silence, give 0"):
        rate([1] * 2 + [1e-20] * 6)


def test_in_the_uplink_the_search_gains_on_the_descent_alone():
    """It loses if rounding hides which user is at its limit, since settings are then valued wrongly."""
    channels = irs.PaperScenario(blockage_db=30, users=9, elements=500, antennas=64).draw(4)
    searched, descended = (
        irs.solve(channels, levels=4, power=irs.Uplink(1 / 9), method=method) for method in ("auto", "hull")
    )
    assert searched.min_sinr_db.mean() > descended.min_sinr_db.mean()
