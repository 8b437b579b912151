"""The least power that meets SINR targets."""

import warnings

import numpy as np
import pytest
import reference
import torch
from reference import draw

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sinr_of(solution, channels):
    return reference.sinr(
        reference.effective(channels, solution.reflection), solution.precoder, channels.noise_power.numpy()
    )


@pytest.mark.parametrize(
    ("antennas", "targets"),
    [(4, [0.1, 0.1, 0.1]), (3, [0.3, 10, 100]), (3, [0.5, 1, 2, 1, 1]), (3, [2.9] * 4), (1, [0.2, 0.4]), (2, [7])],
)
@pytest.mark.usefixtures("both_precoders")
def test_at_fixed_phases_it_is_the_cone_programs(antennas, targets):
    channels = draw(len(targets), 6, antennas, batch=(), noise_power=np.linspace(1, 2, len(targets)))
    channel, options = reference.effective(channels, [1j] * 6), {"power": 1e9, "objective": irs.MinPower(targets)}
    expected = reference.least_power(channel / np.sqrt(channels.noise_power.numpy())[:, None], targets)
    found = irs.solve(channels, levels=4, stuck=[1] * 6, **options)
    np.testing.assert_allclose(sinr_of(found, channels), targets, rtol=1e-7)
    for answer in (found, irs.precode(channel, noise_power=channels.noise_power, **options)):
        assert answer.power.item() == pytest.approx(expected, rel=1e-4)


def test_with_several_antennas_it_is_the_cone_programs_under_its_combiners():
    channels, targets = draw(6, 8, 3, batch=(), user_antennas=2), [1, 4, 9]
    found = irs.solve(channels, levels=4, power=1e6, objective=irs.MinPower(targets))
    rows = reference.effective(channels, found.reflection).reshape(3, 2, 3)
    assert found.power.item() == pytest.approx(
        reference.least_power((found.combiner.numpy() @ rows)[:, 0], targets), 1e-4
    )
    np.testing.assert_allclose(found.rate, np.log2(1 + np.array(targets)))


@pytest.mark.parametrize("target", [0.1, 1e6])
@pytest.mark.parametrize("effort", ["fast", "balanced", "thorough"])
def test_it_is_near_the_best_of_all_settings_whatever_the_ceiling(effort, target):
    channels, options = draw(3, 14, 3, batch=(4,)), {"levels": 2, "objective": irs.MinPower(target)}
    best = irs.solve(channels, power=1e20, method="exhaustive", **options).power
    for ceiling in (2 * best, 1e30):
        found = irs.solve(channels, power=ceiling, effort=effort, **options)
        np.testing.assert_allclose(sinr_of(found, channels), target, rtol=1e-7)
        assert -1e-6 < (10 * (found.power / best).log10()).mean() < (0.3 if effort == "fast" else 0.01)
    balanced = irs.solve(channels, levels=2, power=best, method="exhaustive")  # the same question, asked the other way
    np.testing.assert_allclose(balanced.sinr, target, rtol=1e-6)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_a_ceiling_that_is_too_low_gives_the_nearest_miss(dtype):
    channels, targets = draw(3, 8, 3, batch=()).to(dtype), [2, 4, 8]
    options = {"levels": 2, "method": "exhaustive"}
    needed = irs.solve(channels, power=1e6, objective=irs.MinPower(targets), **options).power.item()
    ceilings = needed * np.array([0.1, 0.999, 1.001])
    with pytest.warns(RuntimeWarning, match="2 of 3 .* INFEASIBLE at 0, 1"):
        found = irs.solve(channels, power=ceilings, objective=irs.MinPower(targets), **options)
    assert found.status.tolist() == [irs.Status.INFEASIBLE] * 2 + [irs.Status.OK]
    np.testing.assert_allclose(found.power, [*ceilings[:2], needed], rtol=1e-5)
    nearest = irs.solve(channels, power=ceilings[:2], objective=irs.MaxMinSinr(targets), **options)
    np.testing.assert_allclose(found.sinr[:2], nearest.sinr, rtol=1e-5)
    np.testing.assert_allclose(found.sinr_on(channels), found.sinr, rtol=1e-5)


def test_targets_that_no_power_can_meet():
    """With M antennas, the sum of SINR / (1 + SINR) stays below M."""
    with pytest.warns(RuntimeWarning, match="INFEASIBLE"):
        found = irs.solve(draw(4, 12, 2), levels=4, power=1e5, objective=irs.MinPower([[1.01], [0.99]]))
    assert found.status.tolist() == [irs.Status.INFEASIBLE, irs.Status.OK]
    assert ((found.sinr[0] > 0.9999) & (found.sinr[0] < 1)).all()
    np.testing.assert_allclose(found.sinr[1], 0.99, rtol=1e-6)


@pytest.mark.parametrize("each", [1, 2])
@pytest.mark.usefixtures("both_precoders")
def test_a_target_of_zero_costs_nothing(each):
    channel = reference.gaussian(np.random.default_rng(0), 3 * each, 2)

    def power(rows, targets):
        return irs.precode(rows, power=1e4, noise_power=1, objective=irs.MinPower(targets), user_antennas=each).power

    assert power(channel, [3, 5, 0]).item() == pytest.approx(power(channel[: 2 * each], [3, 5]).item(), rel=1e-7)
    assert power(channel, 0) < 1e-12


@pytest.mark.parametrize(
    "options",
    [
        {"levels": None},
        {"states": [0.9, 0.6j, -0.8]},
        {"levels": 4, "groups": np.arange(20) // 2},
        {"levels": 4, "stuck": [3] * 5 + [-1] * 15},
        {"levels": 4, "method": "hull"},
        {"levels": 4, "method": "unrolled"},
    ],
)
def test_each_option_meets_the_targets_with_less_than_chance(options):
    channels, common = draw(3, 20, 3), {"power": 1e4, "objective": irs.MinPower([1, 3, 9])}
    found, chance = (irs.solve(channels, **common, **options | more) for more in ({}, {"method": "random"}))
    for solution in (found, chance):
        np.testing.assert_allclose(sinr_of(solution, channels), [[1, 3, 9]] * 2, rtol=1e-6)
    assert (found.power < chance.power / 1.5).all()


@pytest.mark.parametrize(
    ("targets", "options", "message"),
    [
        ([1, -1, 1], {}, "targets must be finite and not negative, got -1"),
        ([1, np.nan, 1], {}, "targets must be finite and not negative, got nan"),
        (np.inf, {}, "targets must be finite"),
        ([1, 1], {}, "targets must have shape .*U=3"),
        (1, {"shared_axis": 0}, "shared_axis is not supported together with MinPower"),
        (1, {"amplifier": irs.Amplifier(1, 1)}, "amplifier is not supported together with MinPower"),
        *(
            (1, {"method": method}, f"'{method}' does not support MinPower")
            for method in ("paper", "gda", "riemannian")
        ),
    ],
)
def test_what_is_refused(targets, options, message):
    with pytest.raises(ValueError, match=message):
        irs.solve(draw(), levels=4, power=1, objective=irs.MinPower(targets), **options)


CEILINGS = 10.0 ** np.array([8, 10, 12, 14, 20, 30, 100])


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(
    ("rows", "antennas", "each", "options"),
    [
        (4, 2, 1, {"effort": "fast"}),
        (4, 2, 1, {"method": "random"}),
        (6, 4, 1, {"groups": np.arange(12) // 2}),
        (12, 1, 1, {"method": "hull"}),
        (8, 2, 2, {"effort": "fast"}),
    ],
)
@pytest.mark.slow
def test_no_ceiling_passes_the_limit_of_interference_or_falls_back_from_it(rows, antennas, each, options, dtype):
    """Equal SINRs tend to M / (U - M) as the power grows."""
    channels = draw(rows, 12, antennas, batch=(), user_antennas=each).to(dtype)
    with pytest.warns(RuntimeWarning, match="7 of 7 .* INFEASIBLE"):
        found = irs.solve(channels, levels=4, power=CEILINGS, objective=irs.MinPower(10.0), **options)
    np.testing.assert_allclose(found.sinr, antennas / (rows // each - antennas), rtol=1e-4)
    np.testing.assert_allclose(found.sinr, found.sinr_on(channels), rtol=1e-5)
    np.testing.assert_allclose(found.power[:-1], CEILINGS[:-1], rtol=1e-5)


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize(("apart", "target"), [(1, 1e12), (1e-3, 10), (1e-4, 10), (0, 0.9), (0, 10)])
def test_the_status_is_that_of_the_returned_sinrs(apart, target, dtype):
    """Two of three users have nearly one channel. With the very same one, their SINRs cannot both reach 1."""
    direct, bs_irs, irs_user = reference.links(3, 4, 4, batch=())
    direct[1], irs_user[1] = direct[0] + apart * direct[1], irs_user[0]
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=1).to(dtype)
    with warnings.catch_warnings(action="ignore"):
        found = irs.solve(channels, levels=2, power=CEILINGS[3:], objective=irs.MinPower(target), stuck=[0] * 4)
    feasible = apart > 0 or target < 1
    assert (found.status == (irs.Status.OK if feasible else irs.Status.INFEASIBLE)).all()
    assert (sinr_of(found, channels).min(-1) > (target if feasible else 1) * (1 - 1e-5)).all()
    assert not feasible or found.power.max() < 1.01 * found.power.min()


@pytest.mark.usefixtures("both_precoders")
def test_at_the_limit_of_interference_the_miss_has_next_to_no_gradient():
    channel = torch.tensor(reference.gaussian(np.random.default_rng(0), 4, 2)).repeat(8, 1, 1).requires_grad_()
    objective = irs.MinPower(10.0)
    objective.loss(irs.precode(channel, power=[1, *CEILINGS], noise_power=1, objective=objective).sinr).sum().backward()
    assert channel.grad[1:].abs().max() < 1e-4 * channel.grad[0].abs().max()


@pytest.mark.parametrize("each", [1, 2])
@pytest.mark.usefixtures("both_precoders")
def test_a_user_without_a_channel_costs_the_ceiling(each):
    channel = torch.tensor(reference.gaussian(np.random.default_rng(0), 3, 2 * each, 3))
    channel[0], channel[1, each:] = 0, 0
    power = torch.tensor(100.0, dtype=torch.float64, requires_grad=True)
    found = irs.precode(channel, power=power, noise_power=1, objective=irs.MinPower(2.0), user_antennas=each)
    assert found.power.tolist()[:2] == pytest.approx([100, 100]) and found.power[2] < 50
    assert not found.sinr[:2].any() and not (channel[:2] @ found.precoder[:2])[:, :each, 0].any()
    assert torch.autograd.grad(found.power.sum(), power)[0].item() == pytest.approx(2)


@pytest.mark.usefixtures("both_precoders")
def test_the_cheapest_surface_is_not_the_one_that_is_off():
    paths = torch.tensor([1, 1j, -1, 0.5])

    def saving(x):
        return -irs.precode((x @ paths)[..., None, None], power=100, noise_power=1, objective=irs.MinPower(10)).power

    assert irs.maximize(saving, 4, states=[0, 1]).value.item() == pytest.approx(-10 / abs(1.5 + 1j) ** 2)


@pytest.mark.parametrize("ceiling", [100.0, 1e-3], ids=["met", "missed"])
def test_the_history_is_in_watts(ceiling):
    warnings.filterwarnings("ignore", ".*INFEASIBLE")
    channels = reference.draw(noise_power=0.1)
    options = {"power": ceiling, "objective": irs.MinPower(2.0), "history": True}
    searched = irs.solve(channels, levels=4, effort="fast", **options)
    torch.testing.assert_close(searched.history[:, -1], searched.power)
    assert (searched.history[:, :-1].amin(-1) >= searched.power * (1 - 1e-6)).all()
    stepped = irs.ConvexHullGDA(4, 3, objective=options.pop("objective"))(channels, **options)
    torch.testing.assert_close(stepped.history[:, -1], stepped.power)
