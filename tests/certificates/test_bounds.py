"""The bound against trying every setting."""

import itertools
import math

import enumerated
import numpy as np
import pytest
import reference
import torch

import irs_torch as irs
from irs_torch._certificates import proof, quadratic, relaxation
from irs_torch._certificates.choices import Arc, States


def from_a_poor_setting(channels, **options):
    options = {"power": 1.0} | options
    return irs.certify(channels, irs.solve(channels, method="random", **options), **options)


@pytest.mark.parametrize("surface", enumerated.SURFACES)
@pytest.mark.parametrize("propagation", enumerated.PROPAGATIONS)
def test_no_setting_is_above_the_bound(surface, propagation):
    seed = 100 * enumerated.SURFACES.index(surface) + 10 * enumerated.PROPAGATIONS.index(propagation)
    sizes = np.random.default_rng(seed).permutation([(1, 3), (2, 2), (3, 4), (4, 2), (5, 1)])
    gaps = []
    for at, (snr_db, size) in enumerate(zip([-10, 5, 20, 40, 60], sizes, strict=True)):
        tiny = enumerated.tiny(
            seed + at, surface, propagation, snr_db, *size, weighted=(seed // 10 + at) % 3 == 0, bits=6
        )
        gaps.append(from_a_poor_setting(tiny.channels, **tiny.options).bound_db.item() - tiny.optimum_db()[0])
    assert min(gaps) >= 0 and np.median(gaps) < 2.5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_no_setting_needs_less_power_than_the_bound(seed):
    """The targets are the best that one watt can give, so that is the least power. So tiny a surface has wide gaps."""
    tiny = enumerated.tiny(seed, enumerated.SURFACES[seed], "strong beam", 10 * seed - 10, 3, 4, weighted=True, bits=6)
    options = tiny.options | {"objective": irs.MinPower(tiny.weights * 10 ** (tiny.optimum_db()[0] / 10))}
    assert -9 < from_a_poor_setting(tiny.channels, power=1e4, **options).bound_db <= 0


@pytest.mark.parametrize("users", [1, 2, 4])
def test_continuous_phases_are_bounded_above_a_fine_grid(users):
    channels = reference.draw(users, 2, 3, batch=(), noise_power=0.1)
    channel = reference.effective(channels, reference.all_settings(48, 2)) / math.sqrt(0.1)
    best = 10 * math.log10(enumerated.best_ratio(channel, np.ones(users))[0].max())
    assert 0 <= from_a_poor_setting(channels, levels=None).bound_db - best < 2


def test_paths_that_do_not_factor():
    phi = reference.gaussian(np.random.default_rng(0), 3, 8, 4)
    channel = np.einsum("sn,unm->sum", np.insert(reference.all_settings(2, 7), 0, 1, axis=1), phi)
    best = 10 * math.log10(enumerated.best_ratio(channel, np.ones(3))[0].max())
    assert 0 <= from_a_poor_setting(irs.CascadedChannels(phi, noise_power=1.0), levels=2).bound_db - best < 2


@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_targets_that_too_many_users_ask_for_need_infinite_power():
    objective = irs.MinPower([[1.4] * 5, [1.6] * 5])
    proof = from_a_poor_setting(reference.draw(5, 12, 3), levels=2, power=1e9, objective=objective)
    assert proof.status.tolist() == [0, irs.Status.INFEASIBLE]
    assert proof.bound_db[0] < 10 * proof.solution.power[0].log10() and proof.bound_db[1] == math.inf


def test_more_users_than_antennas_saturate():
    channels = reference.draw(5, 40, 3, noise_power=1e-6)
    np.testing.assert_allclose(from_a_poor_setting(channels, levels=2).bound_db, 10 * math.log10(3 / 2), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "allowed"),
    [
        ({"levels": 4}, 1.8),
        ({"levels": None}, 1.4),
        ({"levels": 4, "objective": irs.MaxMinSinr([0.001, 1, 1, 1]), "power": 100.0}, 2.2),
        ({"levels": 4, "objective": irs.MinPower([0, 10, 10, 10]), "power": 1e6}, 2.2),
        ({"states": irs.states_from_db([-2.4, -2.7], [-82, 27]), "groups": irs.planar_groups(10, 10, (2, 2))}, 1.8),
    ],
    ids=["levels", "continuous", "a tiny weight", "a target of 0", "a board"],
)
def test_it_is_near_the_default_answer_under_a_line_of_sight_whatever_the_given_setting(options, allowed):
    channels = irs.PaperScenario(users=4, elements=100, antennas=8, blockage_db=30).draw(3)
    options = {"power": 1.0} | options
    good = irs.certify(channels, irs.solve(channels, **options), **options)
    assert good.gap_db.min() > 0 and good.gap_db.mean() < allowed
    assert (from_a_poor_setting(channels, **options).bound_db - good.bound_db).abs().max() < 0.1


def test_one_user_gets_the_value_of_the_semidefinite_program():
    import cvxpy

    channels = reference.draw(1, 10, 4, batch=())
    phi = channels.cascaded().phi[0].numpy()
    lifted = cvxpy.Variable((11, 11), PSD=True)
    program = cvxpy.Problem(cvxpy.Maximize(cvxpy.trace((phi @ phi.conj().T).real @ lifted)), [cvxpy.diag(lifted) == 1])
    assert (
        0 < from_a_poor_setting(channels, levels=2).bound_db - 10 * math.log10(program.solve("CLARABEL")) + 1e-6 < 0.02
    )


def failing(*_):
    raise np.linalg.LinAlgError


@pytest.mark.parametrize(
    ("module", "name", "fault"),
    [
        (relaxation, "ascended", lambda function, point, calls: point),
        (relaxation, "ascended", lambda function, point, calls: point * np.nan),
        (relaxation, "ascended", failing),
        (quadratic, "_ritz_pairs", lambda gram, vector: (np.zeros(1), np.zeros(1))),
        (proof, "MOST_RANK", 1),
    ],
    ids=["stands still", "is NaN", "raises", "no eigenvalues", "rank one"],
)
def test_an_ascent_that_fails_only_loosens_the_bound(module, name, fault, monkeypatch):
    monkeypatch.setattr(module, name, fault)
    for seed in range(3):
        tiny = enumerated.tiny(seed, "levels", "scattered", 10, 3, 4, bits=6)
        assert tiny.optimum_db()[0] <= from_a_poor_setting(tiny.channels, **tiny.options).bound_db < math.inf


def halved(choices, depth):
    yield choices
    if depth and len(choices.enclosure.axes):
        yield from itertools.chain.from_iterable(halved(half, depth - 1) for half in choices.halves)


@pytest.mark.parametrize(
    "table",
    [
        *(reference.all_settings(levels, 1) for levels in (2, 3, 4, 16)),
        *(reference.table(levels, members) for levels, members in [(2, 3), (4, 1), (4, 3), (16, 2)]),
        np.array([[0], [0.5], [1], [1]], complex),
    ],
)
def test_an_enclosure_holds_its_states_and_halves_lose_none(table):
    for choices in halved(States(table, np.arange(len(table))), 4):
        centre, axes, is_round, points = choices.enclosure
        np.testing.assert_allclose(centre + points @ axes, table[choices.indices], atol=1e-14)
        assert (abs(points) <= 1 + 1e-12).all() and (not is_round or (np.hypot(*points.T[:2]) <= 1 + 1e-12).all())
        if len(axes):
            assert sorted(np.concatenate([half.indices for half in choices.halves])) == sorted(choices.indices)


def test_an_ellipse_holds_its_arc_and_halves_lose_no_phase():
    for arc in halved(Arc(1), 7):
        centre, axes, *_ = arc.enclosure
        offsets = arc.middle * np.exp(1j * arc.half_angle * np.linspace(-1, 1, 41)) - centre
        assert (np.hypot(*((offsets / axis).real for axis in axes[:, 0])) <= 1 + 1e-9).all()
        ends = [half.middle * np.exp(1j * side * half.half_angle) for half in arc.halves for side in (-1, 1)]
        torch.testing.assert_close(np.array(ends), arc.middle * np.exp(1j * arc.half_angle * np.array([-1, 0, 0, 1])))
