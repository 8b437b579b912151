"""`Scenario`, against closed forms and sums that are written here."""

import math
import pickle
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import torch
from geometry import CARRIER, FRIIS, LIGHT, RAYLEIGH, SIGHT, WAVELENGTH, isotropic, scenario

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")


def points(position, array):
    return np.asarray(position) + WAVELENGTH * array.offsets.numpy()


def sight(receivers, transmitters, frequency=CARRIER):
    return np.exp(-2j * np.pi * np.linalg.norm(receivers[:, None] - transmitters, axis=-1) * frequency / LIGHT)


def test_every_pair_of_elements_has_its_own_phase_at_each_frequency():
    """Two stations, two surfaces and two users of two antennas, so that every axis is four long."""
    pair = irs.AntennaArray.linear(2, spacing=7).turned(yaw=0.4, roll=1.0)
    places = {
        "stations": [(0, 0, 1), (9000, 1, 0)],
        "surfaces": [(1, 1, 0), (2, 0, 2)],
        "users": [(3, 0, 0), (1, -2, 0)],
    }
    sites = {name: [isotropic(place, pair) for place in places[name]] for name in ("stations", "surfaces")}
    links = dict.fromkeys(["direct", "bs_irs", "irs_user"], SIGHT)
    offsets = [-2e8, 0, 1e6, 3e8]
    drawn = scenario(**sites, **links, users=places["users"], user_array=pair).draw(4, frequencies=offsets)
    antennas, elements, rows = (np.concatenate([points(place, pair) for place in some]) for some in places.values())
    assert (drawn.batch_shape, drawn.users, drawn.user_antennas, drawn.dtype) == ((4, 4), 2, 2, torch.complex64)
    for at, offset in enumerate(offsets):
        np.testing.assert_allclose(drawn.direct[3, at], sight(rows, antennas, CARRIER + offset), atol=1e-5)
        np.testing.assert_allclose(drawn.bs_irs[3, at], sight(elements, antennas, CARRIER + offset), atol=1e-5)
        np.testing.assert_allclose(drawn.irs_user[3, at], sight(rows, elements, CARRIER + offset), atol=1e-5)


def test_free_space_follows_friis():
    drawn = scenario(direct=FRIIS, users=[(4, 0, 0)], blockage_db=20).draw(1)
    np.testing.assert_allclose(drawn.direct.abs(), 0.1 * WAVELENGTH / (4 * math.pi * 5), rtol=1e-5)


def test_each_pair_of_sites_may_have_its_own_link():
    stations = [irs.Site((0, 0, 0)), irs.Site((0, 5, 0))]
    surfaces = [isotropic((10, 0, 0)), isotropic((100, 0, 0))]
    bs_irs = [[irs.Link((20, 0), 3), None], irs.Link((0, 20), 1)]
    drawn = scenario(stations=stations, surfaces=surfaces, bs_irs=bs_irs, direct=[None, RAYLEIGH]).draw(20000)
    power = drawn.bs_irs.abs().square().mean(0)
    np.testing.assert_allclose(power, [[1e-2, 0], [1e-4, 1 / 10025]], rtol=0.03)
    np.testing.assert_allclose((drawn.bs_irs.mean(0).abs().square() / power)[:, 0], [3 / 4, 1 / 2], atol=0.02)
    assert not drawn.direct[..., 0].any() and drawn.direct[..., 1].all()


@pytest.mark.parametrize("link", [irs.Link((0, 0), correlated=True), irs.Link((0, 0), paths=3)], ids=["rich", "sparse"])
def test_scattering_from_all_directions_correlates_both_ends(link):
    line = irs.AntennaArray.linear(3, spacing=0.2)
    board = irs.AntennaArray.planar(2, 2, spacing=0.3)
    drawn = scenario(stations=[irs.Site((0, 0, 0), line)], surfaces=[isotropic((9, 0, 0), board)], bs_irs=link).draw(
        40000
    )
    entries = drawn.bs_irs.flatten(1).numpy()
    each = [np.sinc(2 * np.linalg.norm(one.offsets[:, None] - one.offsets, axis=-1)) for one in (board, line)]
    np.testing.assert_allclose(entries.T @ entries.conj() / len(entries), np.kron(*each), atol=0.03)


def test_few_paths_give_that_rank():
    sites = {
        "stations": [irs.Site((0, 0, 0), {"columns": 6})],
        "surfaces": [isotropic((9, 0, 0), {"rows": 3, "columns": 3})],
    }
    drawn = scenario(**sites, bs_irs=irs.Link((0, 0), paths=2)).draw(3)
    assert torch.linalg.matrix_rank(drawn.bs_irs, rtol=1e-5).tolist() == [2, 2, 2]


@pytest.mark.parametrize(("paths", "rician_factor"), [(None, 0), (5, 0), (None, 10), (5, 3)])
def test_a_band_has_the_delay_and_the_spread_that_it_was_told(paths, rician_factor):
    """The power over the delays, from an inverse transform, begins at the way's own delay and then decays."""
    step, spread, way = 1e-9, 20e-9, 100e-9
    link = irs.Link((0, 0), rician_factor, delay_spread=spread, paths=paths)
    alone = scenario(
        stations=[irs.Site((0, 0, 0))], users=[(way * LIGHT, 0, 0)], direct=link, bs_irs=None, irs_user=None
    )
    band = alone.draw(3000, frequencies=np.fft.fftfreq(512, step)).direct[..., 0, 0].numpy()
    window = np.fft.ifftshift(np.hanning(512))
    profile = np.mean(abs(np.fft.ifft(band * window)) ** 2, 0) / np.mean(window**2)
    delays = step * np.arange(512)
    mean = profile @ delays / profile.sum()
    assert profile.sum() == pytest.approx(1, rel=0.05) and profile[:95].sum() < 1e-3
    assert mean - way == pytest.approx(spread / math.sqrt(2 * rician_factor + 1), rel=0.05)
    assert np.sqrt(profile @ (delays - mean) ** 2 / profile.sum()) == pytest.approx(spread, rel=0.07)


def test_users_fill_their_discs_and_stand_still_over_the_fades():
    """With this loss, the amplitude is a tenth over the distance."""
    link = irs.Link((20, 20), math.inf)
    moving = scenario(stations=[irs.Site((25, 0, 0))], users=[(25, 0, 1), (25, 0, 2)], user_radius=[4, 0], direct=link)
    drawn = moving.draw(4000, fades=3)
    squares = (10 * drawn.direct[..., 0]).abs().pow(-2) - torch.tensor([1, 4])
    assert (
        drawn.batch_shape == (4000, 3) and squares[:, :1].equal(squares[:, 2:]) and squares[..., 1].abs().max() < 1e-4
    )
    np.testing.assert_allclose(squares[:, 0, 0].quantile(torch.tensor([0.1, 0.5, 1])), [1.6, 8, 16], atol=0.4)
    assert (drawn.irs_user[:, 0] * drawn.irs_user[:, 1].conj()).mean().abs() < 0.02


def test_its_draws_and_its_budget_go_into_solve():
    stations = [irs.Site((0, 0, 3), {"columns": 2}), irs.Site((50, 0, 3), {"columns": 3})]
    two = scenario(stations=stations)
    best = irs.solve(two.draw(2, fades=3), levels=2, power=two.per_station([1, 0]), shared_axis=-1, effort="fast")
    assert not best.precoder[..., :2, 0].any() and not best.precoder[..., 2:, 1].any()
    assert best.precoder.abs().square().sum(-2).amax() == pytest.approx(two.power) == 10**0.3
    assert best.indices[:, 0].equal(best.indices[:, 2])


def test_a_seed_gives_one_draw_and_leaves_no_trace():
    usual = scenario(user_radius=1, irs_user=irs.Link((0, 0), 1, True))
    state = torch.get_rng_state()
    assert usual.draw(3, seed=5).irs_user.equal(pickle.loads(pickle.dumps(usual)).draw(3, seed=5).irs_user)
    assert not usual.draw(3, seed=5).irs_user.equal(usual.draw(3).irs_user) and torch.get_rng_state().equal(state)
    assert usual.draw(0, fades=2, frequencies=[0, 1e6, 2e6]).batch_shape == (0, 2, 3)


def test_dictionaries_stand_for_sites_and_links():
    board = irs.AntennaArray.planar(2, 3, spacing=0.25).turned(yaw=1.0)
    objects = scenario(surfaces=[irs.Site((1, 2, 3), board, element="aperture")], bs_irs=irs.Link((30, 22), 5))
    array = {"rows": 2, "columns": 3, "spacing": 0.25, "yaw": 1.0}
    plain = scenario(
        surfaces=[{"position": [1, 2, 3], "array": array, "element": "aperture"}],
        bs_irs={"loss_db": [30, 22], "rician_factor": 5},
    )
    assert objects.draw(2).bs_irs.equal(plain.draw(2).bs_irs)


def test_the_plan_shows_every_site_and_each_link_that_is_not_blocked(tmp_path):
    (panel,) = scenario(direct=None, user_radius=2).plot(tmp_path / "plan.png").axes
    assert [dots.get_offsets().tolist() for dots in panel.collections] == [[[0, 0]], [[20, 4]], [[25, 0], [30, 1]]]
    assert len(panel.lines) == 3 and (tmp_path / "plan.png").stat().st_size


def test_the_plan_shows_which_way_each_surface_faces():
    turns = [{"yaw": math.pi / 2}, {"yaw": math.pi, "pitch": 0.5}, {"pitch": math.pi / 2}]
    (panel,) = scenario(surfaces=[isotropic((at, 4, 9), turn) for at, turn in enumerate(turns)]).plot().axes
    arrows = {text.xy: np.angle(complex(*text.xyann)) for text in panel.texts if text.arrow_patch}
    assert arrows == pytest.approx({(0, 4): math.pi / 2, (1, 4): math.pi})
    assert [text.xy for text in panel.texts if text.get_text() == "faces down"] == [(2, 4)]


def test_a_draw_is_refused_by_the_memory_that_is_free(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    with pytest.raises(ValueError, match=r"about 0.16 GB of memory, but only 0.1 GB are free"):
        scenario().draw(10**6)


LARGE = [isotropic((5, 5, 5), irs.AntennaArray.planar(101, 100))]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scenario(carrier=28), "carrier must be in Hz"),
        (lambda: scenario(stations=[]), "at least one Site"),
        (lambda: scenario(stations=[(0, 0, 0)]), r"stations\[0\] must be a Site"),
        (lambda: scenario(stations=[{"position": [0, 0]}]), r"stations\[0\]: position must hold"),
        (lambda: scenario(surfaces=[{"position": [0, 0, 0], "array": {"row": 2}}]), "unknown key 'row'"),
        (lambda: irs.Site((0, 0, 0), 4), "AntennaArray.linear"),
        (lambda: scenario(users=(1, 2, 3)), r"\[U, 3\], also for one"),
        (lambda: scenario(users=[(1, 2, math.nan)]), "finite points"),
        (lambda: scenario(user_radius=[1, 2, 3]), "user_radius"),
        (lambda: scenario(direct=(30, 22)), "direct must be one Link"),
        (lambda: scenario(power_dbm="30"), "power_dbm must be a number"),
        (
            lambda: scenario(users=[(0, 0, 3)], direct=irs.Link((30, 22))),
            "within a wavelength of stations.0., where the path loss of direct",
        ),
        (lambda: irs.Link(30), r"loss_db must be \(a, b\)"),
        (lambda: irs.Link((30, 22), -3), "linear ratio"),
        (lambda: irs.Link((30, 22), delay_spread=20), "in seconds"),
        (lambda: irs.Link((30, 22), paths=0), "paths must be"),
        (lambda: scenario().draw(1, frequencies=[CARRIER]), "offsets from the carrier"),
        (lambda: scenario().draw(1, fades=0), "fades must be"),
        (lambda: scenario().draw(10**6, fades=10**4), "GB of memory.*Draw fewer"),
        (lambda: scenario(irs_user=irs.Link((0, 0), paths=10**4)).draw(10**7), "GB of memory"),
        (lambda: irs.RayleighScenario().draw(10**7), "GB of memory"),
        (lambda: irs.Link((30, 22), math.inf, delay_spread=1e-9), "pure line of sight has no delay_spread"),
        (lambda: irs.Site((0, 0, 0), element="traced"), "'aperture', 'isotropic'"),
        (lambda: irs.Site((0, 0, 0), irs.AntennaArray([[0, 0, 0]]), element="aperture"), "an area and a front"),
        (lambda: irs.Site((torch.ones(2), 0, 0)), "differ in shape"),
        (lambda: scenario(stations=[irs.Site((0, 0, 0), element="aperture")]), "is for a surface"),
        (lambda: scenario(surfaces=LARGE * 100), "elements must be from 1 to 1000000"),
        (lambda: scenario(user_array={"rows": 50, "columns": 50}), "users must be from 1 to 4096"),
        (lambda: scenario(surfaces=LARGE, irs_user=irs.Link((0, 0), correlated=True)), "at most 10000 elements"),
        (lambda: scenario(direct=irs.Link((0, 0), delay_spread=1e-9)).draw(1, frequencies=range(10001)), "10000 freq"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
