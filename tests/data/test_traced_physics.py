"""Traced surfaces against physics that shares nothing with our model: mirrors, plain distances, and Sionna's scenes."""

import math
import pickle

import numpy as np
import pytest
import torch
import traced
from scipy.signal.windows import tukey

import irs_torch as irs
from examples.sionna_street import CARRIER, trace
from irs_torch._data.ray_tracers.trace import scattering_radii

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
WAVELENGTH = 299_792_458 / CARRIER
PLATES = pytest.mark.parametrize(("spacing", "degrees"), [(0.5, 0), (0.5, 45), (0.3, 0), (0.3, 45)])


def centred(array):
    return array.moved(-array.offsets.mean(0))


def tapered_plate(spacing):
    """A surface of 60 wavelengths at the origin that faces +x, and its x: -1, fading out so that no edge diffracts."""
    side = round(60 / spacing)
    taper = tukey(side, 0.8)
    return centred(irs.AntennaArray.planar(side, side, spacing=spacing)), -torch.tensor(np.outer(taper, taper).ravel())


def mirrored(degrees):
    """Two positions in metres whose reflection is at the origin."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    return [3 * cos, 3 * sin, 0], [4 * cos, -4 * sin, 0]


def friis(metres):
    return WAVELENGTH / (4 * np.pi * metres) * np.exp(-2j * np.pi * metres / WAVELENGTH)


def angles(direction):
    return [[np.arctan2(direction[1], direction[0]), np.arcsin(direction[2] / np.linalg.norm(direction))]]


def line_of_sight(surface, position, element="aperture"):
    """From a surface at the origin to one antenna."""
    metres = np.linalg.norm(position)
    path = {"departure": angles(position), "delay": [metres / WAVELENGTH / CARRIER], "carrier": CARRIER}
    return irs.channel_from_paths([friis(metres)], transmitter=surface, transmitter_element=element, **path)


def assert_equal_reflections(found, expected):
    ratio = complex(found) / complex(expected)
    assert abs(20 * np.log10(abs(ratio))) < 0.1 and abs(np.degrees(np.angle(ratio))) < 1, ratio


@PLATES
def test_at_minus_one_a_surface_is_a_mirror(spacing, degrees):
    (surface, x), (station, user) = tapered_plate(spacing), mirrored(degrees)
    assert_equal_reflections((line_of_sight(surface, station) * x * line_of_sight(surface, user)).sum(), -friis(7))


@pytest.mark.parametrize("degrees", [0, 30])
def test_a_small_plate_has_the_radar_cross_section_of_physical_optics(degrees):
    """4 pi (A cos(angle))^2 / wavelength^2 towards the mirror direction. Here the waves are plane."""
    surface = irs.AntennaArray.planar(5, 8, spacing=0.25).turned(yaw=1.0)
    incoming, outgoing = ([[1.0 + sign * np.radians(degrees), 0]] for sign in (1, -1))
    ends = {"transmitter": irs.AntennaArray.linear(1), "departure": [[0, 0]], "receiver": surface, "arrival": incoming}
    bs_irs = irs.channel_from_paths([friis(90)], **ends, receiver_element="aperture")[:, 0]
    irs_user = irs.channel_from_paths(
        [friis(70)], transmitter=surface, departure=outgoing, transmitter_element="aperture"
    )
    section = 4 * np.pi * (40 * (WAVELENGTH / 4) ** 2 * np.cos(np.radians(degrees)) / WAVELENGTH) ** 2
    radar_equation = WAVELENGTH**2 * section / ((4 * np.pi) ** 3 * 90**2 * 70**2)
    assert abs(irs_user @ bs_irs).item() ** 2 == pytest.approx(radar_equation, rel=1e-9)


def test_the_back_is_dark_and_the_gradient_is_right_on_both_sides():
    def link(departure, yaw):
        surface = irs.AntennaArray([[0, 0, 0], [0.1, 0.4, 0]], cell_area=0.2, normal=[2, 0, 0]).turned(yaw)
        path = {"departure": departure, "delay": [[3e-9]], "carrier": CARRIER, "transmitter_element": "aperture"}
        return irs.channel_from_paths([[1.0]], transmitter=surface, **path)

    given = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in ([[[1, 0.2]], [[-1, 0.2]]], 1.2)]
    front, back = link(*given)
    assert front.all() and not back.any()
    assert torch.autograd.gradcheck(link, given)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: irs.AntennaArray([[0, 0, 0]], cell_area=0), "cell_area must be one positive number"),
        (lambda: irs.AntennaArray([[0, 0, 0]], normal=[0, 0, 0]), "normal must be a direction"),
        (lambda: line_of_sight(irs.AntennaArray([[0, 0, 0]], cell_area=1), [1, 0, 0]), "transmitter has only offsets"),
        (lambda: line_of_sight(irs.AntennaArray.linear(1), [1, 0, 0], "patch"), "transmitter_element must be one of"),
        (lambda: one_path(receiver_element="aperture"), "needs the surface as receiver"),
        (lambda: one_path(radii=[[1, 1]]), "need delay and carrier too"),
        (lambda: one_path(radii=[[1, 0]], delay=[1e-8], carrier=CARRIER), "radii must be positive"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def one_path(**options):
    return irs.channel_from_paths([1.0], transmitter=irs.AntennaArray.linear(2), departure=[[0, 0]], **options)


def test_an_array_follows_an_angle_or_an_offset_to_its_device():
    board, angle = irs.AntennaArray.planar(2, 3), torch.zeros((), device="meta")
    for array in (board.turned(yaw=angle), board.turned(0.1, roll=angle), board.moved(angle.expand(3)).turned(0.1)):
        assert array.offsets.is_meta and array.normal.is_meta and array.offsets.shape == (6, 3)


def test_an_array_that_an_earlier_release_pickled():
    array = pickle.loads(b"cirs_torch._data.paths\nAntennaArray\n.")([[0, 0.5, 0]])
    assert vars(array).keys() == {"offsets"} and array.turned(np.pi).offsets[0, 1] == -0.5


@pytest.mark.parametrize("corner", [False, True])
@pytest.mark.parametrize("wavelengths", [150, 280, 1000, 3000, 10_000, 30_000])
def test_two_large_arrays_are_refused_where_rank_one_is_wrong(wavelengths, corner):
    line, board = irs.AntennaArray.linear(64), irs.AntennaArray.planar(32, 32)
    line, board = (line, board) if corner else (centred(line), centred(board))
    lengths = np.linalg.norm(board.offsets.numpy()[:, None] - line.offsets.numpy() - [wavelengths, 0, 0], axis=-1)
    truth = np.exp(-2j * np.pi * lengths) / lengths
    ends = {"transmitter": line, "departure": [[np.pi, 0]], "receiver": board, "arrival": [[0, 0]]}
    path = {"gain": [1 / wavelengths], "delay": [wavelengths / CARRIER], "carrier": CARRIER}
    try:
        link = irs.channel_from_paths(**path, **ends, receiver_element="traced")
    except ValueError as error:
        assert "near field" in str(error)
        # Each array's exact response to the other's origin is all that one path knows.
        sent = np.linalg.norm(line.offsets.numpy() - [-wavelengths, 0, 0], axis=-1)
        received = np.linalg.norm(board.offsets.numpy() - [wavelengths, 0, 0], axis=-1)
        rank_one = wavelengths * np.outer(*(np.exp(-2j * np.pi * length) / length for length in (received, sent)))
        assert np.linalg.norm(rank_one - truth) > 0.06 * np.linalg.norm(truth)
    else:
        assert np.linalg.norm(link.numpy() - truth) < 0.1 * np.linalg.norm(truth)


@pytest.mark.parametrize("end", ["transmitter", "receiver"])
@pytest.mark.parametrize("shape", [(4, 4), (2, 2), (2, 500)])
def test_a_planar_array_must_say_what_its_elements_are(end, shape):
    line = irs.AntennaArray.linear(3).turned(0.3, 0.2, 1.0).moved([5, 1, 2])
    ends = {"transmitter": line, "receiver": line, "departure": [[np.pi, 0]], "arrival": [[np.pi, 0]]}
    assert irs.channel_from_paths([1.0], **ends).abs().min() > 0.99
    ends[end] = irs.AntennaArray.planar(*shape)
    with pytest.raises(ValueError, match=f'{end}_element="aperture"'):
        irs.channel_from_paths([1.0], **ends)
    assert not irs.channel_from_paths([1.0], **ends, **{f"{end}_element": "aperture"}).any()


def test_a_diffuse_wave_spreads_from_the_point_that_scatters():
    """By way of a mirror, and then a point. Such a path has rank one however near the arrays are."""
    line, board = irs.AntennaArray.linear(32), irs.AntennaArray.planar(12, 12)
    station, mirror, point, image = np.array([[5, 0, 0], [4, 2, 0], [3.25, 0.5, 0], [3.25, 3.5, 0]], float)
    vertices = np.array([[[mirror, point, [np.nan] * 3], [[np.nan] * 3] * 3]])
    radii = scattering_radii(station, np.zeros((1, 3)), vertices, np.array([[[False, True, False], [False] * 3]]))
    assert np.isnan(radii[0, 1]).all()
    sent = np.linalg.norm(station + WAVELENGTH * line.offsets.numpy() - image, axis=-1)
    received = np.linalg.norm(WAVELENGTH * board.offsets.numpy() - point, axis=-1)
    ends = {"transmitter": line, "departure": angles(mirror - station), "receiver": board, "arrival": angles(point)}
    delay = [(sent[0] + received[0]) / WAVELENGTH / CARRIER]
    link = irs.channel_from_paths(
        [friis(sent[0]) * friis(received[0])],
        **ends,
        delay=delay,
        carrier=CARRIER,
        radii=radii[0, :1],
        receiver_element="traced",
    )
    np.testing.assert_allclose(link, np.outer(friis(received), friis(sent)), rtol=1e-9)


def scene_with(material="", shape=""):
    from sionna import rt

    scene = rt.load_scene_from_string(f'<scene version="2.1.0">{material}{shape}</scene>')
    scene.frequency = CARRIER
    return scene


def wall(kind, x, half_side, more=""):
    """A square in a plane of constant x."""
    return scene_with(
        f'<bsdf type="itu-radio-material" id="wall"><string name="type" value="{kind}"/>{more}</bsdf>',
        f"""<shape type="rectangle" id="square"><ref id="wall" name="bsdf"/><transform name="to_world">
            <scale value="{half_side}"/><rotate y="1" angle="90"/><translate value="{x} 0.01 0.02"/>
            </transform></shape>""",
    )


def by_deepmimo(scene, outward, onward, *, loading=(), **options):
    """For a surface at the origin. The users of `onward` must come first in `outward`."""
    import deepmimo

    scenario = deepmimo.load(traced.exported(scene, [outward, onward], "scene"), **dict(loading))
    outward, onward = (traced.starting_at(scenario, np.array(paths.sources).T) for paths in (outward, onward))
    return irs.channels_from_deepmimo(None, outward, onward, **options)


@pytest.mark.tracers
@PLATES
def test_at_minus_one_a_surface_is_sionnas_metal_plate(spacing, degrees, own_folder):
    (surface, x), (station, user) = tapered_plate(spacing), mirrored(degrees)
    plate = trace(wall("metal", 0, 10), station, [user], los=False).cir(normalize_delays=False, out_type="numpy")[0]
    scene, users = scene_with(), [user, [-2, 1, 0]]
    outward, onward = trace(scene, station, [*users, [0, 0, 0]]), trace(scene, [0, 0, 0], users)
    options = {"surface": surface, "element": "aperture", "noise_power": 1, "users": [0, 1]}
    for channels in (
        irs.channels_from_sionna(None, outward, onward, **options),
        by_deepmimo(scene, outward, onward, **options),
    ):
        in_front, behind = channels.effective(x)[:, 0]
        assert_equal_reflections(in_front, plate.sum())
        assert behind == 0 and not channels.irs_user[1].any()


def rough_wall(samples):
    """A surface at the origin, which a station sees only by way of a rough patch 3 m in front of it."""
    scene = wall("concrete", 3, 1, '<float name="scattering_coefficient" value="0.9"/>')
    only_diffuse = {"los": False, "specular_reflection": False, "diffuse_reflection": True, "max_depth": 1}
    return scene, [-6, 4, 1], only_diffuse | {"samples_per_src": samples, "max_num_paths_per_src": 10**5}


@pytest.mark.tracers
def test_diffuse_paths_equal_a_trace_to_every_element(own_folder):
    (scene, station, options), board = rough_wall(4000), centred(irs.AntennaArray.planar(10, 10))
    exact = trace(scene, station, [[0, 0, 0]], None, board, synthetic_array=False, **options)
    truth = traced.response(exact)[0]
    outward, onward = trace(scene, station, [[0, 0, 0]], **options), trace(scene, [0, 0, 0], [station], max_depth=0)
    assert 5 < np.array(outward.valid).sum() < 25
    given = {"surface": board, "element": "traced", "noise_power": 1}
    for channels in (
        irs.channels_from_sionna(None, outward, onward, **given),
        by_deepmimo(scene, outward, onward, **given),
    ):
        assert np.linalg.norm(channels.bs_irs.numpy() - truth) < 0.03 * np.linalg.norm(truth)


@pytest.mark.tracers
@pytest.mark.parametrize(("samples", "loading", "slots"), [(20_000, {}, 25), (4000, {"max_paths": 5}, 5)])
def test_paths_that_deepmimo_drops_are_named(own_folder, samples, loading, slots):
    scene, station, options = rough_wall(samples)
    outward, onward = trace(scene, station, [[0, 0, 0]], **options), trace(scene, [0, 0, 0], [station], max_depth=0)
    given = {"surface": irs.AntennaArray.planar(2, 2), "element": "aperture", "noise_power": 1, "loading": loading}
    with pytest.warns(RuntimeWarning, match=f"In bs_irs, .* all {slots} slots"):
        by_deepmimo(scene, outward, onward, **given)
