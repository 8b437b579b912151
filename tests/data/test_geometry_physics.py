"""The front of a surface and the near field, against paths, optics and solid angles."""

import math

import numpy as np
import pytest
import torch
from geometry import CARRIER, FRIIS, LIGHT, RAYLEIGH, WAVELENGTH, isotropic, scenario

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")
BOARD = irs.AntennaArray.planar(4, 4)
WALL = irs.AntennaArray.planar(64, 64).moved((0, -15.75, -15.75))  # 0.96 m wide, about its position


def facing_x(users, array=BOARD, element=None, link=FRIIS, **changes):
    sites = {"stations": [irs.Site((100, 0, 0))], "surfaces": [irs.Site((0, 0, 0), array, element=element)]}
    return scenario(**sites | {"users": users, "direct": None, "bs_irs": link, "irs_user": link} | changes)


def path_to(place, band):
    """The one path from the origin to there, as a ray tracer gives it."""
    length = np.linalg.norm(place)
    return {
        "gain": [WAVELENGTH / (4 * np.pi * length) * np.exp(-2j * np.pi * length / WAVELENGTH)],
        "departure": [[np.arctan2(place[1], place[0]), np.arcsin(place[2] / length)]],
        "delay": [length / LIGHT],
        "carrier": CARRIER,
        "frequencies": band,
    }


@pytest.mark.parametrize("band", [None, [-3e8, 0, 1e8]], ids=["carrier", "band"])
@pytest.mark.parametrize("yaw", [0.4, torch.linspace(-2, 2, 256)], ids=["flat", "curved"])
@pytest.mark.parametrize("element", ["aperture", "isotropic"])
def test_the_line_of_sight_is_that_of_a_traced_path(element, yaw, band):
    board = irs.AntennaArray.planar(16, 16).turned(yaw=yaw, pitch=0.2)
    station, users = (0.9, 0.5, 0.4), [(0.4, -0.1, 0.1), (300, 80, -20), (-2, 0.3, 0)]
    drawn = facing_x(users, board, element, stations=[irs.Site(station)]).draw(1, frequencies=band)
    chosen = {"transmitter": board, "transmitter_element": "aperture" if element == "aperture" else "traced"}
    found = [drawn.bs_irs[0, ..., 0], *drawn.irs_user[0].unbind(-2)]
    for link, place in zip(found, [station, *users], strict=True):
        traced = irs.channel_from_paths(**path_to(place, band), **chosen)
        np.testing.assert_allclose(link, traced, rtol=0, atol=2e-6 * traced.abs().max())


def test_an_aperture_reflects_as_a_plate_does_in_physical_optics():
    drawn = facing_x([(30, 40, 0)], element="aperture").draw(1)
    plate = 16 * (WAVELENGTH / 2) ** 2 * math.sqrt(3 / 5) / (4 * math.pi * 100 * 50)
    assert (drawn.irs_user[0, 0] * drawn.bs_irs[0, :, 0]).abs().sum().item() == pytest.approx(plate, rel=1e-3)


@pytest.mark.parametrize("distance", [0.05, 0.3, 5])
def test_an_aperture_catches_its_solid_angle(distance):
    half = 16 * WAVELENGTH
    solid_angle = 4 * math.asin(half**2 / (half**2 + distance**2))
    caught = facing_x([(distance, 0, 0)], WALL, "aperture").draw(1).irs_user.abs().square().sum()
    assert caught.item() == pytest.approx(solid_angle / (4 * math.pi), rel=1e-3)


@pytest.mark.parametrize("element", ["aperture", "isotropic"])
def test_near_a_large_surface_the_scattered_waves_catch_nearly_as_much_and_never_more(element):
    users = [(0.3, 0, 0), (0.5, 0.48, 0.48), (0.5, -0.48, -0.48), (3, 0, 0)]
    links = FRIIS, FRIIS.replace(rician_factor=0)
    sight, scattered = (
        facing_x(users, WALL, element, link).draw(16).irs_user.abs().square().mean((0, 2)) for link in links
    )
    assert (scattered < 1.01 * sight).all() and (scattered > 0.6 * sight).all()
    assert scattered[1] == pytest.approx(scattered[2].item(), rel=0.02)
    assert scattered[3] == pytest.approx(sight[3].item(), rel=0.02)


@pytest.mark.parametrize("link", [RAYLEIGH, irs.Link((30, 22), 3, True), irs.Link((30, 22), 1, paths=2)], ids=str)
def test_no_wave_passes_the_back_of_an_aperture(link):
    drawn = facing_x([(-9, 1, 0), (9, 1, 0)], element="aperture", link=link).draw(3)
    assert not drawn.irs_user[:, 0].any() and drawn.irs_user[:, 1].all() and drawn.bs_irs.all()
    assert not facing_x([(9, 1, 0)], BOARD.turned(yaw=math.pi), "aperture", link).draw(3).bs_irs.any()


@pytest.mark.parametrize(
    ("changes", "who"),
    [
        ({"users": [(5, 0, 0), (-5, 0, 0)]}, r"^users\[1\]"),
        ({"users": [(2, 9, 0)], "user_radius": 2.1}, r"^a part of the disc of users\[0\]"),
        ({"users": [(-5, 0, 0)], "array": BOARD.turned(yaw=math.pi)}, r"^stations\[0\]"),
        ({"users": [(-5, 0, 0)], "array": irs.AntennaArray(BOARD.offsets)}, r"^users\[0\]"),
        ({"users": [(-5, 0, 0)], "array": None}, r"^users\[0\]"),
        ({"users": [(1, 9, 0)], "array": BOARD.turned(yaw=torch.linspace(-0.5, 0.5, 16))}, r"^users\[0\]"),
    ],
    ids=["user", "disc", "station", "offsets alone", "one element", "curved"],
)
def test_someone_behind_a_surface_needs_a_choice(changes, who):
    with pytest.raises(ValueError, match=who + r' is behind surfaces\[0\].*element="aperture".*element="isotropic"'):
        facing_x(**changes)
    assert facing_x(**changes, element="isotropic").draw(1).irs_user.all()


@pytest.mark.parametrize(
    "changes",
    [
        {"users": [(0, 50, 0), (0, -50, 0)], "array": BOARD.turned(yaw=math.pi / 2).turned(yaw=-1.57)},
        {"users": [(2, 9, 0)], "user_radius": 2},
        {"users": [(-5, 0, 0)], "irs_user": None},
        {"users": [(-5, 0, 0)], "array": irs.AntennaArray(BOARD.offsets), "stations": [irs.Site((-9, 0, 0))]},
        {"users": [(0, 0, -3)], "user_radius": 20, "array": BOARD.turned(pitch=math.pi / 2), "bs_irs": None},
    ],
    ids=["in the plane", "a disc up to it", "no link", "offsets alone", "under a ceiling"],
)
def test_what_is_not_behind_a_surface_needs_none(changes):
    assert facing_x(**changes).draw(2).irs_user.equal(facing_x(**changes, element="isotropic").draw(2).irs_user)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"users": [(1, 0, 0)], "link": irs.Link((30, 22))}, r"users\[0\] is too near .* catch 3.53 times.* 52.4 dB"),
        ({"users": [(9, 0, 0), (3, 0, 0)], "user_radius": 3.5}, r"disc of users\[1\] comes within.*user_radius"),
        ({"users": [(4, 0, 0)], "user_radius": 3, "link": irs.Link((30, 22))}, "disc of users.* is too near"),
        ({"users": [(9, 0, 0)], "stations": [irs.Site((0.02, 0, 0))]}, r"surfaces\[0\] comes within.* stations\[0\]"),
        ({"users": [(99, 0, 0)], "user_radius": 2, "direct": FRIIS}, "path loss of direct"),
    ],
    ids=["too little loss", "a disc through it", "a disc up to it", "a station at it", "a disc about a station"],
)
def test_a_geometry_that_the_path_loss_cannot_serve_is_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        facing_x(array=WALL, element="isotropic", **changes)


@pytest.mark.parametrize("element", ["aperture", "isotropic"])
def test_whatever_is_not_refused_catches_at_most_what_was_sent(element):
    rng = np.random.default_rng(0)
    caught = []
    for _ in range(60):
        surface = irs.Site((0, 0, 0), irs.AntennaArray.planar(12, 12).turned(*rng.uniform(-1, 1, 3)), element=element)
        link = irs.Link((rng.uniform(0, 25), rng.uniform(15, 35)), math.inf)
        places = {"users": rng.uniform(0, 1.5, (1, 3)), "user_radius": rng.uniform(0, 0.5)}
        try:
            drawn = scenario(surfaces=[surface], irs_user=link, **places).draw(50)
        except ValueError:
            continue
        caught.append(drawn.irs_user.abs().square().sum(-1).max())
    assert 5 < len(caught) < 55 and 0.5 < max(caught) <= 1


def test_a_maps_coordinates_lose_nothing():
    origin = np.array([5e5, 5.5e6, 300])
    near = scenario(irs_user=FRIIS)
    far = near.replace(
        surfaces=[isotropic(np.add(origin, (20, 4, 0)), near.surfaces[0].array)],
        users=near.users + torch.tensor(origin),
    )
    torch.testing.assert_close(far.draw(1).irs_user, near.draw(1).irs_user, atol=0, rtol=1e-5)
