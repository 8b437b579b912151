"""`irs-solve` with stations, limits and errors of the channels."""

import shlex
from pathlib import Path

import networks
import numpy as np
import pytest
import reference
import scipy.io
from saved import FORMATS, OURS, STORED, D, F, G, assert_same_answer, refusal, run

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")

# Two stations of two antennas, so that only the letters tell those axes apart. The stations come first in one link.
APART = {"Hd": D.reshape(5, 3, 2, 2).transpose(2, 1, 3, 0), "F": F.reshape(5, 20, 2, 2).transpose(1, 3, 2, 0), "G": G}
APART_FLAGS = "--noise-dbm 30 --direct Hd:aumb --bs-irs F:nmab --irs-user G:bun"
CELLS_FLAGS = f"{APART_FLAGS} --watts 1,0.5 --cells 0,1,1 --error-variance direct=0.01"


@FORMATS
def test_stations_and_antennas_on_axes_of_their_own(name, capsys):
    result = run(name, APART, APART_FLAGS)
    assert_same_answer(result, power=irs.PerStation(1.0, 2))
    report = capsys.readouterr().out
    assert "conjugate" not in report and "M=4 at 2 stations" in report and "1 W (30 dBm) for each station" in report
    assert (result["format_version"], result["budget"], result["power"]) == (5, "per-station", 2)
    assert result["watts"].tolist() == [1, 1] and result["station_antennas"].tolist() == [2, 2]


def test_load_channels_puts_the_stations_one_after_another():
    phi = irs.Channels(D, F, G, noise_power=1).cascaded().phi.numpy().reshape(5, 3, 21, 2, 2)
    np.savez("links.npz", **APART, near=phi[:, :1], far=phi[:, 1:].swapaxes(-1, -2), single=F.transpose(2, 1, 0))
    options = {"noise_power": 1, "quiet": True, "conjugate": "none"}
    channels = irs.load_channels("links.npz", direct="Hd:aumb", bs_irs="F:nmab", irs_user="G", **options)
    np.testing.assert_array_equal(channels.direct, D)
    np.testing.assert_array_equal(channels.bs_irs, F)
    stacked = irs.load_channels("links.npz", cascaded=["near:bunam", "far:bunma"], direct_row="first", **options)
    np.testing.assert_array_equal(stacked.phi, phi.reshape(5, 3, 21, 4))
    one_each = irs.load_channels("links.npz", direct="none", bs_irs="single:anb", irs_user="G", **options)
    np.testing.assert_array_equal(one_each.bs_irs, F)


DRAWN = np.random.default_rng(0).uniform(0.5, 2, (5, 4))
VARIANCE = np.random.default_rng(1).uniform(0, 0.01, (5, 3, 20))
EXTRAS = {"P": DRAWN.T, "serving": np.array([1.0, 0, 1]), "V": VARIANCE.transpose(2, 1, 0), "Vu": VARIANCE[0, :, 0]}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--budget per-antenna --power-dbm 20", {"power": irs.PerAntenna(0.1)}),
        ("--budget per-antenna --watts P", {"power": irs.PerAntenna(DRAWN)}),
        ("--budget uplink --watts '1, 2, 0.5'", {"power": irs.Uplink([1, 2, 0.5])}),
        ("--watts 3", {"power": 3.0}),
        ("--station-antennas 3,1 --cells serving", {"power": irs.PerStation(1, [3, 1], [1, 0, 1])}),
        ("--station-antennas 1 --watts P:ab", {"power": irs.PerStation(DRAWN, 1)}),
        ("--error-variance irs-user=V", {"error_variance": {"irs_user": VARIANCE}}),
        (
            "--error-variance direct=Vu --error-variance bs_irs=1e-2 --targets-db -5",
            {"error_variance": {"direct": VARIANCE[0, :, :1], "bs_irs": 0.01}, "objective": irs.MinPower(10**-0.5)},
        ),
    ],
)
def test_each_flag_gives_the_answer_of_its_keyword(flags, options):
    result = run("v5.mat", OURS | EXTRAS, f"--noise-dbm 30 {flags}")
    assert_same_answer(result, **options)


@pytest.mark.parametrize("separator", [",", ";", "\n", "\r\n"])
def test_limits_and_cells_from_tables_of_text(separator):
    Path("watts.csv").write_text(separator.join(["1", "2"]), "utf-8-sig")
    Path("serving.txt").write_text(separator.join(["0", "1", "1"]))
    result = run("plain.npz", APART, f"{APART_FLAGS} --watts watts.csv --cells serving.txt")
    assert_same_answer(result, power=irs.PerStation([1, 2], 2, [0, 1, 1]))


@pytest.mark.parametrize("text", ["P (dBm)\n30\n27", "30 dBm\n27 dBm", "1000 mW,500 mW"])
def test_limits_in_another_unit_are_not_taken_for_watts(text):
    Path("limits.csv").write_text(text)
    assert "Save it in watts" in refusal("plain.npz", APART, f"{APART_FLAGS} --watts limits.csv")


def test_one_budget_over_stations_that_are_stored_apart():
    assert_same_answer(run("plain.npz", APART, f"{APART_FLAGS} --budget total"))


def test_a_variance_for_each_station_and_a_power_for_each_draw():
    content = APART | {"V": np.array([0.0, 0.1]), "power": DRAWN[:, 0]}
    result = run("plain.npz", content, f"{APART_FLAGS} --error-variance direct=V:a")
    assert_same_answer(result, power=irs.PerStation(DRAWN[:, :1], 2), error_variance={"direct": [0, 0, 0.1, 0.1]})


@pytest.mark.parametrize("row", ["first", "last", "none"])
def test_the_variance_of_cascaded_channels_has_their_rows(row):
    phi = irs.Channels(D, F, G, noise_power=1).cascaded().phi.numpy()
    variance = np.linspace(0, 0.002, 21)
    stuck = np.array([0] * 20)
    rows = {"first": np.arange(21), "last": np.roll(np.arange(21), -1), "none": np.arange(1, 21)}[row]
    flags = f"--noise-dbm 30 --cascaded H:bunm --direct-row {row} --error-variance cascaded=V --stuck stuck"
    flags += " --direct D:bum" if row == "none" else ""
    result = run("plain.npz", {"H": phi[:, :, rows], "V": variance[rows], "D": D, "stuck": stuck}, flags)
    expected = reference.sinr(phi.sum(2), result["precoder"], 1 + variance.sum() * result["spent_power"][:, None])
    np.testing.assert_allclose(result["sinr"], expected)


def test_a_mean_over_the_subcarriers(capsys):
    flags = "--noise-dbm 50 --direct direct:sum --bs-irs bs_irs:snm --irs-user irs_user:sun --budget mean --plot"
    result = run("plain.npz", OURS, flags)
    assert_same_answer(result, noise_power=100.0, power=irs.MeanPower(1.0), shared_axis=-1)
    assert result["spent_power"].min() < 1e-9 and Path("out.png").exists()
    worst = 10 * np.log10(result["sinr"][result["spent_power"] > 1e-9].min())
    assert f"from {worst:.2f} to" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--budget per-station", "by an axis a in the links, or --station-antennas"),
        ("--station-antennas 3", "--station-antennas 3 does not fit the links"),
        ("--station-antennas 1.5", "needs whole numbers"),
        ("--station-antennas two", "needs whole numbers"),
        ("--station-antennas 2 --cells 1,2,2", "cells names station 2, but the stations are 0 to 1"),
        ("--budget uplink --cells 0,0,0", "--cells goes with --budget per-station"),
        ("--budget mean", "needs links with an axis s"),
        ("--watts 1,2", "this budget has one limit"),
        ("--watts 1 --power-dbm 30", "give one of them"),
        ("--budget uplink --watts 1,-2,1", "must not be negative"),
        ("--budget uplink --watts P", "not among its axes b=5, u=3"),
        ("--budget per-antenna --watts direct", "must be real"),
        ("--error-variance 0.1", "takes LINK=NUMBER or LINK=NAME"),
        ("--error-variance cascaded=0.1", "names a link that is not in use"),
        ("--error-variance direct=0,1", "must be one number"),
        ("--error-variance direct=-1", "must not be negative"),
        ("--error-variance direct=1 --error-variance direct=2", "two values"),
        ("--error-variance direct=nothing", "nothing"),
        ("--irs-user irs_user:buan", "takes each of the axes"),
    ],
)
def test_refusals(flags, message):
    assert message in refusal("plain.npz", OURS | EXTRAS, f"--noise-dbm 30 {flags}")


def test_an_ambiguous_variable_is_asked_about_in_a_spelling_that_can_be_pasted():
    content = APART | {"V": np.array([0.0, 0.1])}
    text = refusal("plain.npz", content, f"{APART_FLAGS} --error-variance direct=V")
    choices = text.splitlines()[0].partition("Write ")[2].split(" or ")
    assert [shlex.split(choice)[1] for choice in choices] == ["direct=V:a", "direct=V:m"]
    assert_same_answer(
        run("plain.npz", content, f"{APART_FLAGS} {choices[1]}"),
        power=irs.PerStation(1, 2),
        error_variance={"direct": [0, 0.1, 0, 0.1]},
    )


def test_links_must_agree_on_their_stations():
    content = APART | {"F": F.reshape(5, 20, 4, 1).transpose(1, 3, 2, 0)}
    assert "disagree" in refusal("plain.npz", content, APART_FLAGS)


@pytest.mark.parametrize(("name", "read"), [("solution-4.npz", np.load), ("solution-4.mat", scipy.io.loadmat)])
def test_a_stored_solution_of_version_4(name, read):
    stored = read(STORED / name)
    fresh = run("plain.npz", APART, CELLS_FLAGS)
    assert stored["format_version"] == 4 and {name for name in stored if not name.startswith("__")} <= set(fresh)
    limits = networks.Limits(*(stored[name].ravel() for name in ("watts", "station_antennas", "cells")))
    channel = reference.effective(irs.Channels(D, F, G, noise_power=1), 1j ** stored["indices"])
    covariance = stored["error_variance_direct"].item() * np.tile(np.eye(4), (3, 1, 1))
    np.testing.assert_allclose(limits.sinr(channel, stored["precoder"], covariance), stored["sinr"])


# Three users with two antennas each, whose axis r comes before u.
D2, F2, G2 = reference.links(6, 20, 4, batch=(5,))
SEVERAL = {"Hd": D2.reshape(5, 3, 2, 4).swapaxes(1, 2), "F": F2, "G": G2.reshape(5, 3, 2, 20).swapaxes(1, 2)}
SEVERAL_FLAGS = "--noise-dbm 30 --direct Hd:brum --bs-irs F:bnm --irs-user G:brun --objective sum-rate"
VARIANCE = np.arange(1, 7).reshape(3, 2) / 100


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--station-antennas 2 --cells 0,1,1", {"power": irs.PerStation(1.0, 2, [0, 1, 1])}),
        ("--budget uplink --watts 1,2,3", {"power": irs.Uplink([1, 2, 3])}),
        ("--error-variance direct=V:ru", {"power": 1.0, "error_variance": {"direct": VARIANCE.reshape(6, 1)}}),
        (
            "--error-variance irs-user=each",
            {"power": 1.0, "error_variance": {"irs_user": VARIANCE[:, [0, 0]].reshape(6, 1)}},
        ),
    ],
    ids=["cells", "uplink", "a variance for each antenna", "a variance for each user"],
)
def test_users_with_several_antennas(flags, options):
    result = run("plain.npz", SEVERAL | {"V": VARIANCE.T, "each": VARIANCE[:, 0]}, f"{SEVERAL_FLAGS} {flags}")
    channels = irs.Channels(D2, F2, G2, noise_power=1.0, user_antennas=2)
    expected = irs.solve(channels, levels=4, effort="fast", objective=irs.WeightedSumRate(), **options)
    np.testing.assert_array_equal(result["indices"], expected.indices)
    np.testing.assert_allclose(result["rate"], expected.rate, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--budget per-antenna --targets-db 3", "--budget per-antenna is not supported together with --targets-db"),
        ("--station-antennas 2 --targets-db 3", "--station-antennas is not supported together with --targets-db"),
        ("--budget uplink --error-variance direct=1", "--budget uplink is not supported together with --error-var"),
    ],
)
def test_a_refused_pair_is_named_by_its_flags(flags, words):
    assert words in refusal("plain.npz", OURS, f"--noise-dbm 30 {flags}")
