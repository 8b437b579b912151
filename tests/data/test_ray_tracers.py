"""Channels from ray tracers, against a trace to every element. The live cases run under `make test-tracers`."""

import copy
from types import SimpleNamespace

import numpy as np
import pages
import pytest
import traced
from traced import FREQUENCIES, LINKS, STATION_ARRAY, SURFACE_ARRAY, USER_ARRAY

import irs_torch as irs
from examples import sionna_street

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
ARRAYS = {"base_station": STATION_ARRAY, "surface": SURFACE_ARRAY}
BAND = {"frequencies": FREQUENCIES, "noise_power": 1e-14, "element": "traced"}
SPHERICAL, PLANE = 0.005, 0.02  # the relative errors of such waves across these arrays


@pytest.fixture(params=["recorded", pytest.param("live", marks=pytest.mark.tracers)])
def street(request):
    return getattr(traced, request.param)()


@pytest.fixture(params=["sionna", "deepmimo"])
def convert(request, street):
    """From the two traces between single antennas."""
    source = street.paths if request.param == "sionna" else street.datasets
    function, links = getattr(irs, f"channels_from_{request.param}"), ("outward", "outward", "onward")
    users = {} if request.param == "sionna" else {"users": [2, 0]}  # DeepMIMO gives all its datasets one grid
    return lambda links=links, **options: function(*map(source.get, links), **ARRAYS | BAND | users | options)


def assert_true(channels, truth, tolerance):
    for link in LINKS:
        found = getattr(channels, link).numpy()
        assert found.shape == truth[link].shape
        assert np.linalg.norm(found - truth[link]) < tolerance * np.linalg.norm(truth[link])


def test_single_antennas_become_our_arrays(convert, street):
    assert_true(convert(), street.truth, SPHERICAL)


def test_the_carrier_alone_has_no_batch(convert, street):
    assert_true(convert(frequencies=None), {link: values[0] for link, values in street.truth.items()}, SPHERICAL)


@pytest.mark.parametrize("tracer", ["sionna", "deepmimo"])
def test_the_elements_are_apertures_by_default(tracer, street):
    source = street.paths if tracer == "sionna" else street.datasets
    links = [source[name] for name in ("outward", "outward", "onward")]
    default, apertures = (
        getattr(irs, f"channels_from_{tracer}")(*links, **ARRAYS, users=[0], noise_power=1e-14, **choice)
        for choice in ({}, {"element": "aperture"})
    )
    np.testing.assert_array_equal(default.bs_irs, apertures.bs_irs)
    np.testing.assert_array_equal(default.irs_user, apertures.irs_user)


def test_a_planar_base_station_keeps_its_traced_antennas(convert):
    planar = irs.AntennaArray.planar(2, 2)
    found, bare = (convert(base_station=array) for array in (planar, irs.AntennaArray(planar.offsets)))
    np.testing.assert_array_equal(found.direct, bare.direct)


def test_apertures_are_the_same_on_every_elements_own_trace(convert, street):
    paths = [street.paths[f"exact {link}"] for link in LINKS]
    exact = irs.channels_from_sionna(*paths, surface=SURFACE_ARRAY, **BAND | {"element": "aperture"})
    assert_true(convert(element="aperture"), {link: getattr(exact, link).numpy() for link in LINKS}, SPHERICAL)
    np.testing.assert_array_equal(exact.direct, irs.channels_from_sionna(*paths, **BAND).direct)


def test_a_surface_that_faces_away_is_named():
    paths = map(traced.recorded().paths.get, ["outward", "outward", "onward"])
    with pytest.warns(RuntimeWarning, match="meets the back"):
        away = SURFACE_ARRAY.turned(yaw=np.pi / 2)  # it faces +x, and the base station is at -x
        assert not irs.channels_from_sionna(*paths, surface=away, **BAND | {"element": "aperture"}).bs_irs.any()


@pytest.mark.parametrize(("kind", "tolerance"), [("synthetic", PLANE), ("exact", 1e-4)])
def test_sionnas_own_arrays(street, kind, tolerance):
    channels = irs.channels_from_sionna(*(street.paths[f"{kind} {link}"] for link in LINKS), **BAND)
    assert_true(channels, street.truth, tolerance)


def test_a_traced_station_with_our_surface(street):
    paths = map(street.paths.get, ["exact direct", "station to single", "onward"])
    assert_true(irs.channels_from_sionna(*paths, surface=SURFACE_ARRAY, **BAND), street.truth, SPHERICAL)


def test_sets_of_users_are_a_batch_behind_the_band(street):
    sets = np.array([[0, 1], [1, 0], [1, 1]])  # as many as there are subcarriers
    paths = map(street.paths.get, ["outward", "outward", "onward"])
    truth = {link: values[:, None] if link == "bs_irs" else values[:, sets] for link, values in street.truth.items()}
    assert_true(irs.channels_from_sionna(*paths, users=sets, **ARRAYS, **BAND), truth, SPHERICAL)


def test_users_with_our_array(convert, street):
    channels = convert(user_array=USER_ARRAY)
    assert (channels.users, channels.user_antennas) == (2, 3)
    assert_true(channels, street.truth | street.truth_of_arrays, SPHERICAL)


def test_users_that_were_traced_with_arrays(street):
    paths = [street.paths[name] for name in ("arrays direct", "exact bs_irs", "arrays irs_user")]
    channels = irs.channels_from_sionna(*paths, **BAND)
    assert (channels.users, channels.user_antennas) == (2, 3)
    assert_true(channels, street.truth | street.truth_of_arrays, 1e-4)
    with pytest.raises(ValueError, match="so leave out user_array"):
        irs.channels_from_sionna(*paths, user_array=USER_ARRAY, **BAND)


@pytest.mark.parametrize("direct", ["none", None])
def test_a_link_without_paths_is_blocked(street, direct):
    channels = irs.channels_from_sionna(*map(street.paths.get, [direct, "outward", "onward"]), **ARRAYS, **BAND)
    assert not channels.direct.any() and channels.batch_shape == (3,)


def retraced(data, tracer, frequency=None):
    """As a tracer whose phases hold the carrier's turn would have stored it."""
    data = SimpleNamespace(**copy.copy(vars(data)))
    data.phase = data.phase - 360 * sionna_street.CARRIER * data.delay.astype(float)
    data.rt_params = {"raytracer_name": tracer, "frequency": frequency or sionna_street.CARRIER}
    return data


def test_only_sionnas_phases_get_the_carriers_turn():
    street = traced.recorded()

    def by(tracer, frequency=None, **options):
        outward, onward = (
            retraced(street.datasets["outward"], tracer),
            retraced(street.datasets["onward"], tracer, frequency),
        )
        return irs.channels_from_deepmimo(outward, outward, onward, users=[2, 0], **ARRAYS, **BAND, **options)

    assert_true(by("Remcom Wireless Insite"), street.truth, SPHERICAL)
    assert_true(by("Another", phases_include_delay=True), street.truth, SPHERICAL)
    with pytest.raises(ValueError, match=r"'Another', whose phases .* phases_include_delay="):
        by("Another")
    with pytest.raises(ValueError, match="one carrier"):
        by("Remcom Wireless Insite", 28e9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"links": ("onward", "outward", "onward")}, "both start at the base station"),
        ({"links": ("outward", "onward", "outward")}, "both are the surface"),
        ({"links": ("outward", None, "onward")}, "bs_irs must be"),
        ({"surface": None}, "give its elements"),
        ({"surface": np.zeros((4, 3))}, "must be an irs_torch.AntennaArray"),
        ({"surface": SURFACE_ARRAY.moved([0, 90, 70])}, "wavelengths from the point that was traced"),
        ({"users": [0, 9]}, "users must be from 0"),
        ({"users": [0.0]}, "integer indices"),
        ({"frequencies": 3.5e9 + FREQUENCIES}, "offsets from the carrier"),
        ({"element": "patch"}, "element must be one of 'aperture', 'traced'"),
        ({"element": "aperture", "surface": irs.AntennaArray(SURFACE_ARRAY.offsets)}, "surface has only offsets"),
    ],
)
def test_mistakes_are_named(convert, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        convert(**options)


@pytest.mark.parametrize(
    ("links", "options", "message"),
    [
        (["exact direct", "exact bs_irs", "exact irs_user"], ARRAYS, "so leave out base_station"),
        (["outward", "exact bs_irs", "exact irs_user"], {}, "1 in direct and 3 in bs_irs"),
        (["exact bs_irs", "exact bs_irs", "exact irs_user"], {}, "16 in direct and 1 in irs_user"),
        (["station to single", "exact bs_irs", "exact irs_user"], {}, "direct has no receiver at"),
        (["exact direct", "exact bs_irs", "exact irs_user"], {"element": "aperture"}, "with the 16 elements"),
        (
            ["exact direct", "exact bs_irs", "exact irs_user"],
            {"element": "aperture", "surface": STATION_ARRAY},
            "traced with 16 antennas, but surface has 3",
        ),
    ],
)
def test_traces_that_do_not_belong_together(street, links, options, message):
    with pytest.raises(ValueError, match=message):
        irs.channels_from_sionna(*map(street.paths.get, links), **BAND | options)


def test_a_surface_that_was_traced_at_two_places():
    paths = traced.recorded().paths
    moved = traced.RecordedPaths(
        **vars(paths["onward"]) | {"sources": paths["onward"].sources + np.array([[0.5], [0], [0]])}
    )
    with pytest.raises(ValueError, match=r"starts 0\.5 m from"):
        irs.channels_from_sionna(None, paths["station to single"], moved, surface=SURFACE_ARRAY, **BAND)


def test_receivers_at_one_position_are_paired_in_order():
    paths = traced.recorded().paths  # `outward` has user 1, the surface and user 0

    def placed(name, *positions):
        return traced.RecordedPaths(**vars(paths[name]) | {"targets": np.transpose(positions)})

    user, surface = sionna_street.USERS[0], sionna_street.SURFACE
    outward, onward = placed("outward", user, surface, user), placed("onward", user, user)
    apart = irs.channels_from_sionna(paths["outward"], paths["outward"], paths["onward"], **ARRAYS, **BAND)
    together = irs.channels_from_sionna(outward, outward, onward, users=[1, 0], **ARRAYS, **BAND)
    np.testing.assert_array_equal(together.direct, apart.direct)
    with pytest.raises(ValueError, match=r"irs_user has the receivers \[0, 1\] and direct has \[2\]"):
        irs.channels_from_sionna(paths["outward"], outward, onward, **ARRAYS, **BAND)
    with pytest.raises(ValueError, match=r"receivers \[1, 2\] of bs_irs all stand at the surface"):
        irs.channels_from_sionna(None, placed("outward", user, surface, surface), onward, **ARRAYS, **BAND)


@pytest.mark.parametrize(("loaded", "slots"), [({}, 25), ({"max_paths": 40}, 25), ({"max_paths": 10}, 10)])
def test_deepmimos_full_slots_are_named_if_they_are_in_use(loaded, slots):
    outward, onward = (traced.recorded().datasets[name] for name in ("outward", "onward"))
    crowded = SimpleNamespace(**vars(onward), load_params=loaded)
    for name in traced.MATRICES[:-2]:
        values = np.repeat(getattr(onward, name)[:, :1], slots, 1)
        values[0, -1] = np.nan  # receiver 0 has a slot to spare
        setattr(crowded, name, values)
    irs.channels_from_deepmimo(outward, outward, crowded, users=[0], **ARRAYS, **BAND)
    with pytest.warns(RuntimeWarning, match=f"In irs_user, 1 of the 2 receivers in use fill all {slots} slots"):
        irs.channels_from_deepmimo(outward, outward, crowded, users=[0, 2], **ARRAYS, **BAND)


@pytest.mark.tracers
@pytest.mark.parametrize("offset", [[0, 0, 0], [2, -1, 0.5]])
def test_an_array_whose_origin_is_a_corner(offset):
    """One trace has the devices' positions, and the other only those of their antennas."""
    from sionna import rt

    scene, board = sionna_street.street(), irs.AntennaArray.planar(3, 4).moved(offset)
    station, surface, users = sionna_street.BASE_STATION, sionna_street.SURFACE, sionna_street.USERS

    def turned(*ends, **options):
        sionna_street.trace(scene, *ends, max_depth=0)
        for device in [*scene.transmitters.values(), *scene.receivers.values()]:
            device.orientation = [-1.2, 0.3, 0.5]
        return rt.PathSolver()(scene, max_depth=0, **options)

    def links(*synthetic):
        ends = [(station, users, board, board), (station, [surface], board, board), (surface, users, board, board)]
        paths = [turned(*end, synthetic_array=one) for end, one in zip(ends, synthetic, strict=True)]
        return irs.channels_from_sionna(*paths, **BAND)

    np.testing.assert_array_equal(links(True, False, True).bs_irs, links(False, False, False).bs_irs)
    np.testing.assert_array_equal(links(False, True, False).bs_irs, links(True, True, True).bs_irs)


@pytest.mark.tracers
def test_several_transmitters_are_refused():
    from sionna import rt

    whole, scene = traced.live().datasets["whole"], sionna_street.street()
    with pytest.raises(TypeError, match="Pick one"):
        irs.channels_from_deepmimo(whole, whole, whole, **ARRAYS, **BAND)
    sionna_street.trace(scene, sionna_street.BASE_STATION, sionna_street.USERS)
    scene.add(rt.Transmitter("second", sionna_street.SURFACE))
    paths = rt.PathSolver()(scene, max_depth=0)
    with pytest.raises(ValueError, match="2 transmitters"):
        irs.channels_from_sionna(paths, paths, paths, **ARRAYS, **BAND)


@pytest.mark.tracers
def test_the_example_reports_the_rate_of_every_elements_own_trace(own_folder):
    reached = sionna_street.main()
    assert reached["reported"] == pytest.approx(reached["on every element's own trace"], rel=0.02)
    assert reached["reported"] > reached["random"] + 1


@pytest.mark.tracers
@pytest.mark.parametrize("station_x", [-40, 40])  # DeepMIMO sorts its transmitters by position
def test_the_manuals_code_gives_one_channel_by_both_tracers(own_folder, station_x):
    (by_sionna, by_deepmimo), names = pages.blocks(pages.ROOT / "docs/ray-tracers.md", "py"), {}
    assert "[-40, 0, 10]" in by_sionna
    exec(by_sionna.replace("[-40, 0, 10]", f"[{station_x}, 0, 10]"), names)
    pages.run_docstring(irs.channels_from_sionna, names)
    paths = [names["outward"], names["outward"], names["onward"]]
    expected = irs.channels_from_sionna(*paths, **names["arrays"], users=[[0, 1], [1, 0]], noise_power=1e-14)
    traced.exported(names["scene"], paths[1:], "canyon")
    exec(by_deepmimo, names)
    pages.run_docstring(irs.channels_from_deepmimo, names)
    assert_true(names["channels"], {link: getattr(expected, link).numpy() for link in LINKS}, 0.002)
