"""One setting of the surface for many channels."""

import _thread
import threading

import numpy as np
import pytest
import reference
import torch
from reference import assert_feasible, draw, looked_up, table

import irs_torch as irs
from irs_torch._kernels import batches
from irs_torch._kernels.runtime.threads import Threads
from irs_torch._kernels.solver import Solver
from irs_torch._kernels.worker import Worker
from irs_torch._methods import chunks
from irs_torch._methods.reductions import tones


def rate(solution, objective=None):
    """The mean over the last batch axis, in nats."""
    value = (objective or irs.MaxMinSinr()).value(solution.sinr.double())
    return (value * np.log(2) if isinstance(objective, irs.WeightedSumRate) else value.log1p()).mean(-1).numpy()


def optimum(channels, states, groups):
    channel = reference.effective(channels, looked_up(states, reference.all_indices(states.shape[-1], groups)[:, None]))
    single = channels.users * channels.antennas == 1
    return np.log1p(abs(channel[..., 0, 0]) ** 2 if single else reference.balanced_sinr(channel, 40)).mean(-1).max()


@pytest.fixture
def threads(monkeypatch):
    monkeypatch.setattr(batches, "LEAST_SHARE", 1)
    monkeypatch.setattr(batches, "cores", lambda: 8)
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.mark.parametrize(("users", "entries"), [(2, 3), (1, 5), (1, 40)], ids=["two users", "one", "tones"])
@pytest.mark.parametrize("shape", [None, (2,), (0, 1, 2), (0, -1, 2)], ids=["levels", "table", "by entry", "by both"])
@pytest.mark.parametrize(("elements", "size"), [(6, 1), (13, 1), (26, 2)])
def test_the_default_matches_enumeration(users, entries, shape, elements, size):
    channels, groups = draw(users, elements, users, batch=(entries,)), np.arange(elements) % (elements // size)
    states = np.array([1, -1]) if shape is None else table(*[{0: entries, -1: elements}.get(n, n) for n in shape])
    surface = {"levels": 2} if shape is None else {"states": states}
    found = irs.solve(channels, power=1.0, shared_axis=0, groups=groups if size > 1 else None, **surface)
    assert_feasible(found, channels, states, groups)
    assert (found.indices == found.indices[0]).all()
    assert rate(found) == pytest.approx(optimum(channels, states, groups), rel=1e-4)


@pytest.mark.parametrize("objective", [irs.MaxMinSinr([1, 3]), irs.WeightedSumRate([1, 3])], ids=lambda one: one.name)
def test_entries_count_by_their_rates(objective):
    channels, power = draw(2, 8, 2, batch=(3,)), np.array([0.1, 1, 30])
    settings = reference.all_indices(2, np.arange(8))[:, None]
    options = {"levels": 2, "power": power, "objective": objective}
    best = rate(irs.solve(channels, stuck=settings, **options), objective).max()
    for method in ("exhaustive", "auto"):
        assert rate(irs.solve(channels, shared_axis=0, method=method, **options), objective) == pytest.approx(best)


@pytest.mark.parametrize("objective", [irs.MaxMinSinr([1, 3]), irs.WeightedSumRate([1, 3])], ids=lambda one: one.name)
def test_continuous_phases_end_where_the_mean_rate_is_flat(objective):
    channels, power = draw(2, 16, 2, batch=(3,)), np.array([0.1, 1, 30])
    found = irs.solve(channels, levels=None, power=power, objective=objective, shared_axis=0, effort="thorough")
    turn = torch.zeros(3, 1, 16, dtype=torch.float64, requires_grad=True)
    lit = channels.irs_user * found.reflection[:, None] * torch.exp(1j * turn)
    held = irs.SolverLayer(2, stuck=[0] * 16, objective=objective)
    value = objective.value(held(irs.Channels(channels.direct, channels.bs_irs, lit, noise_power=1), power=power).sinr)
    (value if objective.name == "weighted_sum_rate" else value.log1p()).sum().backward()
    assert turn.grad.sum(0).norm() < 0.03 * turn.grad.norm()


@pytest.mark.parametrize("levels", [2, 4, None])
def test_one_entry_or_equal_entries_are_the_plain_problem(levels):
    channels, options = draw(elements=80, batch=(6, 1)), {"levels": levels, "power": 1.0}
    plain = irs.solve(channels, **options)
    assert irs.solve(channels, shared_axis=1, **options).reflection.equal(plain.reflection)
    repeated = irs.solve(channels, shared_axis=1, **options | {"power": np.ones(4)})
    assert repeated.sinr.shape == (6, 4, 3) and repeated.min_sinr_db.mean() > plain.min_sinr_db.mean() - 0.03


@pytest.mark.parametrize("axis", [0, 1, 2, -2])
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(20) // 2}, {"method": "hull", "history": True}], ids=list)
def test_any_axis_with_any_broadcasting(axis, options, monkeypatch):
    monkeypatch.setattr(chunks, "NUMBERS_PER_CHUNK", 1)
    monkeypatch.setattr(chunks, "NUMBERS_PER_SLICE", 1)
    (direct, bs_irs, irs_user), states = reference.links(2, 20, 2, batch=(2, 3, 4)), table(3, 1, 1, 2)
    channels = irs.Channels(direct[0, 0, 0], bs_irs[:, :1], irs_user, noise_power=np.linspace(1, 2, 4)[:, None])
    found = irs.solve(channels, states=states, power=1.0, shared_axis=axis, **options)
    assert_feasible(found, channels, states)

    def last_problem(part, axes):
        return np.moveaxis(np.broadcast_to(part, (2, 3, 4, *part.shape[-axes:])), axis % 3, 2)[-1, -1]

    links = (last_problem(link.numpy(), 2) for link in (channels.direct, channels.bs_irs, channels.irs_user))
    alone = irs.Channels(*links, noise_power=last_problem(channels.noise_power.numpy(), 1))
    expected = irs.solve(alone, states=last_problem(states, 2), power=1.0, shared_axis=0, **options)
    np.testing.assert_allclose(last_problem(found.sinr.numpy(), 1), expected.sinr, rtol=1e-6)
    assert "history" not in options or found.history.shape == (2, 3, 4, 200)


@pytest.mark.parametrize(("users", "entries"), [(2, 5), (1, 150)], ids=["two users", "tones"])
@pytest.mark.parametrize("surface", [{"levels": 4}, {"states": table(30, 3)}], ids=list)
def test_stuck_and_start(users, entries, surface):
    channels, stuck = draw(users, 30, users, batch=(2, entries)), np.where(np.arange(30) < 4, 2, -1)
    options = surface | {"power": 1.0, "shared_axis": 1, "stuck": stuck}
    best = irs.solve(channels, **options)
    again = irs.solve(channels, method=irs.ConvexHullGDA(surface.get("levels", 3), 1), start=best.indices, **options)
    random = irs.solve(channels, method="random", **options)
    for found in (best, again, random):
        assert (found.indices[..., :4] == 2).all() and (found.indices == found.indices[:, :1]).all()
    assert (rate(again) > rate(best) * (1 - 1e-6)).all() and (rate(random) < rate(best)).all()


@pytest.mark.parametrize("surface", [{"levels": 4}, {"levels": None}, {"states": table(150, 1, 3)}], ids=str)
@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
def test_tones_do_as_well_as_the_general_routines(surface, kind, monkeypatch):
    weights = np.geomspace(0.1, 10, 150)[:, None] if kind is irs.MaxMinSinr else None
    channels, options = draw(1, 40, 1, batch=(150,)), surface | {"power": 3.0, "shared_axis": 0}
    packed = irs.solve(channels, objective=kind(weights), **options)
    monkeypatch.setattr(tones, "FEWEST", 1000)
    monkeypatch.setattr("irs_torch._methods.methods.one_user.MOST_NUMBERS", 0)
    general = irs.solve(channels, objective=kind(weights), **options)
    assert rate(packed, kind(weights)) > 0.995 * rate(general, kind(weights))
    np.testing.assert_allclose(
        packed.sinr[:, 0], 3 * abs(reference.effective(channels, packed.reflection))[:, 0, 0] ** 2
    )


@pytest.mark.parametrize(("users", "entries"), [(2, 6), (1, 260)], ids=["two users", "tones"])
@pytest.mark.parametrize("count", [1, 3])
def test_bad_entries_are_left_out_of_the_mean(users, entries, count, threads):
    threads(count)
    links, lost = reference.links(users, 10, users, batch=(entries,)), entries // 2
    options = {"states": table(2), "power": 1.0, "shared_axis": 0}
    rest = irs.solve(irs.Channels(*(link[lost:] for link in links), noise_power=1), **options)
    links[1][0, 3], links[0][1:lost], links[2][1:lost] = np.nan, 0, 0
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 0; UNREACHABLE_USER at 1") as caught:
        found = irs.solve(irs.Channels(*links, noise_power=1), **options)
    assert len(caught) == 1 and found.status.tolist() == [1] + [2] * (lost - 1) + [0] * lost
    assert (found.indices == rest.indices[0]).all() and not found.sinr[:lost].any() and not found.precoder[:lost].any()
    np.testing.assert_allclose(found.reflection, looked_up(table(2), found.indices))
    np.testing.assert_allclose(found.sinr[lost:], rest.sinr, rtol=1e-6)
    with pytest.warns(RuntimeWarning, match=f"{lost} of {lost}"):
        assert not irs.solve(irs.Channels(*(link[:lost] for link in links), noise_power=1), **options).sinr.any()


@pytest.mark.parametrize("scale", [1e-10, 1e-24, 1e-60])
@pytest.mark.parametrize(
    "surface", [{"levels": 4}, {"states": table(3)}, {"levels": 2, "groups": np.arange(60) // 2}], ids=list
)
def test_an_entry_with_next_to_no_channel_spoils_nothing(scale, surface):
    (direct, bs_irs, irs_user), options = (
        reference.links(elements=60, batch=(4,)),
        surface | {"power": 1, "shared_axis": 0},
    )
    rest = irs.solve(irs.Channels(direct[1:], bs_irs[1:], irs_user[1:], noise_power=1), **options)
    direct[0], irs_user[0] = scale * direct[0], scale * irs_user[0]
    found = irs.solve(irs.Channels(direct, bs_irs, irs_user, noise_power=1), **options)
    assert not found.status.any() and 4 * rate(found) > 0.99 * 3 * rate(rest)


@pytest.mark.parametrize(("users", "entries"), [(3, 7), (1, 400)], ids=["three users", "tones"])
@pytest.mark.parametrize("surface", [{"levels": 4}, {"states": table(40, 3)}], ids=list)
def test_several_threads_find_what_one_does(users, entries, surface, threads, monkeypatch):
    sizes, original, found = [], Threads.partial_sums_for, []
    monkeypatch.setattr(Threads, "partial_sums_for", lambda *shape: sizes.append(shape[1]) or original(*shape))
    for count in (1, 2, 3):
        threads(count)
        found.append(
            irs.solve(draw(users, 40, users, batch=(entries,)), power=1, shared_axis=0, effort="fast", **surface)
        )
        assert found[-1].indices.equal(found[0].indices)
        torch.testing.assert_close(found[-1].sinr, found[0].sinr)
    assert sizes == [1, 2, 3]


def test_threads_agree_on_how_to_refine_the_sum_rate(threads):
    """One user dominates in the first thread's entries, and none in the second's."""
    direct, bs_irs, irs_user = reference.links(elements=40, batch=(5,))
    irs_user[:2, 0] *= 30
    channels, found = irs.Channels(direct, bs_irs, irs_user, noise_power=1), []
    for count in (1, 2):
        threads(count)
        found.append(irs.solve(channels, levels=4, power=1, shared_axis=0, objective=irs.WeightedSumRate()).indices)
    assert found[1].equal(found[0])


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="needs the main thread")
@pytest.mark.parametrize("trouble", [MemoryError, KeyboardInterrupt])
def test_no_thread_waits_for_one_that_has_failed(trouble, threads, monkeypatch):
    threads(2)
    original = Worker.solve

    def failing(worker, sample, part, *rest):
        if part.start and trouble is KeyboardInterrupt:
            _thread.interrupt_main()
        if part.start:
            raise trouble
        return original(worker, sample, part, *rest)

    monkeypatch.setattr(Worker, "solve", failing)
    with pytest.raises(trouble):
        irs.solve(draw(batch=(4,)), levels=4, power=1.0, shared_axis=0)


@pytest.mark.parametrize("expanded", [False, True])
def test_a_common_link_is_held_once(expanded, monkeypatch):
    held, original = [], Solver.empty
    monkeypatch.setattr(Solver, "empty", lambda *arguments: held.append(original(*arguments)) or held[-1])
    direct, bs_irs, irs_user = reference.links(elements=21 + expanded, batch=(2, 2, 5))
    common = np.broadcast_to(bs_irs[:, :, :1], bs_irs.shape) if expanded else bs_irs[:, :, :1]
    options = {"levels": 2, "power": 1.0, "shared_axis": 2, "effort": "fast"}
    found = irs.solve(irs.Channels(direct, common, irs_user, noise_power=1), **options)
    forms = [solver.entries.all.record.form for solver in held]
    assert {(len(form.paths.incoming), len(form.paths.outgoing)) for form in forms} == {(1, 5)}
    copied = irs.Channels(direct, common + 0 * bs_irs, irs_user, noise_power=1)
    assert irs.solve(copied, **options).indices.equal(found.indices)


@pytest.mark.parametrize("shape", [(0, 3), (3, 0)])
@pytest.mark.parametrize("options", [{}, {"groups": np.arange(12) // 2}, {"method": "random"}], ids=list)
def test_empty_batches(shape, options):
    assert irs.solve(draw(batch=shape), levels=2, power=1.0, shared_axis=1, **options).sinr.shape == (*shape, 3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared_axis": 1}, r"shared_axis=1 is not among the batch dimensions, which are \[2\]"),
        ({"shared_axis": True}, "shared_axis must be an integer"),
        ({"method": "paper"}, "'paper' does not support shared_axis"),
        ({"amplifier": irs.Amplifier(1, 1)}, "shared_axis is not supported together with amplifier"),
        ({"stuck": np.eye(2, 12, dtype=int)}, "stuck differs along shared_axis"),
        ({"start": np.eye(2, 12, dtype=int)}, "start differs along shared_axis"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        irs.solve(draw(), levels=2, power=1.0, **{"shared_axis": 0} | options)
