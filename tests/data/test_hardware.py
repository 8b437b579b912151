"""The helpers for real surfaces and bands, and `irs-solve` with them."""

import shlex

import numpy as np
import pytest
import reference
import scipy.io
import torch
from commands import main
from reference import looked_up, table
from saved import ADDED, FORMATS, OURS, STORED, WRITERS, D, F, G

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")

LABELS = np.arange(20) % 7
BAND = dict(zip(OURS, reference.links(3, 20, 4, batch=(2, 6)), strict=True))
BAND_FLAGS = "--direct direct:bsum --bs-irs bs_irs:bsnm --irs-user irs_user:bsun"


def run(content, flags, name="plain.npz", output="out.npz"):
    WRITERS[name](name, content)
    main(
        [
            name,
            "--effort",
            "fast",
            "-o",
            output,
            *["--noise-dbm", "30", "--power-dbm", "30"] * ("noise_power" not in content),
            *shlex.split(flags),
        ]
    )
    return np.load(output) if output.endswith(".npz") else output


def expected(links=(D, F, G), noise_power=1.0, power=1.0, **options):
    return irs.solve(irs.Channels(*links, noise_power=noise_power), power=power, effort="fast", **options)


def test_states_from_db():
    np.testing.assert_allclose(irs.states_from_db([0, -20, -np.inf], [90, 180, 5]), [1j, -0.1, 0], atol=1e-15)
    assert irs.states_from_db(-1, np.zeros((5, 2))).shape == (5, 2)


def test_lossy_states_have_the_published_extremes():
    states = irs.lossy_states(200).numpy()
    np.testing.assert_allclose(states / abs(states), irs.Polygon(200).vertices, atol=1e-12)
    assert abs(states[93]) == pytest.approx(1) and abs(states[193]) == pytest.approx(0.2)  # at 0.93 pi and -0.07 pi
    assert abs(states[43]) == pytest.approx(0.2 + 0.8 * 0.5**1.6)
    torch.testing.assert_close(irs.lossy_states(4, least_amplitude=[1, 0.2])[0], irs.Polygon(4).vertices)
    with pytest.raises(ValueError, match="least_amplitude"):
        irs.lossy_states(4, least_amplitude=-14)


def test_planar_groups_follow_the_planar_array():
    _, y, z = (irs.AntennaArray.planar(3, 5).offsets * 2).long().T
    assert irs.planar_groups(3, 5, "row").equal(z) and irs.planar_groups(3, 5, "column").equal(y)
    assert irs.planar_groups(3, 5, (2, 2)).tolist() == [0, 0, 1, 1, 2] * 2 + [3, 3, 4, 4, 5]
    for wrong in ("tile", 2, (2, 0)):
        with pytest.raises(ValueError, match=r"by must|side of the tile"):
            irs.planar_groups(3, 5, wrong)


@pytest.mark.parametrize("receiver", [None, irs.AntennaArray.planar(2, 2)])
def test_delays_give_the_fourier_transform_of_the_taps(receiver):
    rng = np.random.default_rng(0)
    gain, angles, taps = reference.gaussian(rng, 3), rng.random((2, 3, 2)), np.array([0, 2, 5])
    ends = {
        "transmitter": irs.AntennaArray.linear(3),
        "departure": angles,
        "receiver": receiver,
        "receiver_element": "traced",
    }
    ends["arrival"] = receiver and angles[::-1]
    response = np.stack([irs.channel_from_paths(gain * (taps == tap), **ends) for tap in range(8)])
    band = irs.channel_from_paths(gain, delay=taps / 20e6, frequencies=np.fft.fftfreq(8, 1 / 20e6), **ends)
    np.testing.assert_allclose(band, np.fft.fft(response, axis=0), atol=1e-12)


def test_with_the_carrier_each_element_has_its_own_delay():
    """A point source 30 wavelengths from a tilted array, over a band of 20%, against the plain geometry."""
    array, source = irs.AntennaArray.planar(6, 6).turned(0.4, 0.2), np.array([20.0, -20, 10])
    carrier, offsets = 3e9, np.array([0, -3e8, 3e8])
    angles, distance = [[np.arctan2(source[1], source[0]), np.arcsin(source[2] / 30)]], 30.0
    lengths = np.linalg.norm(source - array.offsets.numpy(), axis=-1)
    expected = np.exp(-2j * np.pi * (1 + offsets[:, None] / carrier) * lengths) / lengths
    paths = {
        "transmitter": array,
        "departure": angles,
        "delay": [distance / carrier],
        "carrier": carrier,
        "transmitter_element": "traced",
    }
    np.testing.assert_allclose(irs.channel_from_paths([1 / distance], frequencies=offsets, **paths), expected, 1e-9)
    np.testing.assert_allclose(irs.channel_from_paths([1 / distance], **paths), expected[0], 1e-9)
    with pytest.raises(ValueError, match="in Hz"):
        irs.channel_from_paths([1.0], **paths | {"carrier": 3.5})


@pytest.mark.parametrize(
    ("first", "flips"), [("bottom-left", ()), ("top-left", (0,)), ("bottom right", (1,)), ("top_right", (0, 1))]
)
def test_the_first_corner_only_renumbers_the_elements(first, flips):
    from_bottom_left = np.array([[(0, 0.5 * column, 0.5 * row) for column in range(3)] for row in range(2)])
    found = irs.AntennaArray.planar(2, 3, first=first).offsets
    np.testing.assert_array_equal(found, np.flip(from_bottom_left, flips).reshape(6, 3))
    np.testing.assert_array_equal(irs.AntennaArray.planar(2, 3).offsets, from_bottom_left.reshape(6, 3))
    with pytest.raises(ValueError, match="first must be one of"):
        irs.AntennaArray.planar(2, 3, first="top")


def test_padding_may_have_any_delay():
    line, options = irs.AntennaArray.linear(2), {"frequencies": [0, 1e6]}
    angles, gain = np.array([[0.3, 0.1], [np.nan, np.nan], [0, 0]]), torch.tensor([1, np.nan, 0], requires_grad=True)
    band = irs.channel_from_paths(gain, transmitter=line, departure=angles, delay=[1e-7, np.nan, -1], **options)
    alone = irs.channel_from_paths(gain[:1], transmitter=line, departure=angles[:1], delay=[1e-7], **options)
    torch.testing.assert_close(band, alone)
    assert torch.autograd.grad(band.real.sum(), gain)[0].isfinite().all()
    with pytest.raises(ValueError, match="delay and frequencies go together"):
        irs.channel_from_paths(gain, transmitter=line, departure=angles, **options)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        ("-2.37dB@-82,-2.7dB@27.4", irs.states_from_db([-2.37, -2.7], [-82, 27.4])),
        ("'\N{MINUS SIGN}20 dB @ 90°, 0.5@180deg, -infdB@0'", [0.1j, -0.5, 0]),
        ("-1,0.5+0.5i,0", [-1, 0.5 + 0.5j, 0]),
    ],
)
def test_typed_states(text, states):
    saved = run(OURS, f"--states {text}")
    np.testing.assert_allclose(saved["states"], states, atol=1e-15)
    np.testing.assert_allclose(saved["reflection"], saved["states"][saved["indices"]])
    np.testing.assert_array_equal(saved["indices"], expected(states=saved["states"]).indices)
    assert saved["levels"] == len(states)


@FORMATS
def test_states_and_groups_from_variables(name):
    states = table(20, 5)  # as many as there are draws
    saved = run(OURS | {"S": states.T, "lines": LABELS.astype(float)}, "--states S --groups lines", name)
    np.testing.assert_array_equal(saved["indices"], expected(states=states, groups=LABELS).indices)
    np.testing.assert_array_equal(saved["states"], states)
    np.testing.assert_array_equal(saved["groups"], LABELS)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--states -2.37@-82,1@0", "write -2.37dB@-82"),
        ("--states 1@0,1@east", "cannot read '1@east'"),
        ("--states nan@0,1@0", "states must be finite"),
        ("--states 1@0", "K from 2"),
        ("--states absent", "no variable absent for --states"),
        ("--states square", "ambiguous.*--states square:"),
        ("--levels 2 --groups square", "whole indices|one label for each element"),
        ("--levels 2 --groups short", "one label for each element"),
        ("--levels 2 --irs-user irs_user:bsun --direct direct:bsum --bs-irs bs_irs:snm", "sizes disagree"),
    ],
)
def test_refusals(flags, message):
    with pytest.raises(SystemExit, match=message):
        run(OURS | {"square": table(20, 20), "short": LABELS[1:]}, flags)


def test_levels_and_states_exclude_each_other(capsys):
    with pytest.raises(SystemExit):
        run(OURS, "--levels 2 --states 1,-1")
    assert "not both" in capsys.readouterr().err


@FORMATS
def test_the_shared_axis(name, capsys):
    states, noise = table(6, 2), np.linspace(1, 2, 6)
    content = {
        "H": irs.Channels(*BAND.values(), noise_power=1).cascaded().phi.numpy().T,
        "S": states,
        "noise_power": noise,
    }
    saved = run(content, "--cascaded H:mnusb --conjugate none --power-dbm 30 --states S", name)
    channels = irs.Channels(*BAND.values(), noise_power=noise[:, None])
    best = irs.solve(channels.cascaded(), states=states[:, None], power=1.0, shared_axis=1, effort="fast")
    np.testing.assert_array_equal(saved["indices"], best.indices)
    np.testing.assert_allclose(saved["reflection"], looked_up(saved["states"], saved["indices"]))
    said = capsys.readouterr().out
    assert f"Mean rate: {(1 + best.sinr.amin(-1)).log2().mean():.2f} bit" in said and "batch 2, S=6, U=3" in said
    assert saved["shared_axis"] == 1


def test_links_may_lack_either_batch_axis():
    direct, bs_irs, irs_user = BAND.values()
    content = {"direct": direct[:, 0], "bs_irs": bs_irs[0], "irs_user": irs_user}
    saved = run(content, "--levels 2 --irs-user irs_user:bsun --direct direct:bum")
    best = expected((direct[:, :1], bs_irs[0], irs_user), levels=2, shared_axis=1)
    np.testing.assert_allclose(saved["sinr"], best.sinr)
    loaded = irs.load_channels("plain.npz", irs_user="irs_user:bsun", direct="direct:bum", noise_power=1, quiet=True)
    assert loaded.batch_shape == (2, 6)


def test_a_csv_has_a_row_for_each_setting_and_an_answer_is_a_start():
    saved = dict(run(BAND, f"--levels 4 {BAND_FLAGS}", output="first.npz"))
    rows = np.loadtxt(run(BAND, f"--levels 4 {BAND_FLAGS}", output="out.csv"), delimiter=",")
    np.testing.assert_array_equal(rows, saved["indices"][:, 0])
    again = run(BAND | {"old": saved["indices"]}, f"--levels 4 --start old --seed 1 {BAND_FLAGS}")
    assert (np.log1p(again["sinr"].min(-1)).mean(1) >= np.log1p(saved["sinr"].min(-1)).mean(1) - 1e-9).all()
    single = {name: link[0] for name, link in BAND.items()}
    assert np.loadtxt(
        run(single, f"--levels 4 {BAND_FLAGS.replace(':b', ':')}", output="out.csv"), delimiter=","
    ).shape == (20,)


def test_the_plot_shows_the_band_and_the_use_of_each_state():
    saved = run(BAND, f"--states 1,-1,0 {BAND_FLAGS} --plot out.svg")
    with open("out.svg", encoding="utf-8") as file:
        drawing = file.read()
    assert "Entry of the shared axis" in drawing
    assert all(f"{index}: {np.mean(saved['indices'] == index):.0%}" in drawing for index in range(3))


@pytest.mark.parametrize(
    "read", [lambda: np.load(STORED / "solution-2.npz"), lambda: scipy.io.loadmat(STORED / "solution-2.mat")]
)
def test_a_stored_solution_of_version_2(read):
    stored, fresh = read(), run(BAND | {"lines": LABELS}, f"--states 0.9@0,-3dB@120 --groups lines {BAND_FLAGS}")
    assert (
        stored["format_version"] == 2 and {name for name in stored if not name.startswith("__")} == set(fresh) - ADDED
    )
    reflection = stored["states"].ravel()[stored["indices"]]
    channel = reference.effective(irs.Channels(*BAND.values(), noise_power=1), reflection)
    np.testing.assert_allclose(reference.sinr(channel, stored["precoder"]), stored["sinr"])
