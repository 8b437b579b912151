"""The joint step in torch and in the kernels, for every kind of problem that both take."""

import itertools

import networks
import numpy as np
import pytest
import reference
import torch

import irs_torch as irs
from irs_torch._methods.methods import hull
from irs_torch._model import Problem

ELEMENTS, STEPS, BATCH = 12, 4, (2, 3)
RNG = np.random.default_rng(0)
OBJECTIVES = {
    "max-min": irs.MaxMinSinr([1, 2]),
    "sum rate": irs.WeightedSumRate([1, 2]),
    "least power": irs.MinPower([0.5, 1]),
}
SURFACES = {
    "one bit": {"levels": 2},
    "levels": {"levels": 8},
    "continuous": {"levels": None},
    "two states": {"states": [0.9, 0.7j]},
    "a table for each element and entry": {"states": reference.gaussian(RNG, 3, ELEMENTS, 3) / 3},
    "many states": {"states": reference.gaussian(RNG, 20) / 3},
}
WIRINGS = {
    "free": {},
    "groups": {"groups": [5, 5, 1, 2, 1, 7, 7, 7, 3, 4, 0, 6]},
    "stuck": {"stuck": [-1, 1, 0] + [-1] * 9},
    "groups and stuck": {"groups": np.arange(ELEMENTS) // 2, "stuck": [-1, -1, 1] + [-1] * 9},
}


def combinations():
    for objective, each, surface, wiring, shared in itertools.product(OBJECTIVES, (1, 2), SURFACES, WIRINGS, (None, 1)):
        if not ((objective == "least power" and shared) or (surface == "continuous" and "stuck" in wiring)):
            yield objective, each, surface, wiring, shared


def layer_of(objective, surface, steps=STEPS):
    """The first steps of one schedule, with a penalty from the start."""
    levels = np.shape(surface["states"])[-1] if "states" in surface else surface["levels"]
    layer = irs.ConvexHullGDA(levels, steps, objective=objective).double()
    values = {"step_size": [0.3, 0.4, 0.3, 0.5], "penalty": [0.1, 0, 0.3, 0.5], "momentum": [0.9] * 4}
    values |= {"shrink": [0.4, 0.3, 0.1, 0], "damping": [0.6, 1, 0.4, 1.2], "channel_scale": [1.5, 0.8, 1, 1.1]}
    values |= {"point_weight": [-0.2, 0.1, 0, -0.1], "move_weight": [0, -0.3, 0.2, 0.1]}
    for name, valid in layer.schedules.ranges.items():
        getattr(layer.schedules, name).copy_(valid.encode(torch.tensor(values[name][:steps], dtype=torch.float64)))
    return layer


def in_torch(layer, channels, options):
    return layer(channels, **{"power": 5.0} | {name: value for name, value in options.items() if name != "levels"})


@pytest.fixture
def iterates_only(monkeypatch):
    """Without the final precoder in torch, which takes far longer than the steps."""

    def solution(problem, proposal, status):
        relaxed = proposal.relaxed.expand(*status.shape, -1)
        return irs.Solution(
            **dict.fromkeys(["indices", "reflection", "precoder", "sinr", "gain"]), relaxed=relaxed, status=status
        )

    monkeypatch.setattr(Problem, "solution", solution)


@pytest.mark.parametrize(("objective", "each", "surface", "wiring", "shared"), list(combinations()))
def test_each_iterate_is_the_same(objective, each, surface, wiring, shared, iterates_only):
    channels = reference.draw(2 * each, ELEMENTS, 3, batch=BATCH, user_antennas=each)
    channels = channels.cascaded() if wiring == "stuck" else channels
    options = SURFACES[surface] | WIRINGS[wiring] | {"shared_axis": shared}
    for steps in range(1, STEPS + 1):
        layer = layer_of(OBJECTIVES[objective], SURFACES[surface], steps)
        compiled = irs.solve(channels, power=5.0, method=layer, **options)
        torch.testing.assert_close(in_torch(layer, channels, options).relaxed, compiled.relaxed, atol=2e-4, rtol=0)


BUDGETS = {name: networks.options_of(name) for name in networks.CASES} | {
    "mean": {"power": irs.MeanPower(2.0), "shared_axis": 1},
    "mean, uncertain": {"power": irs.MeanPower(2.0), "shared_axis": 1, "error_variance": networks.VARIANCES},
}


@pytest.mark.parametrize(
    ("surface", "wiring", "shared"),
    [("one bit", "free", None), ("continuous", "groups", 1), ("a table for each element and entry", "stuck", None)],
)
@pytest.mark.parametrize("objective", [irs.MaxMinSinr([1, 2, 1]), irs.WeightedSumRate([1, 2, 1])], ids=["min", "sum"])
@pytest.mark.parametrize("budget", BUDGETS)
def test_each_iterate_is_the_same_under_each_budget(budget, objective, surface, wiring, shared, iterates_only):
    """Rounding the links to single precision alone moves the iterates of the pairs by 2e-4."""
    channels = reference.draw(3, ELEMENTS, 4, batch=BATCH, noise_power=0.3)
    options = SURFACES[surface] | WIRINGS[wiring] | {"shared_axis": shared} | BUDGETS[budget]
    for steps in range(1, STEPS + 1):
        layer = layer_of(objective, SURFACES[surface], steps)
        compiled = irs.solve(channels, method=layer, **options)
        torch.testing.assert_close(in_torch(layer, channels, options).relaxed, compiled.relaxed, atol=5e-4, rtol=0)


@pytest.mark.parametrize("objective", [irs.MaxMinSinr([1, 2, 1]), irs.WeightedSumRate([1, 2, 1])], ids=["min", "sum"])
@pytest.mark.parametrize("budget", BUDGETS)
def test_each_iterate_is_the_same_under_each_budget_for_users_with_two_antennas(budget, objective, iterates_only):
    channels = reference.draw(6, ELEMENTS, 4, batch=BATCH, noise_power=0.3, user_antennas=2)
    # A station with one antenna leaves a second stream without signal, and rounding then decides its combiner.
    options = {"levels": 4} | BUDGETS[budget] | ({"streams": 1} if budget == "pairs" else {})
    if "error_variance" in options:
        options["error_variance"] = options["error_variance"] | {"irs_user": np.arange(6)[:, None] / 500}
    for steps in range(1, STEPS + 1):
        layer = layer_of(objective, options, steps)
        compiled = irs.solve(channels, method=layer, **options)
        torch.testing.assert_close(in_torch(layer, channels, options).relaxed, compiled.relaxed, atol=5e-4, rtol=0)


@pytest.mark.parametrize("each", [1, 2])
def test_each_iterate_is_the_same_for_the_least_power_under_errors(each, iterates_only):
    channels = reference.draw(3 * each, ELEMENTS, 4, batch=BATCH, noise_power=0.3, user_antennas=each)
    layer = layer_of(irs.MinPower([0.5, 1, 1]), {"levels": 4})
    options = {"levels": 4, "power": 5.0, "error_variance": networks.VARIANCES | {"irs_user": 0.004}}
    compiled = irs.solve(channels, method=layer, **options)
    torch.testing.assert_close(in_torch(layer, channels, options).relaxed, compiled.relaxed, atol=2e-4, rtol=0)


@pytest.mark.parametrize(("rows", "each", "antennas", "entries"), [(6, 3, 8, 2), (17, 1, 19, 2), (1, 1, 1, 40)])
@pytest.mark.parametrize("decibels", [-10, 60])
def test_three_streams_many_users_and_packed_tones(rows, each, antennas, entries, decibels):
    """With more streams than antennas they would part at a high SNR, since the kernels' slope is single precision."""
    channels = reference.draw(
        rows, ELEMENTS, antennas, batch=(entries,), user_antennas=each, noise_power=10 ** (-decibels / 10)
    )
    layer, options = layer_of(irs.WeightedSumRate(), {"levels": 4}), {"levels": 4, "shared_axis": 0}
    ours = in_torch(layer, channels, options).relaxed
    compiled = irs.solve(channels, power=5.0, method=layer, **options)
    torch.testing.assert_close(ours, compiled.relaxed, atol=1e-3, rtol=0)


@pytest.mark.parametrize("warm", [False, True])
@pytest.mark.parametrize(("objective", "each", "surface", "wiring", "shared"), list(combinations())[::11])
def test_the_path_for_other_devices_gives_the_compiled_answer(
    objective, each, surface, wiring, shared, warm, monkeypatch
):
    channels = reference.draw(2 * each, ELEMENTS, 3, batch=BATCH, user_antennas=each)
    options = SURFACES[surface] | WIRINGS[wiring] | {"shared_axis": shared, "power": 5.0}
    if warm:
        good = irs.solve(channels, objective=OBJECTIVES[objective], effort="fast", **options)
        options["start"] = good.reflection if good.indices is None else good.indices
    layer = layer_of(OBJECTIVES[objective], SURFACES[surface])
    compiled = irs.solve(channels, method=layer, **options)
    monkeypatch.setattr(hull, "runs_compiled", lambda *_: False)
    monkeypatch.setattr(hull, "run_kernels", None)
    found = irs.solve(channels, method=layer, **options)
    assert found.status.equal(compiled.status) and (found.indices is None or found.indices.equal(compiled.indices))
    for name in ("reflection", "rate", "power"):
        torch.testing.assert_close(getattr(found, name), getattr(compiled, name), atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(found.sinr_on(channels), found.sinr)
