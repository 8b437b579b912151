"""The examples at a small size, and every Python block of the README and the manual."""

import re
from pathlib import Path

import numpy as np
import pytest

import irs_torch as irs
from examples import (
    board,
    calibration,
    coupling,
    estimator,
    factory,
    fading,
    learned_beam,
    reflectarray,
    secrecy,
    solve_batch,
    star,
    train_layer,
    two_surfaces,
)

ROOT = Path(__file__).parents[1]
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if "```python" in page.read_text()]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})


def test_the_api_page_has_every_public_name():
    assert [name for name in irs.__all__ if f"`{name}" not in (ROOT / "docs/api.md").read_text()] == []


def test_solve_batch():
    reached = solve_batch.main(draws=2, elements=100)
    assert reached["thorough"] >= reached["fast"]


def test_train_layer():
    before, after = train_layer.main(updates=40, elements=64)
    assert after > before


def test_estimator():
    reached = estimator.main(updates=150, draws=100)
    assert reached["untrained"] + 0.5 < reached["trained"] < reached["true channels"]


@pytest.mark.parametrize(("users", "antennas", "smoothing"), [(2, 4, 0), (1, 1, 1)])
def test_calibration(users, antennas, smoothing):
    reached = calibration.main(150, users, 16, antennas, irs.SolverLayer(4, smoothing=smoothing))
    assert reached["no offsets"] + 5 < reached["actual"] - 1 < reached["learned"]


def test_board(own_folder):
    lost = board.main(elements=48, count=4, readings_each=[5])
    assert lost["estimate_channels"][0] < 0.3 and min(lost["best pattern tried"] + lost["greedy search"]) > 1


def test_fading():
    reached = fading.main(seen=16, unseen=32, elements=40)
    assert reached["random"] < reached["one fade"] < reached["many fades"] < reached["a setting for each"]


@pytest.mark.parametrize("example", [secrecy, reflectarray, coupling, two_surfaces, star], ids=lambda one: one.__name__)
def test_maximize_beats_adam_and_rounding(example, own_folder):
    reached = example.main(effort="fast", elements=64 if example is reflectarray else 16)
    assert reached["maximize"] > max(value for name, value in reached.items() if name != "maximize")
    assert len([*Path("outputs/examples").glob("*.png")]) == 1


def test_a_network_learns_through_maximize(own_folder):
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
