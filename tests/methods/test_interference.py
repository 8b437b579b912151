"""`solve` where only the surface can part the users, against nulling, enumeration and itself on easier terms."""

import functools
import itertools

import numpy as np
import pytest
import torch
from interference import network, nulled_sum_rate

import irs_torch as irs

RATE = irs.WeightedSumRate()


def sum_rate(channels, power, **options):
    return irs.solve(channels, power=power, objective=RATE, **options).rate.sum(-1)


@pytest.mark.parametrize("effort", ["fast", "balanced"])
@pytest.mark.parametrize(("pairs", "elements", "path_db"), [(2, 16, 35), (4, 48, 10), (5, 64, -10)])
def test_the_sum_rate_of_pairs_reaches_that_of_nulling(pairs, elements, path_db, effort):
    channels, limits = network(pairs, pairs, elements, path_db)
    assert sum_rate(channels, limits, levels=None, effort=effort).mean() > 0.98 * nulled_sum_rate(channels).mean()


@pytest.mark.parametrize("levels", [2, 4, None])
@pytest.mark.parametrize("sizes", [(3, 3, 96, 0), (2, 4, 64, 0), (2, 4, 64, 30), (2, 4, 64, -25)])
def test_the_sum_rate_is_not_below_that_of_the_fair_answer(sizes, levels):
    channels, limits = network(*sizes, draws=8)
    fair = irs.solve(channels, levels=levels, power=limits).rate.sum(-1)
    assert sum_rate(channels, limits, levels=levels).mean() > fair.mean()


def test_one_station_does_not_give_weak_users_up_early():
    """At about 6 dB each, nearly all users are worth serving, but only once the surface has been set for them."""
    channels, power = network(1, 8, 256, -25, draws=8)
    fair = irs.solve(channels, levels=None, power=power).rate.sum(-1)
    assert sum_rate(channels, power, levels=None).mean() > fair.mean()


def test_finer_phases_give_a_higher_sum_rate():
    channels, limits = network(3, 3, 48, 10)
    rates = [sum_rate(channels, limits, levels=levels).mean() for levels in (2, 3, 4, 8, 16, 64, None)]
    assert all(finer > 0.995 * coarser for coarser, finer in itertools.pairwise(rates))


def test_it_chooses_the_users_whom_it_can_part():
    """Two stations of two antennas can serve at most four of their six users."""
    channels, limits = network(2, 6, 64, 10, antennas=4)
    four = [0, 1, 3, 4]
    chosen = irs.Channels(channels.direct[:, four], channels.bs_irs, channels.irs_user[:, four], noise_power=1.0)
    fair = irs.solve(chosen, levels=None, power=irs.PerStation(1.0, 2, [0, 0, 1, 1])).rate.sum(-1)
    assert sum_rate(channels, limits, levels=None).mean() > 0.99 * fair.mean()


@pytest.mark.parametrize(("draws", "users", "elements", "shared_axis"), [(2, 2, 64, 0), (1, 18, 1024, None)])
def test_several_entries_and_many_streams_are_served_too(draws, users, elements, shared_axis):
    channels, limits = network(2, users, elements, 0, draws=draws)
    best = irs.solve(channels, levels=None, power=limits, objective=RATE, shared_axis=shared_axis, effort="fast")
    assert (best.rate > 3).all()


def best_of_two_pairs(direct, paths, vertices):
    """The highest min SINR over all settings. One of the two stations sends its whole watt."""
    half = paths.shape[-1] // 2
    settings = np.array(list(itertools.product(vertices, repeat=half)))
    first = direct + np.einsum("umn,sn->sum", paths[..., :half], settings)
    second = np.einsum("umn,sn->sum", paths[..., half:], settings)
    best = 0.0
    for some in np.array_split(first, 64):
        gain = abs(some[:, None] + second) ** 2
        balanced = []
        for full, other in [(0, 1), (1, 0)]:
            # The power p of the other station solves own / (heard p + 1) = others p / (leaked + 1).
            own, heard = gain[..., full, full], gain[..., full, other]
            ratio = gain[..., other, other] / (gain[..., other, full] + 1)
            power = np.minimum(2 * own / (ratio + np.sqrt(ratio**2 + 4 * ratio * heard * own)), 1)
            balanced.append(np.minimum(own / (heard * power + 1), ratio * power))
        best = max(best, np.maximum(*balanced).max())
    return best


@pytest.mark.parametrize(("levels", "elements"), [(2, 22), (4, 10)])
def test_the_worst_sinr_of_two_pairs_is_near_the_best_of_all_settings(levels, elements):
    channels, limits = network(2, 2, elements, 5, draws=6)
    paths = np.einsum("bun,bnm->bumn", channels.irs_user.numpy(), channels.bs_irs.numpy())
    vertices = irs.Polygon(levels).vertices.numpy()
    best = [best_of_two_pairs(*draw, vertices) for draw in zip(channels.direct.numpy(), paths, strict=True)]
    short = 10 * np.log10(best) - irs.solve(channels, levels=levels, power=limits).min_sinr_db.numpy()
    assert short.min() > -1e-3 and np.median(short) < 1e-3 and short.mean() < 0.25


def test_more_power_never_makes_cells_worse():
    """The setting for a moderate power is one that the solver could have chosen at a high one."""
    channels, _ = network(2, 4, 64, 0, draws=8)
    moderate, high = (irs.PerStation(watts, 2, [0, 0, 1, 1]) for watts in (1.0, 1e4))
    setting = irs.solve(channels, levels=4, power=moderate).reflection
    reused = 10 * irs.precode(channels.effective(setting), power=high, noise_power=1.0).sinr.amin(-1).log10()
    assert irs.solve(channels, levels=4, power=high).min_sinr_db.mean() > reused.mean()


FORMS = {
    "cascaded": lambda channels: (
        irs.CascadedChannels(channels.cascaded().phi.clone(), noise_power=1.0),
        {"levels": 4},
    ),
    "a table": lambda channels: (channels, {"states": [1, 1j, -1, -1j]}),
    "errors": lambda channels: (channels, {"levels": 4, "error_variance": {"direct": 1e-6}}),
    "one stuck": lambda channels: (channels, {"levels": 4, "stuck": [1] + [-1] * 95}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_problem_gets_its_nulls(form):
    """Without moves of many elements, each is over 2 dB short."""
    channels, limits = network(4, 4, 96, 0, draws=8)
    posed, options = FORMS[form](channels)
    plain = irs.solve(channels, levels=4, power=limits).min_sinr_db.mean()
    assert irs.solve(posed, power=limits, **options).min_sinr_db.mean() > plain - 0.5


@pytest.mark.parametrize("objective", [None, RATE])
def test_an_answer_does_not_depend_on_its_neighbours(objective):
    channels, limits = network(3, 3, 40, 10, draws=5)
    solve = functools.partial(irs.solve, levels=8, power=limits, objective=objective)
    channels.irs_user[1, 0, 0] = torch.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 1"):
        together = solve(channels)
    for draw in (4, 2, 0):
        assert solve(channels[draw]).indices.equal(together.indices[draw])


def test_a_silent_station_and_a_user_without_a_channel_leave_the_others_their_nulls():
    channels, _ = network(4, 4, 48, 10)
    channels.direct[:, 3] = 0
    channels.irs_user[:, 3] = 0
    two = irs.Channels(channels.direct[:, :2, :2], channels.bs_irs[..., :2], channels.irs_user[:, :2], noise_power=1.0)
    reached = sum_rate(channels, irs.PerStation([1.0, 1.0, 0.0, 1.0], 1, [0, 1, 2, 3]), levels=None)
    assert reached.mean() > 0.99 * nulled_sum_rate(two).mean()


def test_the_joint_steps_settle_for_sending_users_with_two_antennas():
    """Users who have a second antenna could leave it unused."""
    two = irs.PaperScenario(users=4, user_antennas=2, elements=100, antennas=8, blockage_db=30).draw(4)
    one = irs.Channels(two.direct[:, ::2], two.bs_irs, two.irs_user[:, ::2], noise_power=two.noise_power[..., :1])
    solve = functools.partial(irs.solve, levels=4, power=irs.Uplink(2.5))
    assert (solve(two, method="hull").min_sinr_db > solve(one).min_sinr_db).all()
