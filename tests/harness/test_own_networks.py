"""A user's network in the layer, and a user's model in place of it, through the three commands."""

import re
from pathlib import Path

import numpy as np
import pytest
import reference
import torch
from commands import main
from configs import ROOT, config
from own import Aligning, Nudge

import irs_torch as irs
from irs_torch._harness.studies.points import blocks_of
from irs_torch._harness.studies.run import evaluate
from irs_torch._harness.training.run import train

pytestmark = [pytest.mark.usefixtures("own_folder"), pytest.mark.filterwarnings("error:a gradient was not finite")]
TINY = ["data=tiny", "trainer.max_steps=4", "validate_every=2", "trainer.accelerator=cpu", "layer.steps=3"]
MODEL = "model._target_=own.Aligning"
TRAINEES = {
    "our network": ["layer=network"],
    "a user's network": ["layer.network._target_=own.Nudge"],
    "a user's model": [MODEL, "+model.dropout=0.2"],
}


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    """They take most of a short run."""
    monkeypatch.setattr("irs_torch._harness.plots.save", lambda *_: None)


def trained(*overrides, folder="run"):
    return train(config("train", folder, *TINY, *overrides))


def has_learned(module):
    """From gradients that were finite, and not all zero."""
    moments = torch.cat([state["exp_avg"].flatten() for state in module.optimizers().state.values()])
    return moments.isfinite().all() and moments.any()


def flat(model):
    return torch.cat([parameter.detach().flatten() for parameter in model.parameters()])


@pytest.mark.slow
@pytest.mark.parametrize("overrides", TRAINEES.values(), ids=TRAINEES)
def test_an_interrupted_run_ends_as_an_unbroken_one(overrides):
    overrides = [*overrides, "trainer.max_steps=7"]
    unbroken = trained(*overrides, folder="unbroken")
    assert not flat(unbroken.model).equal(flat(trained(*overrides, "trainer.max_steps=0", folder="start").model))
    with pytest.raises(SystemExit):
        trained(*overrides, "+callbacks.stop._target_=test_training.Interrupt")
    assert flat(trained(*overrides, "resume=run/checkpoints/last.ckpt").model).equal(flat(unbroken.model))
    with pytest.raises(ValueError, match=r"checkpoint was made for .*_target_="):
        trained("resume=run/checkpoints/last.ckpt")


def test_checkpoint_format_2_resumes_and_a_network_of_another_width_is_refused():
    resume = "layer=network", f"resume={ROOT}/tests/stored/checkpoint-2.ckpt", "trainer.max_steps=3"
    module = trained(*resume, "+layer.network.width=2")
    assert {state["step"].item() for state in module.optimizers().state.values()} == {3}
    with pytest.raises(ValueError, match=r"does not fit.*overrides that made it"):
        trained(*resume)


@pytest.mark.slow
def test_a_model_learns_the_best_phases_for_one_antenna_and_the_gap_is_reported(capsys):
    sizes = [f"data.scenarios.tiny.{name}" for name in ("users=1", "antennas=1", "blockage_db=10")]
    module = trained(MODEL, *sizes, "trainer.max_steps=150", "validate_every=50", "learning_rate=0.1")
    model = Aligning()
    model.load_state_dict(torch.load("run/model.pt", weights_only=True))
    channels, power = module.trainer.datamodule.validation[0]

    def mean_db(x):
        return (10 * (channels.effective(x).abs().square() * power / 1e-12).log10()).mean().item()

    reached = mean_db(irs.Polygon(4).round(model(channels, power)))
    paths = channels.cascaded().phi[:, 0, :, 0]
    assert reached > mean_db(irs.Polygon(4).round(paths[:, :1] / paths[:, 1:])) - 0.1
    best = irs.solve(channels, levels=4, power=power).min_sinr_db.mean().item()
    gap = float(re.search(r"gap to it is (\S+) dB", capsys.readouterr().out)[1])
    assert module.best_score == pytest.approx(reached, abs=1e-3) and gap == pytest.approx(best - reached, abs=0.01)


SURFACES = {
    "continuous": ["layer.levels=null", "surface.entries=2"],
    "least power": ["objective=min_power", "objective.targets=0.1"],
    "streams": ["objective=weighted_sum_rate", "+data.scenarios.tiny.user_antennas=2"],
    "a real surface": [
        "layer.levels=3",
        "surface.states=[0.9,'0.2+0.7j',-0.8]",
        "+surface.groups={_target_:irs_torch.planar_groups,rows:6,columns:8,by:column}",
        f"surface.stuck=[2{',-1' * 47}]",
        "surface.entries=2",
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("trainee", [MODEL, "layer=network"])
@pytest.mark.parametrize("overrides", SURFACES.values(), ids=SURFACES)
def test_every_surface_trains_and_its_answer_is_feasible(overrides, trainee):
    module = trained(trainee, *overrides, "trainer.max_steps=2")
    assert has_learned(module)
    answer = module.answer(module.best, module.trainer.datamodule.validation[0])
    if module.surface.entries > 1:
        assert answer.reflection[:, 0].equal(answer.reflection[:, 1])
    if module.surface.states is None:
        torch.testing.assert_close(module.polygon.round(answer.reflection), answer.reflection)
    else:
        np.testing.assert_allclose(answer.reflection, module.surface.states[answer.indices], atol=1e-6)
        assert (answer.indices[..., ::8] == 2).all() and answer.indices[..., :8].equal(answer.indices[..., 8:16])


def test_a_model_trains_on_a_file_in_double_precision_with_a_bad_sample():
    links = dict(zip(("direct", "bs_irs", "irs_user"), reference.links(batch=(12,)), strict=True))
    links["direct"][1, 0, 0] = np.nan
    np.savez("room.npz", **links, noise_power=1.0, power=1.0)
    data = "data=file", "data.file=room.npz", "data.batch_size=8", "data.validation_size=4"
    module = train(config("train", "run", *TINY[1:], *data, MODEL))
    assert has_learned(module)


def test_a_gradient_that_is_not_finite_is_left_out():
    with pytest.warns(RuntimeWarning, match="gradient was not finite"):
        assert flat(trained(MODEL, "+model.form=one NaN").model).isfinite().all()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([MODEL, "+model.form=angles"], r"returned torch.float32.*exp\(1j"),
        ([MODEL, "+model.form=short"], r"shape \[16, 47\], not \[16, 48\]"),
        ([MODEL, "layer=network"], "takes the place of the layer"),
        ([MODEL, "gradient=perturbation"], "only by backpropagation"),
        ([MODEL, "+model.depth=3"], "model cannot be built as own.Aligning.*depth"),
        (["+model.depth=3"], "no class"),
        (["model._target_=own.Missing"], "model cannot be built"),
        (["model._target_=builtins.dict"], "must be a torch.nn.Module"),
        (["model._target_=torch.nn.Identity"], "no parameters"),
        (["layer=network", "gradient=perturbation"], "only schedules"),
        (["temperature=[1,0]"], "temperature must be"),
        (["temperature=1", "layer.steps=20"], "Add gradient=backpropagation"),
        (["snr_spread_db=-3"], "snr_spread_db must be"),
        (["surface.states=[1,-1]"], "Add layer.levels=2"),
    ],
    ids=str,
)
def test_a_mistake_gets_its_cure(overrides, message):
    with pytest.raises(ValueError, match=message):
        trained(*overrides)


@pytest.mark.parametrize(
    ("overrides", "gradient"),
    [
        ([], "backpropagation"),
        (["layer.steps=11"], "perturbation"),
        (["objective=weighted_sum_rate"], "perturbation"),
        (["layer=network", "layer.steps=21"], "backpropagation"),
    ],
)
def test_the_estimator_suits_the_depth(overrides, gradient):
    assert trained(*overrides, "trainer.max_steps=0").gradient == gradient


@pytest.mark.parametrize(("steps", "rate"), [(3, 0.01), (10, 0.0025)])
def test_a_network_in_many_layers_learns_more_slowly(steps, rate):
    module = trained("layer=network", f"layer.steps={steps}", "trainer.max_steps=1")
    assert [group["lr"] for group in module.optimizers().param_groups] == pytest.approx([0.001, rate / 10])


@pytest.fixture
def answer_of_a_saved_network():
    layer = irs.ConvexHullGDA(4, 3, network=Nudge(0.3))
    layer.save("weights.json")
    np.savez("room.npz", **dict(zip(("direct", "bs_irs", "irs_user"), reference.links(), strict=True)))
    return layer(reference.draw(), power=1.0)


def test_irs_solve_takes_a_users_network(answer_of_a_saved_network):
    command = ["room.npz", "--trained", "weights.json", "--noise-dbm", "30", "--power-dbm", "30", "-o", "best.npz"]
    for more, message in (([], "own.Nudge.*Add --network"), (["--network", "own.Missing"], "cannot be built")):
        with pytest.raises(SystemExit, match=message):
            main([*command, *more])
    main([*command, "--network", "own.Nudge"])
    np.testing.assert_array_equal(np.load("best.npz")["indices"], answer_of_a_saved_network.indices)


def test_a_study_takes_a_users_network(answer_of_a_saved_network):
    file = "scenario=file", "scenario.file=room.npz", "scenario.noise_dbm=30", "scenario.power_dbm=30"
    study = *file, "study.name=own", "weights=weights.json", "study.methods=[random]", "study.levels=[4]"
    with pytest.raises(ValueError, match=r"Add network._target_="):
        evaluate(config("evaluate", "study", *study))
    rows = evaluate(config("evaluate", "study", *study, "network._target_=own.Nudge"))
    layer = irs.ConvexHullGDA(4, 3, network=Nudge(0.3))
    (block,) = blocks_of({"scenario": {}, "draws": 2, "seed": 0})
    expected = layer(reference.draw(), power=1.0, seed=block.seed).min_sinr_db.detach()
    np.testing.assert_allclose(rows["min_sinr_db"][rows["method"] == "trained"], expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.usefixtures("short_rounds")
def test_the_study_of_depth_trains_its_layers():
    small = "draws=100", "study.values=[2]", "scenario.elements=32"
    training = "study.training=['trainer.max_steps=150','validate_every=50','data.validation_size=32']"
    means = (
        evaluate(config("evaluate", "study", "study=depth", "study.name=depth", *small, training))
        .groupby("method")["min_sinr_db"]
        .mean()
    )
    assert means["untrained"] + 0.5 < means["trained"] < means["network"] < means["auto"]
    assert Path("study/depth.md").exists()
