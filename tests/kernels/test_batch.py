"""The kernels through their interface, with plain arrays."""

import _thread
import signal
import threading

import numpy as np
import pytest
import reference
from torch.utils import _pytree as pytree

import irs_torch as irs
from irs_torch._kernels import Plan, Task, solve_batch

ELEMENTS = 40


def solved(plan_for, threads=1):
    """Two channels with no joint steps, so the search starts from level 0."""
    direct, *links = reference.links(elements=ELEMENTS)
    ones, stuck, start = np.ones((2, 3)), np.full((2, ELEMENTS), -1), np.ones((2, ELEMENTS))
    tasks = Task(direct, tuple(links), ones, np.ones((2, 1)), ones, stuck, start, np.zeros((2, 0, 4)))
    tasks = pytree.tree_map(lambda array: array[:, None], tasks)  # one entry each
    answer = solve_batch(tasks, ("bs_irs", "irs_user"), "max_min_sinr", 4, plan_for, False, threads)
    return pytree.tree_map(lambda array: array[:, 0], answer)


def test_the_answer_has_the_balanced_sinr():
    answer = solved(lambda _: Plan(runs=1, sweeps=10, heat=0.5))
    channel = reference.effective(reference.draw(elements=ELEMENTS), 1j**answer.indices)
    np.testing.assert_allclose(answer.sinr, reference.sinr(channel, answer.precoder), rtol=1e-10)
    np.testing.assert_allclose(answer.sinr.min(-1), reference.balanced_sinr(channel), rtol=1e-7)


def test_annealing_keeps_its_best_point_however_hot():
    plans = Plan(), Plan(runs=1), Plan(runs=1, sweeps=1, heat=100.0)
    start, polished, heated = (solved(lambda _, plan=plan: plan).sinr.min(-1) for plan in plans)
    assert (polished > start).all() and (heated > start).all()


@pytest.mark.skipif(threading.current_thread() is not threading.main_thread(), reason="needs the main thread")
@pytest.mark.parametrize("endless", [Plan(exhaustive=True), Plan(runs=1, sweeps=10**12, heat=9.0), Plan(runs=10**12)])
def test_an_interrupt_stops_every_thread(endless, request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it, and hang
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    before, both_started = set(threading.enumerate()), threading.Barrier(2, action=_thread.interrupt_main)

    def plan_for(_):
        if threading.current_thread() is not threading.main_thread():
            both_started.wait()
        return endless

    with pytest.raises(KeyboardInterrupt):
        solved(plan_for, threads=2)
    for thread in set(threading.enumerate()) - before:  # one that was just starting is stopped, but not awaited
        thread.join(60)
    assert set(threading.enumerate()) == before


@pytest.mark.parametrize("poison", [np.nan, np.inf, 1e30, 1e200])
@pytest.mark.parametrize("element", [0, 1], ids=["stuck", "free"])
@pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=["max_min", "sum_rate"])
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_a_bench_remembers_nothing_of_a_bad_channel(poison, element, objective, cascaded):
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
