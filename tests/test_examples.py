"""The examples at a small size."""

import sys
from pathlib import Path

import numpy as np
import pytest
import torch

import irs_torch as irs
from examples import (
    beyond_diagonal,
    board,
    calibration,
    coupling,
    crowded_band,
    estimator,
    factory,
    fading,
    guaranteed_rates,
    held_precoder,
    joint_step,
    learned_beam,
    placement,
    power_against_distance,
    reflectarray,
    secrecy,
    sensing,
    solve_batch,
    star,
    train_layer,
    two_surfaces,
    uncertainty,
)

pytestmark = pytest.mark.usefixtures("own_folder")


def test_solve_batch():
    reached = solve_batch.main(draws=2, elements=100)
    assert reached["thorough"] >= reached["fast"]


def test_an_example_runs_without_matplotlib(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    solve_batch.main(draws=1, elements=8)
    assert "Install matplotlib" in capsys.readouterr().out and not Path("outputs").exists()


def test_joint_step():
    reached = joint_step.main(elements=40)
    assert reached[-1] > reached[0] + 3


def test_held_precoder(short_rounds):
    follows, held = held_precoder.main(draws=2, users=4, elements=100, antennas=8).values()
    assert held[-1] < held[0] == pytest.approx(follows[0].item(), abs=1e-3) and follows[0] < follows[-1]


def test_train_layer():
    before, after = train_layer.main(updates=40, elements=64)
    assert after > before


@pytest.mark.slow
def test_estimator():
    reached = estimator.main(updates=150, draws=100)
    assert reached["untrained"] + 0.5 < reached["trained"] < reached["true channels"]


@pytest.mark.parametrize(("users", "antennas", "smoothing"), [(2, 4, 0), (1, 1, 1)])
@pytest.mark.slow
def test_calibration(users, antennas, smoothing):
    reached = calibration.main(150, users, 16, antennas, irs.SolverLayer(4, smoothing=smoothing))
    assert reached["no offsets"] + 5 < reached["actual"] - 1 < reached["learned"]


@pytest.mark.slow
def test_uncertainty():
    reached = uncertainty.main(updates=30, elements=16, draws=128)
    assert reached["no errors"] + 1 < reached["actual"] - 0.5 < reached["learned"]


def test_board():
    lost = board.main(elements=48, count=4, readings_each=[5])
    assert lost["estimate_channels"][0] < 0.3 and min(lost["best pattern tried"] + lost["greedy search"]) > 1


def test_power_against_distance():
    far, near = torch.stack(list(power_against_distance.main(draws=100, distances=[25, 50]).values())).T
    # With four antennas and Rayleigh fading, the mean of 1 / ||h||^2 is a third over the path gain.
    assert far[0] == pytest.approx(10 - 80 + 30 + 35 * np.log10(np.hypot(25, 2)) - 10 * np.log10(3), abs=0.7)
    assert far[0] - far[-1] < 1 and (near.diff() < 0).all() and near[2] - near[3] < 1 < near[1] - near[3] < 3.9


def test_placement():
    start, ascent, grid = placement.main(draws=4, grid=(9, 5)).values()
    assert ascent > grid - 0.3 > start + 5


def test_fading():
    reached = fading.main(seen=16, unseen=32, elements=40)
    assert reached["random"] < reached["one fade"] < reached["many fades"] < reached["a setting for each"]


@pytest.mark.parametrize("example", [secrecy, reflectarray, coupling, two_surfaces, star], ids=lambda one: one.__name__)
@pytest.mark.slow
def test_maximize_beats_adam_and_rounding(example):
    reached = example.main(effort="fast", elements=64 if example is reflectarray else 16)
    assert reached["maximize"] > max(value for name, value in reached.items() if name != "maximize")
    assert len([*Path("outputs/examples").glob("*.png")]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "example", [sensing, guaranteed_rates, crowded_band, beyond_diagonal], ids=lambda one: one.__name__
)
def test_a_constrained_design_beats_adam_and_rounding(example):
    reached = example.main(effort="fast", steps=200, draws=2, **{"sizes": [2]} if example is beyond_diagonal else {})
    assert reached["maximize"] > reached["Adam, then rounding"]
    assert len([*Path("outputs/examples").glob("*.png")]) == 1


def test_a_beyond_diagonal_group_is_lossless_and_reciprocal():
    scattering = beyond_diagonal.scattering(beyond_diagonal.SUSCEPTANCES[np.arange(12) ** 2 % 7 % 4] + 0j, 3)
    np.testing.assert_allclose(scattering.mH @ scattering, [np.eye(3)] * 2, atol=1e-5)
    np.testing.assert_allclose(scattering, scattering.mT, atol=1e-5)


@pytest.mark.slow
def test_a_network_learns_through_maximize():
    reached = learned_beam.main(updates=12, batch=8, effort="fast")
    assert reached["maximize"] > max(reached["untrained"] + 1, reached["Adam, then rounding"])


def test_factory(tmp_path):
    rng = np.random.default_rng(0)
    for name, receivers in (("BM", 4), ("BR", 1), ("RM", 4)):
        blocks = [rng.uniform(-80, -40, (3 + receiver % 2, 7)) for receiver in range(receivers)]
        text = "\n<ue>\n".join("\n".join(" ".join(map(str, path)) for path in block) for block in blocks)
        (tmp_path / f"Info_{name}.txt").write_text(text)
    reached = factory.main(tmp_path, draws=2, users=2)
    assert reached["auto"] > reached["random"] + 1
