"""Users with several antennas from scenarios, paths and files, and the command's flags for streams and targets."""

from pathlib import Path

import numpy as np
import pytest
import reference
import scipy.io
import torch
from saved import FORMATS, OURS, STORED, WRITERS, pairs, refusal, run

import irs_torch as irs

pytestmark = pytest.mark.usefixtures("own_folder")
D, F, G = reference.links(6, 9, 4, batch=(5,))  # two users of three antennas
SPLIT = {"direct": D.reshape(5, 2, 3, 4), "bs_irs": F, "irs_user": G.reshape(5, 2, 3, 9)}
SPLIT_FLAGS = "--noise-dbm 30 --irs-user irs_user:burn"


def loaded(content, name="plain.npz", **options):
    WRITERS[name](name, content)
    return irs.load_channels(name, **{"noise_power": 1} | options, quiet=True)


def assert_links(channels, each, *links):
    assert channels.user_antennas == each
    for found, expected in zip((channels.direct, channels.bs_irs, channels.irs_user), links, strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("kind", [irs.PaperScenario, irs.RayleighScenario])
def test_each_antenna_has_the_gain_of_a_user_with_one(kind):
    places = {"user_low": (9, 0, -20), "user_high": (9, 0, -20)} if kind is irs.PaperScenario else {}
    one, three = (kind(users=2, elements=40, antennas=30, user_antennas=each, **places).draw(50) for each in (1, 3))
    assert (three.users, three.user_antennas) == (2, 3)
    for link in ("direct", "irs_user"):
        single, several = (getattr(channels, link).abs().double().square().mean((0, 2)) for channels in (one, three))
        np.testing.assert_allclose(several, single.mean(), rtol=0.15)


def test_a_line_of_sight_has_the_phases_of_the_true_distances():
    user, wavelength = np.array([20.0, 15, -20]), 1e-4
    sizes = {"users": 1, "user_antennas": 3, "elements": 4, "columns": 2, "antennas": 1}
    link = irs.PaperScenario(**sizes, rician_factor=np.inf, user_low=user, user_high=user).draw(1).irs_user[0].numpy()
    antennas = user + wavelength * irs.AntennaArray.linear(3).offsets.numpy()
    distance = np.linalg.norm(antennas[:, None] - wavelength * irs.AntennaArray.planar(2, 2).offsets.numpy(), axis=-1)
    np.testing.assert_allclose(link / link[0, 0], np.exp(-2j * np.pi * (distance - distance[0, 0]) / wavelength), 1e-3)


def test_paths_to_each_users_array_flatten_to_its_rows():
    gain, (departure, arrival) = torch.randn(2, 5, dtype=torch.complex128), torch.rand(2, 2, 5, 2)
    array, paths = irs.AntennaArray.linear(3), {"transmitter": irs.AntennaArray.linear(4)}
    rows = irs.channel_from_paths(gain, **paths, departure=departure, receiver=array, arrival=arrival).flatten(-3, -2)
    last = irs.AntennaArray(array.offsets[2:])
    alone = irs.channel_from_paths(gain[1], **paths, departure=departure[1], receiver=last, arrival=arrival[1])
    torch.testing.assert_close(rows[1 * 3 + 2], alone[0])


@FORMATS
def test_the_axis_r_in_any_place(name):
    content = {"D": SPLIT["direct"].transpose(2, 3, 1, 0), "bs_irs": F, "G": SPLIT["irs_user"].transpose(0, 3, 2, 1)}
    assert_links(loaded(content, name, direct="D:rmub", irs_user="G:bnru", conjugate="none"), 3, D, F, G)


@pytest.mark.parametrize("name", ["v7.mat", "v73.mat"])
@pytest.mark.parametrize(("each", "antennas", "draws"), [(3, 4, 5), (4, 4, 4), (1, 1, 5), (2, 1, 1)])
def test_simris_output_as_it_comes(name, each, antennas, draws):
    """H is N x Nt x Nsym, G is Nr x N x Nsym and D is Nr x Nt x Nsym. MATLAB drops a last axis of size 1."""
    links = D[:draws, :each, :antennas], F[:draws, :, :antennas], G[:draws, :each]
    content = {key: link.transpose(1, 2, 0) if draws > 1 else link[0] for key, link in zip("DHG", links, strict=True)}
    assert_links(loaded(content, name, direct="D:rmb", bs_irs="H:nmb", irs_user="G:rnb"), each, *links)


def test_users_of_several_variables_stack_with_their_antennas():
    content = {"near": pairs(G[:, :3]), "far": G[:, 3:].transpose(1, 2, 0), "bs_irs": F, "direct": SPLIT["direct"]}
    assert_links(loaded(content, irs_user=["near:brn", "far:rnb"]), 3, D, F, G)


def test_cascaded_paths_and_a_noise_for_each_user():
    phi = irs.Channels(D, F, G, noise_power=1).cascaded().phi.numpy()
    content = {"phi": phi.reshape(5, 2, 3, 10, 4), "noise_power": [1.0, 2.0]}
    channels = loaded(content, cascaded="phi:surnm", noise_power=None)
    np.testing.assert_array_equal(channels.phi, phi)
    assert channels.user_antennas == 3 and channels.noise_power.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (SPLIT, "--noise-dbm 30", "r for the receive antennas"),
        (SPLIT | {"direct": D}, f"{SPLIT_FLAGS} --direct direct:bum", "no reading fits|left over"),
        (SPLIT, f"{SPLIT_FLAGS} --bs-irs bs_irs:rnm", "b, s, i, a and c at will"),
        (SPLIT, f"{SPLIT_FLAGS} --objective sum-rate --streams 4", "streams=4 is more"),
        (OURS, "--noise-dbm 30 --objective min-power", "needs --targets-db"),
        (OURS, "--noise-dbm 30 --targets-db 3 --objective sum-rate", "leave out --objective"),
        (OURS, "--noise-dbm 30 --targets-db 3 --weights 1,2,3", "and --weights"),
        (OURS, "--noise-dbm 30 --targets-db nan", "--targets-db must be numbers"),
        (OURS, "--noise-dbm 30 --targets-db 1,2", "targets must have shape"),
    ],
)
def test_refusals(content, flags, message):
    text = refusal("plain.npz", content, flags)
    assert any(choice in text for choice in message.split("|"))


def test_the_command_writes_streams_and_combiners(capsys):
    result = run("plain.npz", SPLIT, f"{SPLIT_FLAGS} --objective sum-rate --weights 1,2 --streams 2 --plot")
    channels, objective = irs.Channels(D, F, G, noise_power=1, user_antennas=3), irs.WeightedSumRate([1, 2])
    expected = irs.solve(channels, levels=4, power=1, effort="fast", objective=objective, streams=2)
    for name in ("precoder", "combiner", "sinr", "rate"):
        np.testing.assert_array_equal(result[name], getattr(expected, name))
    report = capsys.readouterr().out
    assert "U=2, R=3, M=4" in report and f"mean {(result['rate'] @ [1, 2]).mean():.2f} bit/s/Hz" in report
    assert Path("out.png").exists()


@pytest.mark.parametrize("text", ["-3,0,-6", "-3 0 -6", "-3, 0,-6"])
def test_targets_in_decibels(text):
    result = run("plain.npz", OURS, f"--noise-dbm 30 --targets-db {text} --power-dbm 50")
    np.testing.assert_allclose(10 * np.log10(result["sinr"]), [[-3, 0, -6]] * 5, atol=1e-6)
    np.testing.assert_allclose(result["spent_power"], (abs(result["precoder"]) ** 2).sum((1, 2)))
    assert (result["format_version"], result["objective"], result["power"]) == (5, "min-power", 100)


def test_nearest_misses_are_saved_and_reported(capsys):
    with pytest.raises(SystemExit, match="5 of 5 samples were not solved: INFEASIBLE"):
        run("plain.npz", OURS, "--noise-dbm 30 --power-dbm 30 --targets-db 40 --plot")
    result = np.load("out.npz")
    assert (result["status"] == irs.Status.INFEASIBLE).all() and result["sinr"].all()
    assert f"5 miss the targets by {40 - 10 * np.log10(result['sinr'].max()):.2f} to" in capsys.readouterr().out


@pytest.mark.parametrize(("name", "read"), [("solution-3.npz", np.load), ("solution-3.mat", scipy.io.loadmat)])
def test_a_stored_solution_of_version_3(name, read):
    stored, fresh = read(STORED / name), run("plain.npz", SPLIT, f"{SPLIT_FLAGS} --targets-db 0,3")
    assert stored["format_version"] == 3 and {name for name in stored if not name.startswith("__")} <= set(fresh)
    rows = reference.effective(irs.Channels(D, F, G, noise_power=1), 1j ** stored["indices"]).reshape(5, 2, 3, 4)
    np.testing.assert_allclose(reference.sinr((stored["combiner"] @ rows)[:, :, 0], stored["precoder"]), stored["sinr"])
    np.testing.assert_allclose(stored["sinr"], np.tile(stored["targets"].ravel(), (5, 1)))


def test_without_a_power_the_least_power_has_no_ceiling():
    free = run("plain.npz", OURS, "--noise-dbm 30 --targets-db 40", power="")
    high = run("plain.npz", OURS, "--noise-dbm 30 --targets-db 40 --power-dbm 90", "high.npz")
    assert not free["status"].any() and free["spent_power"].min() > 100
    np.testing.assert_allclose(free["spent_power"], high["spent_power"], rtol=0.05)
