"""Users with several antennas."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import reference
import scipy.optimize
import torch
from reference import assert_streams_truthful, draw
from saved import STORED

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
RATE = irs.WeightedSumRate()
OBJECTIVES = pytest.mark.parametrize(
    "objective", [irs.WeightedSumRate([1, 2]), irs.MaxMinSinr([1, 2]), irs.MinPower([1, 2])], ids=lambda one: one.name
)
TABLE = np.array([0.9, 0.6j, -0.8 + 0.1j])


def worth(solution, objective):
    return -solution.power if isinstance(objective, irs.MinPower) else objective.value(solution.sinr)


@pytest.mark.parametrize("power", [0.1, 3, 1e6])
@pytest.mark.parametrize(("rows", "antennas"), [(2, 5), (4, 4), (5, 2), (17, 17)])
def test_one_user_gets_the_capacity(rows, antennas, power):
    channels = draw(rows, 6, antennas, user_antennas=rows)
    found = irs.solve(channels, levels=4, power=power, objective=RATE, stuck=[1] * 6)
    expected = [reference.water_filling(one) for one in reference.effective(channels, [1j] * 6) * np.sqrt(power)]
    np.testing.assert_allclose(found.sinr, expected, rtol=1e-7, atol=1e-9)
    np.testing.assert_allclose(found.rate[:, 0], np.log2(1 + np.array(expected)).sum(-1), rtol=1e-9)


@pytest.mark.usefixtures("both_precoders")
def test_one_stream_takes_the_largest_singular_value():
    channel = reference.gaussian(np.random.default_rng(0), 3, 4, 3)
    for options in ({}, {"objective": RATE, "streams": 1}):
        found = irs.precode(channel, power=2, noise_power=0.5, user_antennas=4, **options)
        np.testing.assert_allclose(found.sinr[:, 0], 4 * np.linalg.norm(channel, 2, (1, 2)) ** 2)


@pytest.mark.parametrize("scale", [0.3, 3, 30])
@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.usefixtures("both_precoders")
def test_no_general_optimizer_finds_a_better_precoder(scale, antennas):
    channel, weights = scale * reference.gaussian(np.random.default_rng(1), 4, antennas), np.array([1, 1.5])

    def loss(parts):
        return -weights @ reference.mimo_rates(channel, parts.view(complex).reshape(-1, 4) / np.linalg.norm(parts), 2)

    starts = np.random.default_rng(0).standard_normal((2, 8 * antennas))
    best = -min(scipy.optimize.minimize(loss, start, options={"maxiter": 100}).fun for start in starts)
    found = irs.precode(channel, power=1, noise_power=1, user_antennas=2, objective=irs.WeightedSumRate(weights))
    assert weights @ reference.mimo_rates(channel, found.precoder.numpy(), 2) > best - 1e-6


@pytest.mark.usefixtures("both_precoders")
def test_no_combiners_on_a_grid_give_a_better_worst_sinr():
    channel = 2 * reference.gaussian(np.random.default_rng(2), 4, 2)
    angles = itertools.product(np.linspace(0, np.pi / 2, 7), np.linspace(0, 2 * np.pi, 10, endpoint=False))
    grid = np.array([[np.cos(tilt), np.sin(tilt) * np.exp(1j * phase)] for tilt, phase in angles])
    best = reference.balanced_sinr(np.array(list(itertools.product(grid @ channel[:2], grid @ channel[2:]))), 40).max()
    assert best <= irs.precode(channel, power=1, noise_power=1, user_antennas=2).sinr.min() < 1.1 * best


@pytest.mark.parametrize("power", [0.1, 1e6])
@pytest.mark.parametrize(("users", "each", "antennas"), [(2, 2, 8), (3, 3, 3), (5, 2, 3), (2, 3, 1), (9, 2, 20)])
def test_answers_are_true_far_from_our_scenario(users, each, antennas, power):
    noise = np.linspace(1, 3, users)[None]
    channels = draw(users * each, 9, antennas, noise_power=noise, user_antennas=each)
    for objective, streams in [(RATE, min(each, antennas)), (None, 1)]:
        found = irs.solve(channels, levels=4, power=power, objective=objective, effort="fast")
        assert found.combiner.shape == (2, users, streams, each) and found.sinr.shape == (2, users * streams)
        assert_streams_truthful(found, channels)
        np.testing.assert_allclose(found.power, power)
        np.testing.assert_allclose(found.sinr_on(channels), found.sinr, rtol=1e-6, atol=1e-12)


@OBJECTIVES
@pytest.mark.parametrize(
    "options",
    [
        {"levels": 2, "effort": "thorough"},
        {"levels": None},
        {"states": TABLE},
        {"states": TABLE * np.linspace(0.5, 1, 20)[:, None], "groups": np.arange(20) // 2},
        {"levels": 4, "groups": np.arange(20) // 2},
        {"levels": 4, "stuck": [3] * 5 + [-1] * 15},
        {"levels": 4, "method": "hull"},
        {"levels": 4, "method": "unrolled"},
        {"levels": 4, "method": irs.ConvexHullGDA(4, 30)},
    ],
)
def test_each_option_gives_a_true_answer_that_beats_chance(objective, options):
    channels, common = draw(4, 20, 3, user_antennas=2), {"power": 10, "objective": objective}
    found = irs.solve(channels, **common, **options)
    chance = irs.solve(channels, **common, **options | {"method": "random", "effort": "balanced"})
    for solution in (found, chance):
        assert_streams_truthful(solution, channels)
        assert "groups" not in options or solution.indices[:, ::2].equal(solution.indices[:, 1::2])
        assert "stuck" not in options or (solution.indices[:, :5] == 3).all()
    assert (worth(found, objective) > worth(chance, objective)).all()


@OBJECTIVES
@pytest.mark.usefixtures("both_precoders")
def test_the_search_finds_the_best_of_all_settings(objective):
    channels, options = draw(4, 7, 3, user_antennas=2), {"power": 10, "objective": objective}
    every = channels.effective(torch.tensor(list(itertools.product([1.0, -1.0], repeat=7)))[:, None])
    with torch.no_grad():
        best = worth(irs.precode(every, noise_power=1, user_antennas=2, **options), objective).amax(0)
    unfactored = irs.CascadedChannels(
        channels.cascaded().phi * (1 + 1e-5 * torch.rand(4, 8, 3)), noise_power=1, user_antennas=2
    )
    for form, method in [(channels, "auto"), (unfactored, "auto"), (channels, "exhaustive")]:
        np.testing.assert_allclose(
            worth(irs.solve(form, levels=2, method=method, **options), objective), best, rtol=1e-3
        )


@OBJECTIVES
def test_a_start_is_not_lost(objective):
    channels, options = draw(4, 30, 3, user_antennas=2), {"levels": 4, "power": 10, "objective": objective}
    good = irs.solve(channels, **options)
    again = irs.solve(channels, method=irs.ConvexHullGDA(4, 1), start=good.indices, **options)
    assert (worth(again, objective) >= worth(good, objective) - 1e-9).all()


@pytest.mark.parametrize("objective", [RATE, irs.MaxMinSinr()])
@pytest.mark.usefixtures("both_precoders")
def test_a_shared_axis_reaches_the_best_of_all_settings(objective):
    channels, options = draw(4, 6, 3, batch=(3,), user_antennas=2), {"power": 5, "objective": objective}

    def mean_rate(answer):
        return (answer.rate.sum(-1) if objective is RATE else answer.rate.amin(-1)).mean(-1)

    every = channels.effective(torch.tensor(list(itertools.product([1.0, -1.0], repeat=6)))[:, None])
    found = irs.solve(channels, levels=2, shared_axis=0, **options)
    assert_streams_truthful(found, channels)
    assert (found.indices == found.indices[0]).all()
    best = mean_rate(irs.precode(every, noise_power=1, user_antennas=2, **options)).max()
    assert mean_rate(found).item() == pytest.approx(best.item())


@OBJECTIVES
def test_a_low_rank_gives_true_answers(objective):
    direct, bs_irs, irs_user = reference.links(4, 24, 40)
    channels = irs.Channels(direct, bs_irs[..., :3] @ bs_irs[:, :3], irs_user, noise_power=1, user_antennas=2)
    assert_streams_truthful(irs.solve(channels, levels=4, power=1, objective=objective), channels)


@pytest.mark.parametrize("objective", [RATE, irs.MaxMinSinr()])
@pytest.mark.usefixtures("both_precoders")
def test_a_dead_antenna_is_no_antenna(objective):
    channel = reference.gaussian(np.random.default_rng(0), 3, 4)
    padded = np.stack([0 * channel, channel], 1).reshape(6, 4)
    found = irs.precode(padded, power=9, noise_power=1, objective=objective, user_antennas=2)
    np.testing.assert_allclose(found.rate, irs.precode(channel, power=9, noise_power=1, objective=objective).rate, 1e-6)


@OBJECTIVES
@pytest.mark.usefixtures("both_precoders")
def test_a_bad_sample_harms_no_other(objective):
    direct, bs_irs, irs_user = reference.links(4, 12, 3, batch=(4,))
    direct[0, 3, 0], direct[2], irs_user[2] = np.nan, 0, 0
    links = [torch.tensor(link, requires_grad=True) for link in (direct, bs_irs, irs_user)]
    channels, layer = irs.Channels(*links, noise_power=1, user_antennas=2), irs.SolverLayer(4, objective=objective)
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 0; UNREACHABLE_USER at 2"):
        found = layer(channels, power=10)
    assert found.precoder[1::2].equal(layer(channels[1::2], power=10).precoder)
    assert not found.rate[::2].any() and not found.sinr_on(channels)[::2].any()
    (found.rate.sum() + found.power.sum()).backward()
    assert links[0].grad.isfinite().all() and links[0].grad[1::2].any() and not links[0].grad[::2].any()
    alone = irs.precode(direct, power=10, noise_power=1, objective=objective, user_antennas=2)
    assert alone.rate[0].isnan().all() and alone.rate[1].isfinite().all()


@pytest.mark.parametrize("power", [0.3, 1e3])
@pytest.mark.parametrize(
    ("kind", "each", "antennas"),
    [
        (irs.WeightedSumRate, 2, 4),
        (irs.WeightedSumRate, 3, 3),
        (irs.MaxMinSinr, 2, 2),
        (irs.MinPower, 2, 2),
        (irs.MinPower, 1, 3),
    ],
)
def test_gradients_match_differences_with_the_phases_held(kind, each, antennas, power):
    links, rng = reference.links(2 * each, 8, antennas, batch=()), np.random.default_rng(3)
    directions = [torch.tensor(reference.gaussian(rng, *link.shape)) for link in links]

    def figures(shift):
        moved = [torch.tensor(link) + step * along for link, step, along in zip(links, shift, directions, strict=False)]
        channels = irs.Channels(*moved, noise_power=1 + shift[3:5], user_antennas=each)
        layer = irs.SolverLayer(4, stuck=np.arange(8) % 4)
        found = layer(channels, power=power * (1 + shift[5]), objective=kind(2 + shift[6:]))
        first = found.combiner[0, 0] * found.sinr[0].tanh()  # that of a stream without power means nothing
        return torch.cat([found.rate, found.power[None].log(), first.real, first.imag, found.sinr_on(channels).log1p()])

    with (
        pytest.warns(RuntimeWarning, match="INFEASIBLE") if kind is irs.MinPower and power < 1 else torch.enable_grad()
    ):
        torch.autograd.gradcheck(
            figures, torch.zeros(8, dtype=torch.float64, requires_grad=True), eps=3e-5, atol=1e-5, rtol=1e-4
        )


@OBJECTIVES
@pytest.mark.slow
def test_the_layer_maps_and_compiles(objective):
    channels = draw(4, 10, 3, batch=(3,), user_antennas=2)
    layer = irs.SolverLayer(4, objective=objective, smoothing=0.5)

    def score(channels):
        found = layer(channels, power=10.0)
        return (found.rate[..., 0] - found.power).sum()

    whole, each = torch.func.grad(score)(channels), torch.vmap(torch.func.grad(score))(channels)
    assert each.user_antennas == 2 and whole.irs_user.any()
    torch.testing.assert_close(each.irs_user, whole.irs_user)
    torch.testing.assert_close(torch.compile(score, fullgraph=True, backend="eager")(channels), score(channels))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("power", [1e-6, 0.1, 1e3])
@pytest.mark.usefixtures("both_precoders")
def test_streams_without_a_channel_leave_the_gradient_alone(power, dtype):
    """Under one line of sight, the strongest user is served alone, with the rate log2(1 + P ||H_u||^2)."""
    rng = np.random.default_rng(0)
    channel = torch.tensor(reference.gaussian(rng, 8, 6, 1) @ reference.gaussian(rng, 8, 1, 4)).to(dtype)
    found = irs.precode(channel.requires_grad_(), power=power, noise_power=1, objective=RATE, user_antennas=2)
    rate = (power * channel.abs().square().view(8, 3, -1).sum(-1).amax(-1)).log1p() / np.log(2)
    gradients = [torch.autograd.grad(one.sum(), channel)[0] for one in (found.rate.sum(-1) + found.power / 1e3, rate)]
    torch.testing.assert_close(*gradients, rtol=0, atol=1e-4 * gradients[1].abs().max().item())


@pytest.mark.slow
@pytest.mark.usefixtures("both_precoders")
def test_precode_is_the_precoder_of_solve_and_a_score():
    channels, options = draw(4, 8, 4, user_antennas=2).to(torch.complex64), {"power": 10, "objective": RATE}
    best = irs.solve(channels, levels=2, **options)

    def precoding(x):
        return irs.precode(channels.effective(x), noise_power=1, user_antennas=2, **options)

    for name in ("precoder", "combiner", "sinr", "rate", "power"):
        torch.testing.assert_close(getattr(precoding(best.reflection), name), getattr(best, name), atol=1e-4, rtol=1e-4)
    found = irs.maximize(lambda x: precoding(x).rate.sum(-1), (2, 8), levels=2, effort="fast")
    torch.testing.assert_close(found.value, best.rate.sum(-1), check_dtype=False, atol=1e-4, rtol=0)


def test_sinr_on_keeps_the_combiner():
    channels, truth = (draw(4, 8, 3, user_antennas=2, seed=seed, noise_power=[[1, 2]]) for seed in (0, 1))
    found = irs.solve(channels, levels=4, power=10, objective=RATE)
    streams = (found.combiner.numpy() @ reference.effective(truth, found.reflection).reshape(2, 2, 2, 3)).reshape(
        2, 4, 3
    )
    np.testing.assert_allclose(found.sinr_on(truth), reference.sinr(streams, found.precoder, np.array([1, 1, 2, 2])))
    with pytest.raises(ValueError, match="user_antennas=2, got 1"):
        found.sinr_on(draw(4, 8, 3))


def test_channels_keep_their_antennas():
    channels = draw(6, 8, 3, user_antennas=3)
    (batch,) = torch.utils.data.DataLoader(channels, batch_size=2)
    for other in (
        channels[0],
        channels.cascaded(),
        channels.to(torch.complex64),
        batch,
        replace(channels, noise_power=2),
    ):
        assert (other.users, other.user_antennas, other.noise_power.shape[-1]) == (2, 3, 2)


@pytest.mark.usefixtures("both_precoders")
def test_one_antenna_has_the_new_figures_too():
    channels = draw()
    found, alone = irs.solve(channels, levels=4, power=2), irs.precode(channels.direct, power=2, noise_power=1)
    _precoder, _sinr, _rate, _combiner = alone
    for answer in (found, alone, irs.ConvexHullGDA(4, 2)(channels, power=2)):
        assert answer.combiner.equal(torch.ones(2, 3, 1, 1) + 0j)
        np.testing.assert_allclose(answer.rate, np.log2(1 + answer.sinr.numpy()))
        np.testing.assert_allclose(answer.power, 2)


def test_what_was_pickled_before_there_were_combiners():
    """Release 63a57d3 wrote it: `draw()`, and its solution for 4 levels and 2 W."""
    channels, solution = torch.load(STORED / "pickled-63a57d3.pt", weights_only=False)
    assert channels.user_antennas == 1
    assert_streams_truthful(solution, channels)
    torch.testing.assert_close(solution.sinr_on(channels), solution.sinr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"streams": 3, "objective": RATE}, "streams=3 is more than a user's antennas"),
        ({"streams": 0}, "streams must be at least 1"),
        ({"streams": 1.0}, "streams must be an integer"),
        ({"streams": 2}, "MaxMinSinr gives each user one stream"),
        ({"objective": irs.WeightedSumRate([1] * 4)}, "weights must have shape .*U=2"),
        ({"amplifier": irs.Amplifier(1, 1)}, "amplifier is not supported together with user_antennas"),
        *(
            ({"method": method}, f"'{method}' does not support user_antennas")
            for method in ("paper", "gda", "riemannian")
        ),
        ({"method": irs.ConvexHullGDA.paper(4)}, "does not support user_antennas"),
    ],
)
def test_what_solve_refuses(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        irs.solve(draw(4, user_antennas=2), levels=4, power=1, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draw(5, user_antennas=2), "irs_user has 5 rows, which do not divide by user_antennas=2"),
        (lambda: irs.CascadedChannels(np.ones((5, 3, 2)), noise_power=1, user_antennas=2), "phi has 5 rows"),
        (lambda: irs.precode(np.ones((5, 2)), power=1, noise_power=1, user_antennas=2), "channel has 5 rows"),
        (lambda: draw(4, user_antennas=0), "user_antennas must be at least 1"),
        (lambda: draw(4, user_antennas=2, noise_power=[1] * 4), "noise_power must have shape .*U=2"),
        (lambda: irs.solve(draw(), levels=2, power=1, streams=2, objective=RATE), "user_antennas=1"),
        (lambda: irs.ConvexHullGDA.paper(4)(draw(4, user_antennas=2), power=1), "does not support user_antennas"),
        (lambda: irs.exact_penalty(draw(4, user_antennas=2), np.ones((4, 2)), levels=2), "not support user_antennas"),
    ],
)
def test_what_else_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
