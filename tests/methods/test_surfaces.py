"""Tables of states, and groups."""

import dataclasses
import warnings

import numpy as np
import pytest
import reference
import torch
from reference import assert_feasible, draw, looked_up, table

import irs_torch as irs

GROUPS = np.array([7, -3, 7, 100, -3, 7, 0, 0, 12, 100, 7, 5])  # six, in no order and of sizes 1 to 4
TABLES = {"one": table(3), "each element": table(12, 3), "each draw": table(2, 1, 3), "both": table(2, 12, 3)}


def optimum(channels, states, groups):
    settings = reference.all_indices(states.shape[-1], groups)[:, None]
    reached = []
    for options in reference.effective(channels, looked_up(states, settings)).swapaxes(0, 1):
        # A setting cannot win if, even without interference, it is below what another reaches.
        bound = 1 / (1 / (abs(options) ** 2).sum(-1)).sum(-1)
        known = reference.balanced_sinr(options[bound.argsort()[-50:]], rounds=60).max()
        reached.append(reference.balanced_sinr(options[bound >= known * (1 - 1e-9)], rounds=60).max())
    return np.array(reached)


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("method", ["auto", "exhaustive"])
def test_small_groups_reach_the_optimum(name, method):
    channels = draw()
    found = irs.solve(channels, states=TABLES[name], groups=GROUPS, power=1.0, method=method)
    assert_feasible(found, channels, TABLES[name], GROUPS)
    np.testing.assert_allclose(found.sinr.amin(-1), optimum(channels, TABLES[name], GROUPS), rtol=1e-4)


@pytest.mark.parametrize(("elements", "count", "size"), [(14, 2, 1), (9, 3, 1), (7, 4, 1), (27, 3, 3), (28, 2, 2)])
@pytest.mark.parametrize("own", [False, True], ids=["one table", "a table each"])
def test_the_search_matches_enumeration_where_it_does_not_enumerate(elements, count, size, own):
    channels, states = draw(2, elements, 2, seed=count), table(*[elements] * own, count, seed=elements)
    groups = np.arange(elements) % (elements // size)
    found = irs.solve(channels, states=states, groups=groups if size > 1 else None, power=1.0)
    assert_feasible(found, channels, states, groups)
    np.testing.assert_allclose(found.sinr.amin(-1), optimum(channels, states, groups), rtol=1e-4)


@pytest.mark.parametrize("levels", [2, 3, 8, 64])
def test_ideal_states_in_any_order_do_as_well_as_levels(levels):
    channels, states = draw(3, 100, 4, batch=(32,)), np.random.default_rng(0).permutation(irs.Polygon(levels).vertices)
    ideal, listed = irs.solve(channels, levels=levels, power=1.0), irs.solve(channels, states=states, power=1.0)
    assert_feasible(listed, channels, states)
    assert listed.min_sinr_db.mean() > ideal.min_sinr_db.mean() - 0.03


def test_the_joint_step_on_a_table_of_two_is_that_on_the_ideal_surface_behind_it():
    (direct, bs_irs, irs_user), states = reference.links(elements=30), table(30, 2)
    centre, half = states.mean(-1), (states[:, 0] - states[:, 1]) / 2
    folded = irs.Channels(direct + (irs_user * centre) @ bs_irs, bs_irs, irs_user * half, noise_power=1.0)
    options = {"method": irs.ConvexHullGDA(2, 8), "power": 1.0, "history": True}
    ideal, real = irs.solve(folded, levels=2, **options), irs.solve(draw(elements=30), states=states, **options)
    np.testing.assert_allclose(real.relaxed, centre + half * ideal.relaxed.numpy(), atol=1e-4)
    np.testing.assert_allclose(real.history, ideal.history, rtol=1e-4)


@pytest.mark.parametrize("groups", [None, np.arange(60) % 25], ids=["free", "grouped"])
@pytest.mark.parametrize("objective", [irs.MaxMinSinr([1, 2, 1]), irs.WeightedSumRate()], ids=lambda one: one.name)
@pytest.mark.parametrize("effort", ["fast", "balanced"])
def test_with_the_other_options(groups, objective, effort):
    channels, states, stuck = draw(elements=60).to(torch.complex64), table(60, 4), np.full(60, -1)
    stuck[[1, 30]] = 3, 0
    options = {"states": states, "groups": groups, "power": 1.0, "objective": objective, "stuck": stuck}
    best = irs.solve(channels, effort="thorough", **options)
    found = irs.solve(channels, effort=effort, start=best.indices, history=True, **options)
    cascaded, random = irs.solve(channels.cascaded(), **options), irs.solve(channels, method="random", **options)
    for solution in (best, found, cascaded, random):
        assert_feasible(solution, channels, states, groups)
        assert (solution.indices[:, [1, 30]] == torch.tensor([3, 0])).all()
        assert solution.reflection.dtype == solution.relaxed.dtype == torch.complex64
    reached = objective.value(best.sinr)
    assert (objective.value(found.sinr) > reached * (1 - 1e-4)).all()
    assert (objective.value(cascaded.sinr) > 0.95 * reached).all() and (
        objective.value(random.sinr) < 0.8 * reached
    ).all()
    np.testing.assert_allclose(found.history[:, -1], objective.value(found.sinr), rtol=1e-2)


@pytest.mark.parametrize("groups", [None, GROUPS], ids=["free", "grouped"])
def test_relaxed_is_in_the_hull_of_the_states(groups):
    states = TABLES["each element"]
    found = irs.solve(draw(), states=states, groups=groups, power=1.0, method=irs.ConvexHullGDA(3, 2))
    directions = np.exp(1j * np.linspace(0, 7, 200))[:, None, None]
    assert ((directions * found.relaxed.numpy()).real <= (directions[..., None] * states).real.max(-1) + 1e-5).all()
    assert not np.allclose(found.relaxed, found.reflection, atol=1e-2)


@pytest.mark.parametrize("method", ["auto", "hull", "unrolled", "paper", "gda", "riemannian", "exhaustive", "random"])
def test_every_method_takes_groups_and_takes_or_refuses_states(method, short_rounds):
    channels, options = draw(), {"power": 1.0, "method": method, "groups": GROUPS, "stuck": [2] + [-1] * 11}
    found = irs.solve(channels, levels=3, **options)
    assert_feasible(found, channels, irs.Polygon(3).vertices, GROUPS)
    assert (found.indices[:, GROUPS == 7] == 2).all()
    if method in ("paper", "gda", "riemannian"):
        with pytest.raises(ValueError, match=f"{method}.* does not support states"):
            irs.solve(channels, states=table(3), **options)
    else:
        assert_feasible(irs.solve(channels, states=table(12, 3), **options), channels, table(12, 3), GROUPS)


def test_continuous_phases_in_groups():
    channels = draw()
    coarse, free = (irs.solve(channels, levels=levels, groups=GROUPS, power=1.0) for levels in (4, None))
    reference.assert_truthful(free, channels, None, 1.0)
    assert free.reflection[:, 0].equal(free.reflection[:, 10]) and (free.min_sinr_db > coarse.min_sinr_db).all()
    again = irs.solve(channels, levels=None, groups=GROUPS, power=1.0, effort="fast", start=free.reflection)
    assert (again.min_sinr_db > free.min_sinr_db - 1e-6).all()


@pytest.mark.parametrize("states", [[0, 1], [1, 1, -1, -1], [0, 0, 1j, 0.5], [0.5, 0.5]], ids=str)
@pytest.mark.parametrize("direct", [0, 0.5])
def test_absorbing_and_repeated_states(states, direct):
    channels, distinct = draw(elements=40, direct=direct, batch=(16,)), list(dict.fromkeys(states)) * 2
    found, other = (
        irs.solve(channels, states=one, power=1.0) for one in (states, distinct[: max(len(distinct) // 2, 2)])
    )
    assert_feasible(found, channels, states)
    assert found.min_sinr_db.mean() > other.min_sinr_db.mean() - 0.05
    held = irs.solve(channels, states=states, power=1.0, stuck=[1] * 40)
    assert (held.indices == 1).all()  # not the first state of that value


def test_states_that_nearly_repeat_do_not_stall_the_search():
    channels = irs.PaperScenario(users=4, elements=240, antennas=16, blockage_db=30).draw(8)
    two, four = (irs.solve(channels, states=one, power=10.0) for one in ([1, -1], [1, 0.99 + 0.02j, -1, -0.98]))
    assert four.min_sinr_db.mean() > two.min_sinr_db.mean() - 0.05


def test_a_surface_that_only_absorbs_leaves_the_direct_link():
    found = irs.solve(draw(elements=40), states=[0, 0], power=1.0)
    np.testing.assert_allclose(
        found.sinr.amin(-1), reference.balanced_sinr(draw(elements=40).direct.numpy()), rtol=1e-5
    )
    with pytest.warns(RuntimeWarning, match="UNREACHABLE_USER at 0, 1"):
        irs.solve(draw(elements=40, direct=0), states=[0, 0], power=1.0)


@pytest.mark.parametrize("groups", [None, GROUPS], ids=["free", "grouped"])
@pytest.mark.parametrize("method", ["auto", "random"])
def test_an_amplifier_passes_its_noise_through_the_states(groups, method):
    channels, states, amplifier = draw(), table(12, 3), irs.Amplifier(200.0, 0.5, 20.0)
    found = irs.solve(channels, states=states, groups=groups, power=1.0, amplifier=amplifier, method=method)
    theta = found.gain.numpy()[:, None] * looked_up(states, found.indices)
    np.testing.assert_allclose(found.gain[:, None] * found.reflection, theta)
    noise = 1 + 0.5 * (abs(channels.irs_user.numpy() * theta[:, None]) ** 2).sum(-1)
    np.testing.assert_allclose(found.sinr, reference.sinr(reference.effective(channels, theta), found.precoder, noise))
    radiated = (abs(theta) ** 2 * ((abs((channels.bs_irs @ found.precoder).numpy()) ** 2).sum(-1) + 0.5)).sum(-1)
    assert (radiated <= 200 * (1 + 1e-9)).all() and (radiated > 180).all()


@pytest.mark.parametrize("options", [{}, {"groups": GROUPS}, {"method": "random"}], ids=list)
def test_a_bad_sample_changes_no_other(options):
    links, options = reference.links(), options | {"states": table(12, 3), "power": 1.0}
    before = irs.solve(irs.Channels(*links, noise_power=1.0), **options)
    links[2][0, 1, 4] = np.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 0"):
        after = irs.solve(irs.Channels(*links, noise_power=1.0), **options)
    assert after.indices[1].equal(before.indices[1]) and not after.sinr[0].any()
    np.testing.assert_allclose(after.reflection, looked_up(options["states"], after.indices))
    assert irs.solve(draw(batch=(0,)), **options).indices.shape == (0, 12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 2, "states": [1, -1]}, "levels or states, not both"),
        ({"levels": None, "states": [1, -1]}, "levels or states, not both"),
        ({}, "give levels .* or states"),
        ({"states": [1, np.nan]}, r"states\[1\] is \(?nan"),
        ({"states": [1]}, "states must have shape"),
        ({"states": table(3, 12)}, r"states must have shape .*N=12"),
        ({"states": table(5, 12, 2)}, r"states has \[5\]"),
        ({"states": "1,-1"}, "states must be an array"),
        ({"states": [1, -1], "stuck": [2] * 12}, "stuck must hold indices from -1 to 1"),
        ({"levels": 2, "groups": GROUPS[1:]}, r"groups must have a label for each element, shape \[N=12\]"),
        ({"levels": 2, "groups": GROUPS / 2}, "groups must be integer"),
        ({"levels": 2, "groups": GROUPS, "stuck": [0, -1, 1] + [-1] * 9}, "stuck .* groups two indices: element 0"),
        ({"levels": 2, "groups": GROUPS, "start": [1] + [0] * 11}, "start .* groups two indices: element 2"),
        ({"levels": None, "groups": GROUPS, "start": [1j] + [1] * 11}, "start must have one phase"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        irs.solve(draw(), power=1.0, **options)


def test_states_that_look_like_db_warn_once():
    with pytest.warns(RuntimeWarning, match="not dB or degrees") as caught:
        irs.solve(draw(batch=(300,), elements=2), states=[-2.37, -82], power=1.0)
    assert len(caught) == 1 and caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        irs.solve(draw(), states=[1.05, -1], power=1.0)
        irs.solve(draw(), states=[3, -3], power=1.0, amplifier=irs.Amplifier(1.0, 0.0))


@pytest.mark.parametrize(
    "options",
    [{}, {"groups": GROUPS}, {"shared_axis": 0}, {"objective": irs.WeightedSumRate()}],
    ids=list,
)
def test_the_gradient_to_the_states_is_that_of_differences(options):
    channels, states, nudge = draw(), torch.tensor(table(12, 3), requires_grad=True), torch.tensor(table(12, 3, seed=1))
    layer = irs.SolverLayer(**options)
    found = layer(channels, power=1.0, states=states)
    assert found.indices.equal(irs.solve(channels, states=states, power=1.0, effort="fast", **options).indices)
    found.sinr.log1p().sum().backward()
    ahead, behind = (
        irs.solve(channels, states=states + step * nudge, power=1.0, stuck=found.indices, **options).sinr.log1p().sum()
        for step in (1e-4, -1e-4)
    )
    assert (states.grad * nudge.conj()).real.sum().item() == pytest.approx((ahead - behind).item() / 2e-4, rel=1e-3)


@pytest.mark.parametrize("options", [{}, {"groups": GROUPS}, {"shared_axis": 0, "stuck": [1] + [-1] * 11}], ids=list)
@pytest.mark.parametrize("levels", [2, 4])
def test_smoothing_a_table_of_ideal_states_is_smoothing_the_levels(options, levels):
    slopes, options = (
        [],
        options | {"method": "exhaustive", "stuck": options.get("stuck", [-1] * 6 + [0, 0, 1, -1, -1, 1])},
    )
    options["stuck"] = np.maximum(options["stuck"], [-1] * 6 + [0, 0, 1, -1, -1, 1])
    for surface in ({"levels": levels}, {"states": irs.Polygon(levels).vertices}):
        channels = draw()
        channels.irs_user.requires_grad_()
        irs.SolverLayer(smoothing=1.0, **surface, **options)(channels, power=1.0).reflection.real.sum().backward()
        slopes.append(channels.irs_user.grad)
    assert slopes[0].abs().max() > 1e-2
    torch.testing.assert_close(*slopes, rtol=1e-4, atol=1e-6)


def test_a_calibration_table_is_learned():
    channels, actual = draw(batch=(16,), elements=24), irs.states_from_db([-2.0, -4.0], [-60.0, 50.0])
    believed = torch.tensor([1, -1], dtype=torch.complex128, requires_grad=True)
    layer, optimizer = irs.SolverLayer(2), torch.optim.Adam([believed], 0.05)
    for _ in range(120):
        found = layer(channels, power=1.0, states=believed)
        built = dataclasses.replace(found, reflection=actual[found.indices])  # what the board does at those indices
        optimizer.zero_grad()
        (-built.sinr_on(channels).log().mean()).backward()
        optimizer.step()
    assert (believed - actual).abs().max() < 0.1


def test_the_layer_maps_and_compiles():
    channels, states = draw(batch=(2, 3)), torch.tensor(table(2, 12, 3))
    layer = irs.SolverLayer(groups=GROUPS, shared_axis=0, smoothing=0.5)

    def score(channels, states):
        return layer(channels, power=1.0, states=states).min_sinr_db.sum()

    slope = torch.func.grad(score, argnums=1)
    each = torch.stack([slope(channels[at], states[at]) for at in range(2)])
    torch.testing.assert_close(torch.vmap(slope)(channels, states), each)
    compiled = torch.compile(score, fullgraph=True, backend="eager")
    torch.testing.assert_close(compiled(channels[0], states[0]), score(channels[0], states[0]))
    with pytest.raises(ValueError, match="cannot map over groups"):
        torch.vmap(lambda groups: layer(channels, power=1.0, states=[1, -1], groups=groups).sinr)(torch.eye(12).long())


def test_a_layer_needs_one_surface():
    for build, call in [({}, {}), ({"levels": 2, "states": [1, -1]}, {}), ({"levels": 3}, {"states": [1, -1]})]:
        with pytest.raises(ValueError, match=r"levels.* states"):
            irs.SolverLayer(**build)(draw(), power=1.0, **call)
