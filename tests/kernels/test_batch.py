"""The kernels through their interface, with plain arrays."""

import _thread
import signal
import threading
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
import reference

import irs_torch as irs
from irs_torch._kernels import Batch, Plan, Task, solve_batch
from irs_torch._kernels.worker import Worker

ELEMENTS = 40


def solved(plan_for, threads=1):
    """Two channels with no joint steps, so the search starts from level 0."""
    direct, bs_irs, irs_user = (link[:, None] for link in reference.links(elements=ELEMENTS))  # one entry each
    ones, start = np.ones((2, 1, 3)), np.ones((2, 1, ELEMENTS))
    per_element = {
        "stuck": -start.astype(int),
        "start": start,
    }
    per_element |= dict.fromkeys(("layers", "refining_layers", "nulling_layers"), np.zeros((2, 1, 0, 4)))
    tasks = Task(direct=direct, noise_power=ones, power=np.ones((2, 1)), **per_element)
    batch = Batch(tasks, {"bs_irs": bs_irs, "irs_user": irs_user}, ELEMENTS, "max_min_sinr", {"weights": ones}, 4, None)
    answer = solve_batch(batch, plan_for, False, threads)
    return SimpleNamespace(**{name: array[:, 0] for name, array in vars(answer).items()})


def test_the_answer_has_the_balanced_sinr():
    answer = solved(lambda _: Plan(runs=1, sweeps=10, temperature=0.5))
    channel = reference.effective(reference.draw(elements=ELEMENTS), 1j**answer.indices)
    np.testing.assert_allclose(answer.sinr, reference.sinr(channel, answer.precoder), rtol=1e-10)
    np.testing.assert_allclose(answer.sinr.min(-1), reference.balanced_sinr(channel), rtol=1e-7)


def test_annealing_keeps_its_best_point_however_hot():
    plans = Plan(), Plan(runs=1), Plan(runs=1, sweeps=1, temperature=100.0)
    start, polished, heated = (solved(lambda _, plan=plan: plan).sinr.min(-1) for plan in plans)
    assert (polished > start).all() and (heated > start).all()


@pytest.mark.parametrize(("users", "is_brief"), [(2, True), (8, False)])
def test_rounds_of_nulling_leave_the_callers_thread_free_for_an_interrupt(users, is_brief, monkeypatch):
    threads = []
    monkeypatch.setattr(Worker, "solve", lambda *_: threads.append(threading.current_thread()))
    channels = reference.draw(users, 128, users, batch=())
    pairs = irs.PerStation(1.0, 1, cells=list(range(users)))
    with warnings.catch_warnings(action="ignore"):  # of the answer that was never written
        irs.solve(channels, levels=2, power=pairs, effort="fast", objective=irs.WeightedSumRate())
    assert (threads == [threading.current_thread()]) == is_brief


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="needs the main thread")
@pytest.mark.parametrize(
    "endless", [Plan(exhaustive=True), Plan(runs=1, sweeps=10**12, temperature=9.0), Plan(runs=10**12)]
)
def test_an_interrupt_stops_every_thread(endless, request, monkeypatch):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it, and hang
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    before, both_started = set(threading.enumerate()), threading.Barrier(2, action=_thread.interrupt_main)

    def solve_together(*arguments, original=Worker.solve):
        both_started.wait()
        return original(*arguments)

    monkeypatch.setattr(Worker, "solve", solve_together)
    with pytest.raises(KeyboardInterrupt):
        solved(lambda _: endless, threads=2)
    for thread in set(threading.enumerate()) - before:  # one that was just starting is stopped, but not awaited
        thread.join(60)
    assert set(threading.enumerate()) == before


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30, 1e200])
@pytest.mark.parametrize("element", [0, 1], ids=["stuck", "free"])
@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=["max_min", "sum_rate"])
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_a_solver_remembers_nothing_of_a_bad_channel(poison, element, objective, cascaded):
    def solve(*links):
        channels = irs.Channels(*links, noise_power=1.0)
        options = {"effort": "fast", "objective": objective, "stuck": [0] + [-1] * (ELEMENTS - 1)}
        return irs.solve((channels.cascaded() if cascaded else channels)[0], levels=4, power=1.0, **options)

    links = reference.links(elements=ELEMENTS)
    before, spoilt = solve(*links), links[2].copy()
    spoilt[..., element] = poison
    solve(*links[:2], spoilt)
    after = solve(*links)
    assert after.status == 0 and after.indices.equal(before.indices) and after.precoder.equal(before.precoder)
