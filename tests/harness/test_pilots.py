"""The study from pilots to an estimate to `SolverLayer`."""

import numpy as np
import pandas as pd
import pytest
import reference
import torch
from configs import config

import irs_torch as irs
from irs_torch._harness.studies.pilots.estimators import Lmmse
from irs_torch._harness.studies.pilots.sounding import Sounding
from irs_torch._harness.studies.pilots.study import PilotStudy
from irs_torch._harness.studies.run import evaluate

BRIEF = ["study=pilots", "study.name=pilots", "draws=40", "study.tuning.updates=2", "study.tuning.batch_size=8"]
SMALL = irs.RayleighScenario(users=2, elements=3, antennas=2, direct_loss_db=0, bs_irs_loss_db=0, irs_user_loss_db=0)


def test_a_look_is_the_channel_under_a_pattern_with_the_noise_of_orthogonal_pilots():
    sounding = Sounding(SMALL, pilots=6, snr=50, seed=0)
    truth, looks = sounding.draw(4000, seed=1)
    noise = looks.numpy() - np.stack([reference.effective(truth, x) for x in sounding.patterns], -2)
    assert looks.shape == (4000, 2, 3, 2) and noise.var() == pytest.approx(1 / (2 * 50), rel=0.03)
    np.testing.assert_allclose(sounding.patterns.abs(), 1, rtol=1e-6)


def test_lmmse_matches_its_formula_for_white_channels():
    sounding = Sounding(SMALL, pilots=4, snr=1, seed=0)
    rows = torch.cat([torch.ones(2, 1), sounding.patterns], 1)
    _, looks = sounding.draw(5, seed=2)
    expected = rows.mH @ torch.linalg.solve(rows @ rows.mH + torch.eye(2) / 2, looks)
    torch.testing.assert_close(Lmmse(*sounding.draw(100_000, seed=1))(looks).phi, expected, atol=0.03, rtol=0)


@pytest.mark.slow
def test_the_study_learns_and_resumes(tmp_path, monkeypatch):
    overrides = [*BRIEF, "study.values=[3,30]", "study.fitting.updates=250", "study.fitting.batch_size=64"]
    settings, state = config("evaluate", tmp_path, *overrides), torch.get_rng_state()
    rows = evaluate(settings)
    assert torch.equal(torch.get_rng_state(), state)
    assert list(pd.read_csv(tmp_path / "pilots.csv")) == ["solver", "pilots", "draw", "sum_rate"]
    assert not rows.duplicated(["solver", "pilots", "draw"]).any() and len(rows) == 9 * 40
    means = rows.groupby(["pilots", "solver"])["sum_rate"].mean()
    assert np.diff(means[30][["random", "lmmse", "learned", "perfect"]]).min() > 0.1
    assert means[3]["untuned"] != means[3]["learned"]
    assert all(text in (tmp_path / "pilots.md").read_text() for text in ("5.242", "Jiang"))
    assert (tmp_path / "pilots.png").exists()
    monkeypatch.setattr(PilotStudy, "measure", lambda *_: pytest.fail("measured again"))
    pd.testing.assert_frame_equal(evaluate(settings), rows)


def test_another_setting_is_not_set_beside_the_published_one(tmp_path):
    evaluate(config("evaluate", tmp_path, *BRIEF, "study.values=[3]", "study.methods=[lmmse]", "study.levels=[2]"))
    assert "published" not in (tmp_path / "pilots.md").read_text()


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("study.values=[3,4]", "multiple of the 3 users, got 4"),
        ("study.methods=[auto]", "must be one of 'random'"),
        ("study.methods=[untuned]", "needs both"),
        ("study.levels=[2,4]", "one value each"),
        ("weights=weights.json", "neither extra_solvers nor weights"),
    ],
)
def test_a_bad_config_is_refused_before_any_training(tmp_path, override, message):
    with pytest.raises(ValueError, match=message):
        evaluate(config("evaluate", tmp_path, *BRIEF, override))
