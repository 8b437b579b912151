"""Training and studies on a user's own file or scenario, the learning curve and the loggers."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pytest
import scipy.io
from configs import ROOT, config
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from test_training import TINY, parameters
from torch.utils.data import DataLoader

import irs_torch as irs
from irs_torch._harness.scenario import channels_of, scenario_from
from irs_torch._harness.studies.points import blocks_of
from irs_torch._harness.studies.run import evaluate
from irs_torch._harness.training.curve import LearningCurve
from irs_torch._harness.training.draws import Draws
from irs_torch._harness.training.parts import data_and_surface
from irs_torch._harness.training.run import train

pytestmark = pytest.mark.usefixtures("own_folder")
SHORT = [word for word in TINY if not word.startswith("data=")]
ON_FILE = ["data=file", "data.file=channels.mat", "data.validation_size=8", "data.batch_size=3", *SHORT]
STUDY = ["scenario=file", "scenario.file=channels.mat", "study.name=own", "study.levels=[2]", "study.methods=[auto]"]
INTERRUPT = "+callbacks.stop._target_=test_training.Interrupt"


def saved(samples=20, **others):
    """The real part of each sample's first direct entry is its number."""
    drawn = irs.RayleighScenario(
        users=2, elements=6, antennas=3, direct_loss_db=0, bs_irs_loss_db=0, irs_user_loss_db=0
    )
    links = {name: getattr(drawn.draw(samples), name).numpy() for name in ("direct", "bs_irs", "irs_user")}
    links["direct"][:, 0, 0] = np.arange(samples)
    scipy.io.savemat("channels.mat", links | {"noise_power": 1.0, "power": 1.0} | others)
    return irs.Channels(**links, noise_power=1.0)


def numbers(batch):
    return batch[0].direct[:, 0, 0].real.int().tolist()


def curve_of(module):
    return next(one for one in module.trainer.callbacks if isinstance(one, LearningCurve))


class Register(lightning.Callback):
    """Writes down the samples that each rank is handed."""

    def note(self, trainer, stage, batch):
        with open(f"{stage}-{trainer.global_rank}.txt", "a") as file:
            print(*numbers(batch), file=file)

    def on_train_batch_start(self, trainer, module, batch, *_):
        self.note(trainer, "training", batch)

    def on_validation_batch_start(self, trainer, module, batch, *_):
        self.note(trainer, "validation", batch)


@pytest.mark.slow
def test_two_ranks_with_workers_never_train_on_a_validation_sample():
    saved()
    words = [*ON_FILE, "trainer=ddp", "data.workers=2", "+callbacks.register._target_=test_own_data.Register"]
    paths = {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "tests/harness")])}
    subprocess.run(
        [Path(sys.executable).with_name("irs-train"), *words], env=os.environ | paths, check=True, timeout=300
    )
    training, validation = (
        [np.loadtxt(f"{stage}-{rank}.txt", int) for rank in (0, 1)] for stage in ("training", "validation")
    )
    validating = set(np.ravel(validation))
    assert len(validating) == 8 and np.shape(training) == (2, 8, 3)
    for epoch in np.stack(training, 1).reshape(4, 12):  # the two ranks share each out between them
        assert sorted(epoch) == sorted(set(range(20)) - validating)


@pytest.mark.parametrize(("ranks", "workers"), [(1, 0), (3, 2), (7, 0)])
def test_any_ranks_and_workers_see_all_other_samples_equally_often(ranks, workers):
    saved(23)
    data, _ = data_and_surface(plain(*ON_FILE))
    loaders = [
        DataLoader(Draws(data.source, rank, ranks, 0), batch_size=None, num_workers=workers) for rank in range(ranks)
    ]
    seen = [number for loader in loaders for batch in itertools.islice(loader, 5) for number in numbers(batch)]
    expected = np.full(23, ranks)
    expected[numbers(data.validation[0])] = 0
    assert np.bincount(seen, minlength=23).tolist() == expected.tolist() and (expected == 0).sum() == 8


def plain(*overrides):
    return OmegaConf.to_container(config("train", "out", *overrides), resolve=True)


@pytest.mark.parametrize("more", [[], ["+trainer.accumulate_grad_batches=2"]], ids=["plain", "accumulating"])
@pytest.mark.slow
def test_a_resumed_run_ends_and_draws_its_curve_as_an_unbroken_one(more):
    saved()
    whole = train(config("train", "whole", *ON_FILE, *more))
    with pytest.raises(SystemExit):
        train(config("train", "first", *ON_FILE, *more, INTERRUPT))
    resumed = train(config("train", "second", *ON_FILE, *more, "resume=first/checkpoints/last.ckpt"))
    assert parameters(resumed).equal(parameters(whole)) and resumed.best_score == whole.best_score
    assert list(curve_of(resumed).training) == list(range(8)) and curve_of(resumed).training == curve_of(whole).training
    assert curve_of(resumed).validation == pytest.approx(curve_of(whole).validation)
    assert max(curve_of(whole).validation.values()) == pytest.approx(whole.best_score.item())
    assert all(Path(run, "learning_curve.png").exists() for run in ("first", "second"))


def test_tensorboard_stands_beside_csv():
    module = train(config("train", "run", *TINY, "logger=tensorboard"))
    events = EventAccumulator("run/tensorboard/version_0").Reload().Scalars("validation_score")
    assert [event.value for event in events] == pytest.approx(list(curve_of(module).validation.values())[1:])
    assert Path("run/logs/version_0/metrics.csv").exists()


def test_a_run_needs_no_logger():
    train(config("train", "run", *TINY, "~logger"))
    assert Path("run/weights.json").exists()


def gaussian(*shape):
    return np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


STATIONS = {"G": gaussian(2, 5, 2, 12), "Hr": gaussian(2, 5, 12)}
AS_STATIONS = {"bs_irs": "G:anmb", "irs_user": "Hr:unb"}
LIMITS = np.geomspace([0.1, 30], [20, 0.5], 12)


@pytest.mark.parametrize(
    ("variables", "reading", "options"),
    [
        (
            {"Hd": gaussian(3, 2, 12), "G": gaussian(5, 3), "Hr": gaussian(5, 2, 12)},
            {"direct": "Hd:mub", "bs_irs": "G:nm", "irs_user": "Hr:nub", "conjugate": "Hr"},
            {},
        ),
        ({"H": gaussian(12, 2, 6, 3)}, {"cascaded": "H:bunm", "direct_row": "first"}, {}),
        ({"G": gaussian(5, 3), "Hr": gaussian(12, 2, 2, 5)}, {"bs_irs": "G:nm", "irs_user": "Hr:burn"}, {}),
        (
            {"G": gaussian(12, 5, 3), "Hr": gaussian(12, 3, 2, 5)},
            {"bs_irs": "G:bnm", "irs_user": "Hr:bsun"},
            {"shared_axis": -1},
        ),
        (
            {"G": gaussian(5, 3), "Hr": gaussian(12, 2, 5), "power": np.geomspace(0.1, 1e6, 12)},
            {"bs_irs": "G:nm", "irs_user": "Hr:bun"},
            {"power": np.geomspace(0.1, 1e6, 12)},
        ),
        (STATIONS, AS_STATIONS, {"power": irs.PerStation(1.0, 2)}),
        (STATIONS, AS_STATIONS | {"budget": "total"}, {}),
        (STATIONS, AS_STATIONS | {"cells": [1, 0], "watts": [1, 3]}, {"power": irs.PerStation([1, 3], 2, [1, 0])}),
        (STATIONS | {"limits": LIMITS}, AS_STATIONS | {"watts": "limits:ba"}, {"power": irs.PerStation(LIMITS, 2)}),
        (STATIONS, AS_STATIONS | {"budget": "uplink"}, {"power": irs.Uplink(1.0)}),
        (
            {"G": gaussian(12, 5, 3), "Hr": gaussian(12, 3, 2, 5), "limits": LIMITS[:, 0]},
            {"bs_irs": "G:bnm", "irs_user": "Hr:bsun", "budget": "mean", "watts": "limits"},
            {"shared_axis": -1, "power": irs.MeanPower(LIMITS[:, :1])},
        ),
    ],
    ids=[
        "the usual notation",
        "cascaded",
        "several antennas",
        "a band",
        "a power for each draw",
        "stations",
        "stations with one budget",
        "cells",
        "limits for each draw",
        "the uplink",
        "a band's mean power",
    ],
)
def test_any_file_trains_and_is_scored_as_solve_scores_it(variables, reading, options):
    scipy.io.savemat("channels.mat", {"power": 1.0} | variables)
    keys = [f"{key}={value}" for key, value in (reading | {"noise_dbm": 30}).items()]
    module = train(config("train", "run", *ON_FILE, "trainer.max_steps=2", *(f"data.{key}" for key in keys)))
    assert module.best_score.isfinite() and module.surface.entries == (3 if "shared_axis" in options else 1)

    rows = evaluate(config("evaluate", "study", *STUDY, *(f"scenario.{key}" for key in keys)))
    links = {key: value for key, value in reading.items() if key not in ("budget", "watts", "cells")}
    channels = irs.load_channels("channels.mat", **links, noise_power=1.0)
    rate = irs.solve(channels, levels=2, **{"power": 1.0} | options).rate.amin(-1).reshape(12, -1).mean(-1)
    np.testing.assert_allclose(rows["min_sinr_db"], 10 * (2**rate - 1).log10(), atol=0.01)


def test_a_study_takes_each_sample_once_and_sees_a_changed_file(monkeypatch):
    monkeypatch.setattr("irs_torch._harness.studies.points.DRAWS_PER_BLOCK", 4)
    for noise in (1.0, 100.0):
        channels = saved(10, noise_power=noise)
        rows = evaluate(config("evaluate", "study", *STUDY, "study.blockage_db=[20]", "draws=9"))
        weaker = irs.Channels(0.1 * channels.direct, channels.bs_irs, channels.irs_user, noise_power=noise)
        assert rows["draw"].tolist() == list(range(9))
        np.testing.assert_allclose(
            rows["min_sinr_db"], irs.solve(weaker, levels=2, power=1.0).min_sinr_db[:9], atol=1e-3
        )


def test_a_scenario_in_yaml_takes_the_place_of_the_datas():
    data, _ = data_and_surface(plain("scenario=geometry", "scenario.users=[[9,0,1]]"))
    ((channels, power),) = data.validation
    assert (channels.users, channels.elements, channels.antennas, power) == (1, 100, 8, 1.0)


TWO_STATIONS = [
    "scenario=geometry",
    "scenario.stations=[{position:[0,0,10],array:{columns:2}},{position:[200,0,10],array:{columns:3}}]",
    "scenario.surfaces=[{position:[100,10,5],array:{rows:2,columns:3,yaw:-1.5708}}]",
]


@pytest.mark.parametrize(
    ("keys", "power"),
    [
        ([], irs.PerStation(1.0, [2, 3])),
        (["scenario.cells=[0,0,1]", "scenario.watts=[2,1]"], irs.PerStation([2, 1], [2, 3], [0, 0, 1])),
        (["scenario.budget=per-antenna"], irs.PerAntenna(1.0)),
        (["scenario.budget=total"], 1.0),
    ],
)
def test_a_scenarios_stations_have_their_own_budgets(keys, power):
    data, _ = data_and_surface(plain(*TWO_STATIONS, *keys))
    assert repr(data.validation[0][1]) == repr(power)
    assert train(config("train", "run", *SHORT, "trainer.max_steps=1", *TWO_STATIONS, *keys)).best_score.isfinite()

    settings = config("evaluate", "study", *STUDY[2:], "study.blockage_db=[0]", "draws=3", *TWO_STATIONS, *keys)
    whole = OmegaConf.to_container(settings, resolve=True)
    (block,) = blocks_of(whole)
    channels, _ = channels_of(whole["scenario"], block)
    expected = irs.solve(channels, levels=2, power=power, seed=block.seed).min_sinr_db
    np.testing.assert_allclose(evaluate(settings)["min_sinr_db"], expected, atol=1e-3)


def ignores_the_budget(channels, *, power, **options):
    return irs.solve(channels, power=2.0, **options)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ([], "exceeds a limit of its PerStation"),
        (["scenario.cells=[0,0,1]", "scenario.watts=9"], "to a user of another cell"),
        (["scenario.budget=uplink", "scenario.watts=0.5"], "exceeds a limit of its Uplink"),
    ],
)
def test_a_study_holds_a_solver_to_the_budget(keys, message):
    own = "+extra_solvers.mine._target_=test_own_data.ignores_the_budget"
    with pytest.raises(ValueError, match=message):
        evaluate(config("evaluate", "study", *STUDY[2:], "draws=3", *TWO_STATIONS, *keys, own))


@pytest.mark.parametrize("method", ["gda", "active"])
def test_a_method_without_budgets_names_the_cure(method):
    with pytest.raises(ValueError, match="PerStation") as caught:
        evaluate(config("evaluate", "study", *STUDY[2:], "draws=3", *TWO_STATIONS, f"study.methods=[{method}]"))
    assert "scenario.budget=total" in caught.value.__notes__[0]


class HexagonalCells:
    def __init__(self, cells):
        self.power = float(cells)

    def draw(self, count, *, seed):
        return irs.RayleighScenario(users=2, elements=4, antennas=2).draw(count, seed=seed)


def test_a_users_scenario_keeps_its_own_keys():
    assert scenario_from({"_target_": "test_own_data.HexagonalCells", "cells": 7})[1] == 7.0


def test_no_weights_are_written_without_a_finite_validation_score():
    saved(noise_power=1.0, irs_user=np.full((20, 2, 6), np.nan + 0j))
    with pytest.warns(RuntimeWarning, match="not solved"), pytest.raises(ValueError, match="validation score is nan"):
        train(config("train", "run", *ON_FILE))
    assert not Path("run/weights.json").exists()


def test_a_resumed_run_scores_its_best_on_the_present_validation_draws():
    saved(power=100.0)
    loud = train(config("train", "first", *ON_FILE))
    saved(power=0.01)
    quiet = train(config("train", "second", *ON_FILE, "trainer.max_steps=10", "resume=first/checkpoints/last.ckpt"))
    assert quiet.best_score < loud.best_score - 20


class NoChannels:
    power = 1.0

    def draw(self, count, *, seed):
        return np.ones((count, 2, 3))


OWN = "data.scenarios.tiny"


@pytest.mark.parametrize(
    ("command", "overrides", "message"),
    [
        (train, ["data=file"], "name the file of channels, as in data.file="),
        (train, ["data=file", "data.file=other.mat"], "there is no file .*other.mat. Give its path as data.file="),
        (
            train,
            ["data=file", "data.file=channels.mat"],
            "20 samples, but validation takes 32.*Lower data.validation_size",
        ),
        (train, [*ON_FILE, "surface.entries=2"], "leave out surface.entries"),
        (train, [*ON_FILE, "scenario=geometry"], "Leave one out"),
        (train, ["scenario=file"], "use data=file"),
        (train, [*TINY, f"+{OWN}.budget=each"], "budget must be one of"),
        (train, [*TINY, f"+{OWN}.watts=[1,2]"], "has one limit"),
        (evaluate, ["study=cells", "+scenario.budget=uplink"], "Leave out scenario.budget"),
        (train, [*TINY, f"{OWN}._target_=builtins.dict"], "tiny is a dict, which is no scenario.*data=file"),
        (train, [*TINY, f"{OWN}._target_=no.such.Class"], "tiny cannot be built as no.such.Class"),
        (train, [*TINY, f"~{OWN}", "+data.scenarios.own._target_=test_own_data.NoChannels"], "draw returned a ndarray"),
        (train, ["scenario=geometry", "scenario.carrier=3.5"], "carrier must be in Hz"),
        (evaluate, ["scenario=file", "scenario.file=other.mat"], "Give its path as scenario.file="),
        (evaluate, [*STUDY, "draws=21"], "20 samples, but draws=21"),
        (evaluate, [*STUDY, "study=users"], "study.sweep=users is no key of the scenario"),
        (evaluate, [*STUDY, "+scenario.users=3"], "scenario.users cannot be chosen for channels from a file"),
        (evaluate, ["scenario=geometry", "study=elements"], "study.sweep=elements is no key of the scenario"),
        (evaluate, ["scenario=geometry", "study=wideband"], "lays out its own channels"),
        (evaluate, ["scenario._target_=builtins.dict"], "is a dict, which is no scenario"),
    ],
)
def test_a_mistake_gets_one_line(command, overrides, message):
    saved()
    with pytest.raises((OSError, ValueError), match=message) as caught:
        command(config(command.__name__, "out", *overrides, *(["study.name=own"] if command is evaluate else [])))
    assert "\n" not in str(caught.value)
