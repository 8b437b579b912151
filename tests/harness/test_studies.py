"""The studies, through their configs."""

import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import reference
import torch
from configs import ROOT, config

import irs_torch as irs
from irs_torch._harness.launch import config_folder
from irs_torch._harness.scenario import Block
from irs_torch._harness.studies import fingerprint, report, wmmse
from irs_torch._harness.studies.points import Point
from irs_torch._harness.studies.run import evaluate

SMALL = ["study.name=small", "draws=3", "scenario.users=2", "scenario.elements=6", "scenario.antennas=2"]
OWN_TESTS = {"depth", "pilots", "position", "hardware", "wideband", "uncertain"}
ONE = [*SMALL, "draws=6", "study.levels=[2]", "study.blockage_db=[30]", "study.methods=[auto]"]


@pytest.mark.usefixtures("short_rounds")
@pytest.mark.parametrize("study", sorted({path.stem for path in (config_folder() / "study").iterdir()} - OWN_TESTS))
def test_every_study_runs(tmp_path, study):
    settings = config("evaluate", tmp_path, f"study={study}", *SMALL, "study.blockage_db=[30]", "study.levels=[2]")
    settings.study["values"] = [2, 3]
    rows = evaluate(settings)
    assert set(rows["method"]) == set(settings.study.methods) and np.isfinite(rows["min_sinr_db"]).all()
    assert not rows.duplicated(list(rows.columns.difference(["min_sinr_db", "sum_rate", "seconds"]))).any()
    assert {path.suffix for path in tmp_path.glob("small.*")} == {".csv", ".md", ".png", ".pdf"}


def test_wmmse_reaches_the_capacity_of_its_own_phases(monkeypatch):
    monkeypatch.setattr(wmmse, "ROUNDS", 30)
    channels, options = reference.draw(3, 10, 4, user_antennas=3), {"power": 2.0, "objective": irs.WeightedSumRate()}
    answer, best = wmmse.wmmse(channels, levels=None, seed=0, **options), irs.solve(channels, levels=None, **options)
    for channel, precoder, ours in zip(
        reference.effective(channels, answer.reflection), answer.precoder, best.rate, strict=True
    ):
        rate = reference.mimo_rates(channel, precoder.numpy(), 3).item()
        assert rate == pytest.approx(np.log2(1 + reference.water_filling(channel * np.sqrt(2))).sum(), abs=1e-3)
        assert 0.95 * ours < rate < ours + 1e-3


@pytest.mark.parametrize("sum_rate", [False, True])
def test_users_with_several_antennas_are_scored_by_their_own_rates(sum_rate):
    sizes = {"users": 2, "user_antennas": 2, "elements": 6, "antennas": 3}
    scenario, objective = irs.PaperScenario(**sizes), irs.WeightedSumRate() if sum_rate else None
    expected = irs.solve(scenario.draw(3), levels=2, power=1, objective=objective)
    for solver in ("test_studies.copy_of_auto", "irs_torch.solve"):
        rows = Point(
            {"_target_": "irs_torch.PaperScenario", **sizes}, {"_target_": solver}, 2, Block(0, 3, 0), sum_rate, False
        ).measure()
        np.testing.assert_allclose(rows["sum_rate"], expected.rate.sum(-1), rtol=1e-5)


def copy_of_auto(channels, **options):
    answer = irs.solve(channels, **options)
    return SimpleNamespace(reflection=answer.reflection.numpy(), precoder=answer.precoder.numpy())


def too_loud(channels, *, power, **options):
    return irs.solve(channels, power=2 * power, **options)


def test_own_solvers_scenarios_and_weights_see_the_same_draws(tmp_path):
    irs.ConvexHullGDA(4, 200).save(tmp_path / "weights.json")
    overrides = [
        *SMALL,
        "study.methods=[auto,hull]",
        "scenario=rayleigh",
        f"weights={tmp_path}/weights.json",
        "draws=52",
    ]
    rows = evaluate(config("evaluate", tmp_path, *overrides, "+extra_solvers.mine._target_=test_studies.copy_of_auto"))
    wide = rows[rows["levels"] == 4].pivot(index=["blockage_db", "draw"], columns="method", values="min_sinr_db")
    np.testing.assert_allclose(wide[["mine", "trained"]], wide[["auto", "hull"]], atol=1e-4)
    assert wide["auto"].nunique() == 2 * 52
    with pytest.raises(ValueError, match=r"exceeds 1\.0 W"):
        evaluate(config("evaluate", tmp_path, *overrides, "+extra_solvers.mine._target_=test_studies.too_loud"))
    with pytest.raises(ValueError, match="made for levels=4"):
        evaluate(config("evaluate", tmp_path, *overrides, "study.levels=[2]"))


def test_the_hardware_study(tmp_path):
    sizes = "study.name=small", "draws=4", "scenario.elements=60", "scenario.columns=6", "study.values=[1,3]"
    rows = evaluate(config("evaluate", tmp_path, "study=hardware", *sizes))
    assert set(rows["surface"]) == {"RF switch", "lossy 2-bit"}
    reached = rows.groupby(["surface", "tile", "method"])["min_sinr_db"].mean().unstack()
    assert (reached["auto"] > reached["as_ideal"]).all() and (np.diff(reached["auto"].unstack()) < -1).all()
    assert {path.suffix for path in tmp_path.glob("small.*")} == {".csv", ".md", ".png", ".pdf"}


def test_the_wideband_study(tmp_path):
    sizes = "study.name=small", "draws=3", "scenario.elements=36", "study.subcarriers=5", "study.levels=[2]"
    rows = evaluate(config("evaluate", tmp_path, "study=wideband", "study.values=[0.001,400]", *sizes))
    narrow, wide = (own.groupby("method")["rate"].mean() for _, own in rows.groupby("bandwidth_mhz"))
    assert wide["each"] > wide["shared"] > wide["centre"] > wide["random"]
    assert narrow["shared"] == pytest.approx(narrow["each"], rel=0.01) == narrow["centre"]
    np.testing.assert_allclose(rows["rate"], np.log2(1 + 10 ** (rows["min_sinr_db"] / 10)))


def test_the_study_of_cells(tmp_path):
    sizes = "study.name=small", "draws=3", "study.values=[40]", "study.levels=[2]"
    rows = evaluate(config("evaluate", tmp_path, "study=cells", *sizes))
    mean = rows.groupby("method")["min_sinr_db"].mean()
    assert mean["auto"] > mean["right_precoder"] > mean["cut_down"]


def test_the_study_of_uncertain_channels(tmp_path):
    sizes = "study.name=small", "draws=20", "scenario.elements=16", "study.levels=[2]"
    rows = evaluate(config("evaluate", tmp_path, "study=uncertain", "study.values=[-100,-10]", *sizes))
    sure, unsure = (own.groupby("method")["rate"].mean() for _, own in rows.groupby("error_db"))
    assert sure.max() - sure.min() < 0.05
    assert unsure["as_exact_promised"] > unsure["auto"] > max(unsure["auto_promised"], unsure["as_exact"])
    with pytest.raises(ValueError, match="must be below 0"):
        evaluate(config("evaluate", tmp_path, "study=uncertain", "study.values=[3]", *sizes))


def test_a_study_resumes_without_losing_points(tmp_path, monkeypatch):
    settings, measured, measure = config("evaluate", tmp_path, *SMALL, "study.methods=[random,hull]"), [], Point.measure

    def counted(point):
        measured.append(point)
        if len(measured) == 4:
            raise KeyboardInterrupt
        return measure(point)

    monkeypatch.setattr(Point, "measure", counted)
    with pytest.raises(KeyboardInterrupt):
        evaluate(settings)
    assert len(evaluate(settings)) == 8 * 3 and len(measured) == 8 + 1
    settings.scenario.power_dbm = 20
    evaluate(settings)
    assert len(measured) == 2 * 8 + 1


def with_own(folder, *overrides, **solvers):
    settings = config("evaluate", folder, *ONE, *overrides)
    settings.extra_solvers = {label: {"_target_": target} for label, target in solvers.items()}
    return evaluate(settings)


def scores(rows, method, name="min_sinr_db"):
    return rows[rows["method"] == method][name].to_numpy()


def reads_its_own_file(channels, *, power, **options):
    return irs.solve(channels, power=power * float(Path("share.txt").read_text()), **options)


@pytest.mark.usefixtures("own_folder")
def test_only_our_own_solvers_points_are_reused(tmp_path, capsys):
    def run(share):
        Path("share.txt").write_text(share)
        rows = with_own(tmp_path, mine="test_studies.reads_its_own_file")
        return scores(rows, "auto") - scores(rows, "mine")

    np.testing.assert_allclose(run("1.0"), 0, atol=1e-4)
    assert (run("0.25") > 3).all()
    assert "Reusing 1 of 2 points" in capsys.readouterr().out
    assert fingerprint.stored_at(tmp_path, {"scenario": {"_target_": "irs_torch_extras.Scenario"}}) is None


def amplifies_its_input(channels, **options):
    answer = irs.solve(channels, **options)
    channels.direct *= 10
    channels.bs_irs *= 10
    return answer


class SameEveryTime(irs.PaperScenario):
    drawn = irs.PaperScenario(users=2, elements=6, antennas=2).draw(6)

    def draw(self, count, *, seed):
        return self.drawn


def test_a_solver_that_changes_its_input_changes_no_score(tmp_path):
    solvers = {"rude": "test_studies.amplifies_its_input", "after": "irs_torch.solve"}
    rows = with_own(tmp_path, "scenario._target_=test_studies.SameEveryTime", **solvers)
    for method in solvers:
        np.testing.assert_array_equal(scores(rows, method), scores(rows, "auto"))


def as_documented(channels, *, levels, power, seed):
    return copy_of_auto(channels, levels=levels, power=power, seed=seed)


def test_the_documented_signature_serves_every_study(tmp_path):
    mine = "test_studies.as_documented"
    rows = with_own(tmp_path, "study.sum_rate=true", mine=mine)
    assert (scores(rows, "auto", "sum_rate") > scores(rows, "mine", "sum_rate")).all()
    assert "mine takes no `objective`" in (tmp_path / "small.md").read_text()
    rows = with_own(tmp_path, "study.history=true", mine=mine)
    np.testing.assert_allclose(scores(rows, "mine"), scores(rows, "auto").reshape(6, -1)[:, -1], atol=1e-4)


class OneBadDraw(irs.PaperScenario):
    def draw(self, count, *, seed):
        channels = super().draw(count, seed=seed)
        channels.direct[1] = torch.nan
        return channels


def fails_once(channels, **options):
    answer = copy_of_auto(channels, **options)
    answer.reflection[4] = np.nan
    return answer


def always_fails(channels, **options):
    return SimpleNamespace(reflection=np.ones((6, 6)), precoder=np.full((6, 2, 2), np.nan))


@pytest.mark.filterwarnings("ignore:.*were not solved")
@pytest.mark.parametrize("score", ["min_sinr_db", "sum_rate"])
def test_failures_are_named_and_the_rest_compared(tmp_path, score):
    overrides = "scenario._target_=test_studies.OneBadDraw", f"study.sum_rate={score == 'sum_rate'}"
    rows = with_own(tmp_path, *overrides, flaky="test_studies.fails_once", broken="test_studies.always_fails")
    assert np.isnan(scores(rows, "flaky", score)).tolist() == [0, 1, 0, 0, 1, 0]
    text, common = (tmp_path / "small.md").read_text(), scores(rows, "auto", score)[[0, 2, 3, 5]]
    assert text.count(f"{common.mean():.2f} ± {common.std(ddof=1) / 2:.2f}") == 2
    for words in ("auto failed on 1 of 6 draws (1)", "flaky failed on 2 of 6 draws (1, 4)", "broken failed on 6 of 6"):
        assert words in text


def one_stream(channels, **options):
    answer = copy_of_auto(channels, **options)
    return SimpleNamespace(reflection=answer.reflection, precoder=answer.precoder[..., :1])


def test_a_wrong_answer_stops_the_study_under_its_label(tmp_path):
    with pytest.raises(ValueError, match=r"(?s)precoder of shape \[6, 2, 1\].*'mine'"):
        with_own(tmp_path, mine="test_studies.one_stream")


@pytest.mark.parametrize("sweep", [[], ["study.sweep=users", "study.values=[1,2]"]])
def test_labels_stay_text_and_curves_differ_in_more_than_colour(tmp_path, monkeypatch, sweep):
    labels, figures, save = ["_mine", "a|b", "=1+1", "a$_$b", "five", "six", "seven", "eight"], [], report.save
    monkeypatch.setattr(report, "save", lambda figure, stem: (figures.append(figure), save(figure, stem)))
    with_own(tmp_path, *sweep, **dict.fromkeys(labels, "irs_torch.solve"))
    written = pd.read_csv(tmp_path / "small.csv")["method"].unique().tolist()
    assert written == ["auto", "_mine", "a|b", "'=1+1", *labels[3:]]
    assert all(f" {cell} |" in (tmp_path / "small.md").read_text() for cell in (r"\_mine", r"a\|b", r"a\$\_\$b"))
    if sweep:
        key = figures[0].legends[0]
        assert [text.get_text() for text in key.get_texts() if not text.get_parse_math()] == ["auto", *labels]
        assert len({line.get_marker() for line in key.get_lines()[:8]}) == 8
        assert len({(line.get_marker(), line.get_linestyle()) for line in key.get_lines()}) == 9


def test_continuous_phases_have_their_rows_in_the_table(tmp_path):
    with_own(tmp_path, "study.levels=[2,null]")
    assert "continuous" in (tmp_path / "small.md").read_text()


@pytest.mark.slow
def test_each_job_of_a_multirun_has_its_own_files(tmp_path):
    sweep = [word for word in ONE if word not in ("study.name=small", "draws=3")] + ["study=headline,toy", "seed=1,2"]
    subprocess.run([sys.executable, ROOT / "evaluate.py", "--multirun", *sweep], check=True, cwd=tmp_path)
    files = [tmp_path / f"outputs/studies/seed={seed}/{name}.csv" for seed in (1, 2) for name in ("headline", "toy")]
    assert len({pd.read_csv(file)["min_sinr_db"].sum() for file in files}) == 4


def test_any_file_of_the_package_changes_the_name_of_stored_points(tmp_path, monkeypatch):
    package = shutil.copytree(fingerprint.PACKAGE, tmp_path / "package", ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(fingerprint, "PACKAGE", package)
    monkeypatch.setattr(fingerprint, "_library_digest", fingerprint._library_digest.__wrapped__)  # noqa: SLF001
    names = {fingerprint.stored_at(tmp_path, {})}
    files = [
        "_harness/studies/hardware.py",
        "_harness/studies/wmmse.py",
        "_scores/search.py",
        "_laboratory/estimator/basis.py",
    ]
    for file in [*files, "_unrolling/pretrained/levels-2.json"]:
        with (package / file).open("a") as text:
            text.write("\n")
        names.add(fingerprint.stored_at(tmp_path, {}))
    assert len(names) == 6 and fingerprint.stored_at(tmp_path, {}) in names


def test_the_bound_is_a_curve_above_the_optimum_and_meets_it_with_time(tmp_path):
    settings = [*ONE, "draws=2", "study.methods=[exhaustive,bound]", "scenario.power_dbm=70"]
    loose, tight = (
        evaluate(config("evaluate", tmp_path, *settings, f"solvers.bound.time_limit={seconds}"))
        .pivot(index="draw", columns="method", values="min_sinr_db")
        .eval("bound - exhaustive")
        for seconds in (0, 60)
    )
    assert (loose > 0.01).all() and tight.between(0, 1e-3).all()


@pytest.mark.parametrize(
    ("setting", "words"),
    [("study.sum_rate=true", "WeightedSumRate"), ("++scenario.user_antennas=2", "user_antennas=2")],
)
def test_a_study_goes_on_where_there_is_no_bound(setting, words, tmp_path, capsys):
    rows = evaluate(config("evaluate", tmp_path, *ONE, "study.methods=[auto,bound]", setting))
    assert set(rows["method"]) == {"auto"} and "refusal" not in rows
    assert f"bound is left out where there is no certificate for {words}" in capsys.readouterr().out
    with pytest.raises(ValueError, match=f"nothing to compare.*{words}"):
        evaluate(config("evaluate", tmp_path, *ONE, "study.methods=[bound]", setting))
