"""Training, through its config."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import lightning
import numpy as np
import pandas as pd
import pytest
import torch
from configs import ROOT, config
from lightning.pytorch.accelerators import CPUAccelerator, MPSAccelerator
from reference import draw
from torch.utils.data import DataLoader

import irs_torch as irs
from irs_torch._harness.training.draws import Draws, ScenarioSource
from irs_torch._harness.training.gradients import backpropagated_merit
from irs_torch._harness.training.run import train
from irs_torch._methods import try_variants
from irs_torch._model import Problem

TINY = ["data=tiny", "layer.steps=3", "trainer.max_steps=8", "validate_every=2", "trainer.accelerator=cpu"]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), str(ROOT / "tests/harness")])}
SHORT = [*TINY, "trainer.max_steps=6", "validate_every=3"]


def parameters(module):
    return torch.stack(list(module.model.parameters())).detach()


class Interrupt(lightning.Callback):
    def on_train_batch_start(self, trainer, *_):
        if trainer.global_step == 5:
            raise KeyboardInterrupt


class Witness(lightning.Callback):
    """Writes down what each rank saw last, and where it ended."""

    def on_train_batch_end(self, trainer, module, outputs, batch, _):
        weights = torch.nn.utils.parameters_to_vector(module.model.parameters()).detach()
        torch.save((batch[0].direct, weights), Path(trainer.logger.save_dir) / f"{trainer.global_rank}.pt")


def test_apples_gpu_is_never_chosen_and_a_log_gets_no_bar(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    default = [word for word in SHORT if "accelerator" not in word]
    assert isinstance(train(config("train", tmp_path, *default)).trainer.accelerator, CPUAccelerator)
    assert "\r" not in "".join(capsys.readouterr())
    for name in ("mps", "gpu"):
        with pytest.raises(ValueError, match="no float64"):
            train(config("train", tmp_path, *default, f"trainer.accelerator={name}"))


@pytest.mark.parametrize(
    "choice",
    [
        "layer=joint",
        *(
            pytest.param(choice, marks=pytest.mark.slow)
            for choice in ("layer=published", "objective=weighted_sum_rate", "gradient=perturbation")
        ),
    ],
)
def test_training_writes_what_it_promises(tmp_path, capsys, choice):
    module = train(config("train", tmp_path, choice, *TINY))
    assert "before" in capsys.readouterr().out and (tmp_path / "schedules.png").exists()
    untrained = irs.ConvexHullGDA(4, 3, True, update=module.model.update)
    assert not torch.equal(parameters(module), torch.stack(list(untrained.parameters())))
    loaded = irs.ConvexHullGDA.load(tmp_path / "weights.json")
    torch.testing.assert_close(loaded.schedules(), module.best.schedules())
    assert loaded.objective.name == module.model.objective.name
    scores = pd.read_csv(tmp_path / "logs/version_0/metrics.csv")["validation_score"].dropna()
    assert len(scores) == 4 and module.best_score >= scores.max() - 1e-5
    last, best = (torch.load(tmp_path / f"checkpoints/{name}.ckpt", weights_only=True) for name in ("last", "best"))
    start = train(config("train", tmp_path / "start", choice, *TINY, "trainer.max_steps=0")).best_score
    assert (last["global_step"], best["global_step"]) == (8, 2 * np.float32([start, *scores]).argmax())


@pytest.mark.slow
def test_the_start_is_kept_if_training_only_harms(tmp_path):
    harmful = [*TINY, "layer.steps=20", "learning_rate=3"]
    module = train(config("train", tmp_path, *harmful))
    assert pd.read_csv(tmp_path / "logs/version_0/metrics.csv")["validation_score"].max() < module.best_score
    torch.testing.assert_close(
        irs.ConvexHullGDA.load(tmp_path / "weights.json").schedules(), irs.ConvexHullGDA(4, 20).schedules()
    )
    best = tmp_path / "checkpoints/best.ckpt"
    assert torch.load(best, weights_only=True)["global_step"] == 0
    assert torch.equal(parameters(train(config("train", tmp_path, *harmful, f"resume={best}"))), parameters(module))


@pytest.mark.parametrize("update", ["joint", "published"])
def test_each_variant_scores_as_a_layer_with_its_schedules(update):
    layers = [irs.ConvexHullGDA(4, 4, update=update) for _ in range(2)]
    layers[1].schedules.step_size += 5
    channels = draw(3, 30, 4)
    pairs = zip(*(layer.schedules().values() for layer in layers), strict=True)
    schedules = [torch.stack([torch.stack(pair, 1), torch.stack(pair[::-1], 1)], 2) for pair in pairs]
    found = try_variants(layers[0], Problem.checked(channels, 1, irs.Polygon(4), irs.MaxMinSinr()), schedules, seed=3)
    first, second = (layer(channels, power=1, seed=3).min_sinr_db for layer in layers)
    assert not torch.allclose(first, second)
    torch.testing.assert_close(found, torch.stack([first[0], second[1], second[0], first[1]]).reshape(2, 2))


def test_backpropagation_clips_each_sample_to_the_median():
    layer, channels = irs.ConvexHullGDA(4, 6, True).double(), draw(3, 30, 4, batch=(5,))

    def gradient(score):
        return torch.stack(torch.autograd.grad(score, list(layer.parameters())))

    def soft_score(one):
        relaxed = layer(one, power=1).relaxed
        soft = irs.soft_round(relaxed / relaxed.abs().square().mean().sqrt(), levels=4, temperature=0.7)
        return 10 * irs.precode(one.effective(soft), power=1, noise_power=1).sinr.min().log10()

    own = [gradient(soft_score(channels[at])) for at in range(5)]
    median = sorted(one.norm() for one in own)[2]
    expected = sum(one * min(1, median / one.norm()) for one in own) / 5
    problem = Problem.checked(channels, 1, irs.Polygon(4), irs.MaxMinSinr())
    torch.testing.assert_close(gradient(backpropagated_merit(layer, problem, 0, 0.7).mean()), expected)


PROBLEMS = {
    "least power": ["objective=min_power", "objective.targets=0.1"],
    "streams": ["objective=weighted_sum_rate", "+data.scenarios.tiny.user_antennas=2", "surface.streams=1"],
    "a real surface": [
        "layer.levels=3",
        "surface.states=[0.9,'0.2+0.7j',-0.8]",
        "+surface.groups={_target_:irs_torch.planar_groups,rows:6,columns:8,by:column}",
        f"surface.stuck=[2{',-1' * 47}]",
    ],
    "shared axis": ["surface.entries=3", "+surface.states={_target_:irs_torch.lossy_states,levels:4}"],
}


@pytest.mark.slow
@pytest.mark.parametrize("gradient", ["perturbation", "backpropagation"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_kind_of_problem_trains_and_is_scored_as_the_layer_solves_it(problem, gradient, tmp_path):
    module = train(config("train", tmp_path, *TINY, "trainer.max_steps=2", f"gradient={gradient}", *PROBLEMS[problem]))
    untrained = torch.stack(list(irs.ConvexHullGDA(4, 3, True).parameters()))
    assert parameters(module).isfinite().all() and not torch.equal(parameters(module), untrained)
    channels, power = module.trainer.datamodule.validation[0]
    found = irs.ConvexHullGDA.load(tmp_path / "weights.json")(
        module.surface.arranged(channels, power)[0], power=power, **module.surface.options
    )
    score = {
        "least power": lambda: -10 * found.power.log10() - 30,
        "streams": lambda: found.rate.sum(-1),
        "a real surface": lambda: found.min_sinr_db[found.indices[:, 8] == 2],
        "shared axis": lambda: found.rate.amin(-1).reshape(16, 3),
    }[problem]()
    assert module.best_score.item() == pytest.approx(score.mean().item(), abs=0.01)


def test_a_longer_run_goes_on_along_its_own_cosine(tmp_path):
    train(config("train", tmp_path, *TINY, "trainer.max_steps=2"))
    longer = train(config("train", tmp_path, *TINY, "trainer.max_steps=4", f"resume={tmp_path}/checkpoints/last.ckpt"))
    assert longer.trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(0.001)


def test_training_starts_from_the_given_schedules(tmp_path):
    module = train(config("train", tmp_path, *TINY, "trainer.max_steps=0", "+initial.shrink=[0.6,0.2]"))
    np.testing.assert_allclose(module.model.schedules()["shrink"].detach(), [0.6, 0.4, 0.2], rtol=1e-6)
    with pytest.raises(ValueError, match="from 0 to 1"):
        train(config("train", tmp_path, *TINY, "+initial.shrink=[2]"))


@pytest.mark.slow
def test_a_network_starts_from_the_schedules_of_a_file(own_folder):
    irs.ConvexHullGDA.pretrained(4).save("plain.json")
    start = "layer=network", *TINY, "layer.steps=20", "trainer.max_steps=0"
    module = train(config("train", "run", *start, "initial=plain.json"))
    torch.testing.assert_close(module.model.schedules(), irs.ConvexHullGDA.pretrained(4).schedules(), atol=1e-5, rtol=0)
    for wrong, message in (("initial=run/weights.json", "holds a network"), ("layer.update=published", "update=joint")):
        with pytest.raises(ValueError, match=message):
            train(config("train", "run", *start, "initial=plain.json", wrong))


@pytest.mark.slow
def test_perturbation_gradients_climb(tmp_path):
    overrides = ["gradient=perturbation", "trainer.max_steps=150", "validate_every=50", "learning_rate=0.03"]
    start = train(config("train", tmp_path / "start", *TINY, "trainer.max_steps=0")).best_score
    assert train(config("train", tmp_path, *TINY, *overrides)).best_score > start + 0.1


@pytest.mark.slow
def test_an_interrupted_run_ends_as_an_unbroken_one(tmp_path):
    unbroken = train(config("train", tmp_path / "unbroken", *TINY))
    with pytest.raises(SystemExit):
        train(config("train", tmp_path, *TINY, "+callbacks.stop._target_=test_training.Interrupt"))
    last = tmp_path / "checkpoints/last.ckpt"
    assert torch.load(last, weights_only=True)["global_step"] == 5
    assert torch.equal(
        parameters(train(config("train", tmp_path / "resumed", *TINY, f"resume={last}"))), parameters(unbroken)
    )
    with pytest.raises(ValueError, match="made for levels=4"):
        train(config("train", tmp_path, *TINY, f"resume={last}", "layer.levels=2"))
    os.truncate(last, 100)
    with pytest.raises(ValueError, match="cut short"):
        train(config("train", tmp_path, *TINY, f"resume={last}"))


def test_checkpoint_format_1_still_resumes(tmp_path):
    stored = ROOT / "tests/stored/checkpoint-1.ckpt"
    module = train(config("train", tmp_path, *TINY, f"resume={stored}", "trainer.max_steps=3"))
    assert [state["step"].item() for state in module.optimizers().state.values()] == [3] * 4 + [1] * 4
    before = [raw for name, raw in torch.load(stored)["state_dict"].items() if name.startswith("layer.")]
    assert 0 < (parameters(module)[:4] - torch.stack(before)).abs().max() < 0.01
    assert 0 < parameters(module)[4:].abs().max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("trainee", ["layer=network", "model._target_=own.Aligning"])
def test_two_ranks_train_one_network(tmp_path, trainee):
    overrides = ["trainer=ddp", *TINY, f"hydra.run.dir={tmp_path}", "+callbacks.see._target_=test_training.Witness"]
    subprocess.run([sys.executable, ROOT / "train.py", trainee, *overrides], check=True, env=ENVIRONMENT, timeout=200)
    (first_draw, first), (second_draw, second) = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    assert torch.equal(first, second) and not torch.equal(first_draw, second_draw)
    start = train(config("train", tmp_path / "start", trainee, *TINY, "trainer.max_steps=0"))
    assert not torch.equal(first, torch.nn.utils.parameters_to_vector(start.model.parameters()))


@pytest.mark.slow
def test_two_ranks_end_equal_from_different_draws(tmp_path):
    overrides = ["trainer=ddp", *TINY, f"hydra.run.dir={tmp_path}", "+callbacks.see._target_=test_training.Witness"]
    odd = [
        f"+data.scenarios.s{dbm}={{_target_:irs_torch.RayleighScenario,elements:8,power_dbm:{dbm}}}" for dbm in (0, 40)
    ]
    overrides += odd
    subprocess.run(
        [sys.executable, ROOT / "train.py", *overrides], check=True, cwd=tmp_path, env=ENVIRONMENT, timeout=200
    )
    (first_draw, first), (second_draw, second) = (torch.load(tmp_path / f"{rank}.pt") for rank in range(2))
    assert torch.equal(first, second) and not torch.equal(first_draw, second_draw)
    assert not torch.equal(first, torch.cat(list(irs.ConvexHullGDA(4, 3, True).parameters())))

    # Three scenarios do not divide between two ranks, yet each must count once.
    alone = train(config("train", tmp_path / "alone", *TINY, *odd, f"resume={tmp_path}/checkpoints/last.ckpt"))
    true = np.mean([alone.score(batch, alone.model) for batch in alone.trainer.datamodule.validation])
    logged = pd.read_csv(tmp_path / "logs/version_0/metrics.csv")["validation_score"].dropna()
    assert logged.iloc[-1] == pytest.approx(true, abs=1e-3)


def test_workers_share_out_the_draws():
    draws = Draws(
        ScenarioSource([(irs.RayleighScenario(users=1, elements=1, antennas=1), 1.0)], 1, 1, 0), 0, 1, first=0
    )
    alone, shared = (
        [
            batch[0].direct.item()
            for _, batch in zip(range(6), DataLoader(draws, None, num_workers=workers), strict=False)
        ]
        for workers in (0, 2)
    )
    assert alone == shared and len(set(shared)) == 6


def test_the_last_updates_are_validated_and_saved(tmp_path):
    module = train(config("train", tmp_path, *TINY, "trainer.max_steps=19", "validate_every=10", "learning_rate=0.03"))
    assert len(pd.read_csv(tmp_path / "logs/version_0/metrics.csv")["validation_score"].dropna()) == 2
    torch.testing.assert_close(irs.ConvexHullGDA.load(tmp_path / "weights.json").schedules(), module.model.schedules())
    assert [torch.load(tmp_path / f"checkpoints/{name}.ckpt")["global_step"] for name in ("last", "best")] == [19, 19]


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return train(config("train", tmp_path_factory.mktemp("unbroken"), *SHORT))


class InterruptAt(lightning.Callback):
    """At a hook of Lightning's, or inside Adam with half of the parameters changed, or just after it."""

    def __init__(self, hook, step):
        self.hook, self.step, self.trainer = hook, step, None
        if hook.startswith("on_"):
            setattr(self, hook, self.interrupt)

    def on_train_start(self, trainer, module):
        self.trainer = trainer
        if self.hook == "in Adam":
            trainer.optimizers[0].register_step_post_hook(lambda *_: self.interrupt(damage=module.model.schedules))
        elif self.hook == "before the scheduler":
            scheduler = trainer.lr_scheduler_configs[0].scheduler
            module.lr_scheduler_step = lambda *_: (self.interrupt(), scheduler.step())

    def interrupt(self, *_, damage=None):
        if self.trainer.global_step == self.step:
            if damage is not None:
                damage.shrink.data += 1
            raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("hook", "step"),
    [
        *itertools.product(["on_before_backward", "in Adam", "before the scheduler", "on_train_batch_end"], [1, 3, 5]),
        ("on_validation_start", 3),
        ("on_validation_batch_end", 6),
    ],
)
@pytest.mark.slow
def test_an_interrupt_anywhere_loses_no_update(tmp_path, hook, step, unbroken, monkeypatch):
    monkeypatch.setattr(
        "irs_torch._harness.training.layer_training.plot_schedules", lambda *_: None
    )  # half of a short run
    stop = f"+callbacks.stop={{_target_:test_training.InterruptAt,hook:{hook},step:{step}}}"
    with pytest.raises(SystemExit):
        train(config("train", tmp_path, *SHORT, stop))
    resumed = train(config("train", tmp_path, *SHORT, f"resume={tmp_path}/checkpoints/last.ckpt"))
    assert torch.equal(parameters(resumed), parameters(unbroken))
    torch.testing.assert_close(resumed.best.state_dict(), unbroken.best.state_dict())
