"""A study against any key of its scenario, and beside no surface."""

import numpy as np
import pandas as pd
import pytest
import reference
import torch
from configs import config

import irs_torch as irs
from irs_torch._harness.studies import report
from irs_torch._harness.studies.run import evaluate
from irs_torch.solvers import no_surface

QUICK = ["study.name=swept", "draws=2", "study.levels=[2]", "study.blockage_db=[0]", "study.methods=[random]"]
GEOMETRY = ["scenario=geometry", "scenario.surfaces.0.array.rows=2"]
PAPER = ["scenario.users=2", "scenario.elements=6", "scenario.antennas=2"]


@pytest.fixture
def figures(monkeypatch):
    """They are kept and not saved, which takes most of a small study's time."""
    drawn = []
    monkeypatch.setattr(report, "save", lambda figure, _: drawn.append(figure))
    return drawn


def study(folder, *overrides):
    return evaluate(config("evaluate", folder, *QUICK, *overrides))


@pytest.mark.parametrize(
    ("scenario", "key", "values", "last", "ticks"),
    [
        (GEOMETRY, "surfaces.0.position.0", "[90,20]", "scenario.surfaces.0.position=[20,10,5]", ["90", "20"]),
        (GEOMETRY, "users", "[[[90,0,1]],[[80,0,1]]]", "scenario.users=[[80,0,1]]", ["[[90, 0, 1]]", "[[80, 0, 1]]"]),
        (
            GEOMETRY,
            "surfaces.0.element",
            "[null,aperture]",
            "scenario.surfaces.0.element=aperture",
            ["null", "aperture"],
        ),
        (GEOMETRY, "direct.rician_factor", "[0,inf]", "+scenario.direct.rician_factor=inf", ["0.0", "inf"]),
        (GEOMETRY, "user_array.spacing", "[1,2]", "scenario.user_array={spacing:2}", ["1", "2"]),
        (
            [*GEOMETRY, "scenario.surfaces.0.array.columns=${.rows}"],
            "surfaces.0.array.rows",
            "[1,3]",
            "scenario.surfaces.0.array.rows=3",
            ["1", "3"],
        ),
        (PAPER, "surface.2", "[0,-9]", "+scenario.surface=[0,0,-9]", ["0", "-9"]),
        (PAPER, "blockage_db", "[0,9]", "study.blockage_db=[9]", ["0", "9"]),
    ],
    ids=["coordinate", "list", "word", "left out", "in a null", "referred to", "in a default", "blockage"],
)
def test_a_swept_value_gives_what_its_override_does(tmp_path, figures, scenario, key, values, last, ticks):
    study(tmp_path, *scenario, f"study.sweep={key}", f"study.values={values}")
    written = pd.read_csv(tmp_path / "swept.csv", keep_default_na=False)
    alone = study(tmp_path, *scenario, last)
    assert written[key].nunique() == 2
    np.testing.assert_allclose(written["min_sinr_db"][2:], alone["min_sinr_db"], rtol=1e-9)
    (panel,) = figures[0].axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ticks and len(panel.lines[0].get_xdata()) == 2


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ([*GEOMETRY, "study.sweep=elements"], "no key of the scenario. It has carrier, .*surfaces.0.array.rows"),
        ([*GEOMETRY, "study.sweep=surfaces.0.array.row"], "It has surfaces.0.array.rows, .*array.roll$"),
        ([*GEOMETRY, "study.sweep=surfaces.1.position"], "It has surfaces.0.position"),
        ([*GEOMETRY, "study.sweep=surfaces.0.position.3"], "It has surfaces.0.position.0"),
        ([*GEOMETRY, "study.sweep=carrier.0"], "It has carrier$"),
        ([*GEOMETRY, "study.sweep=surfaces.0.position.1"], r"position.1=2 .* is behind"),
        (["study.sweep=element"], "It has users, elements, .*spacing$"),
        (["study.sweep=elements", "study.values=[]"], "needs a list of its values"),
        (["study=targets", "study.sweep=elements"], "sweeps target_db, not elements"),
    ],
)
def test_a_wrong_sweep_gets_one_line_before_any_work(tmp_path, overrides, message):
    with pytest.raises(ValueError, match=message) as refusal:
        study(tmp_path, "study.values=[9,2]", *overrides)
    assert "\n" not in str(refusal.value) and not list(tmp_path.glob("points/*"))


@pytest.mark.parametrize("form", [lambda channels: channels, irs.Channels.cascaded], ids=["factored", "cascaded"])
@pytest.mark.parametrize("power", [0.1, 1e6])
def test_no_surface_is_the_matched_filter_for_one_user(form, power):
    channels = reference.draw(1, 4, 4, batch=(4,))
    found = no_surface(form(channels), levels=2, power=power)
    np.testing.assert_allclose(found.sinr, power * channels.direct.abs().square().sum(-1), rtol=1e-6)
    assert not found.reflection.any()


@pytest.mark.parametrize(
    ("users", "options"),
    [(5, {"power": 1.0}), (2, {"power": irs.PerStation(1.0, 2, [0, 1])}), (4, {"power": irs.Uplink(1.0)})],
    ids=["more users than antennas", "cells", "uplink"],
)
def test_no_surface_is_the_best_precoder_for_the_direct_link(users, options):
    channels = reference.draw(users, 4, 4, batch=(4,))
    best = irs.precode(channels.direct, noise_power=1.0, **options)
    torch.testing.assert_close(
        no_surface(channels, levels=None, **options).sinr.amin(-1), best.sinr.amin(-1), rtol=1e-4, atol=0
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.usefixtures("figures")
@pytest.mark.parametrize("sum_rate", [False, True])
def test_a_draw_without_a_direct_link_stays_in_the_comparison(tmp_path, sum_rate):
    direct, bs_irs, irs_user = reference.links(2, 6, 3, batch=(4,))
    direct[1] = 0
    np.savez(tmp_path / "own.npz", direct=direct, bs_irs=bs_irs, irs_user=irs_user)
    file = ["scenario=file", f"scenario.file={tmp_path / 'own.npz'}", "scenario.noise_dbm=30", "draws=4"]
    swept = ["scenario.power_dbm=0", "study.sweep=power_dbm", "study.values=[30]", f"study.sum_rate={sum_rate}"]
    rows = study(tmp_path, *file, *swept, "study.methods=[no_surface,random]")
    means = rows.groupby("method")["sum_rate" if sum_rate else "min_sinr_db"].mean()
    table = (tmp_path / "swept.md").read_text()
    assert rows["sum_rate"][1] == 0 and f"{means['random']:.2f} ±" in table
    assert (f"{means['no_surface']:.2f} ±" if sum_rate else "leaves a user at -inf dB on 1 of 4 draws") in table


@pytest.mark.usefixtures("figures")
def test_the_study_of_positions(tmp_path):
    settings = [
        "study=position",
        "study.name=position",
        "draws=4",
        "study.levels=[2]",
        "study.blockage_db=[20]",
        "study.values=[0,50,100]",
    ]
    rows = evaluate(config("evaluate", tmp_path, *settings))
    rates = rows.groupby(["method", "surfaces.0.position.0"], sort=False)["sum_rate"].mean().unstack()
    assert list(rates.index) == ["no_surface", "random", "auto", "continuous"] and (np.diff(rates, axis=0) > 0).all()
    assert rates.loc["no_surface"].nunique() == 1 and rates.loc["auto"].idxmin() == 50
