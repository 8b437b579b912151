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
BAND = {"frequencies": FREQUENCIES, "noise_power": 1e-14}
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

    def by(tracer, frequency=None):
        outward, onward = (
            retraced(street.datasets["outward"], tracer),
            retraced(street.datasets["onward"], tracer, frequency),
        )
        return irs.channels_from_deepmimo(outward, outward, onward, users=[2, 0], **ARRAYS, **BAND)

    assert_true(by("Remcom Wireless Insite"), street.truth, SPHERICAL)
    with pytest.warns(RuntimeWarning, match="'Another', whose phases"):
        assert_true(by("Another"), street.truth, SPHERICAL)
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
        ({"users": [0, 9]}, "users must be from 0"),
        ({"users": [0.0]}, "integer indices"),
        ({"frequencies": 3.5e9 + FREQUENCIES}, "offsets from the carrier"),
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
    ],
)
def test_traces_that_do_not_belong_together(street, links, options, message):
    with pytest.raises(ValueError, match=message):
        irs.channels_from_sionna(*map(street.paths.get, links), **options, **BAND)


def test_a_surface_that_was_traced_at_two_places():
    paths = traced.recorded().paths
    moved = traced.RecordedPaths(
        **vars(paths["onward"]) | {"sources": paths["onward"].sources + np.array([[0.5], [0], [0]])}
    )
    with pytest.warns(RuntimeWarning, match="starts 0.5 m from"):
        irs.channels_from_sionna(None, paths["station to single"], moved, surface=SURFACE_ARRAY, **BAND)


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
def test_the_manuals_code_gives_one_channel_by_both_tracers(own_folder):
    (by_sionna, by_deepmimo), names = pages.blocks(pages.ROOT / "docs/ray-tracers.md", "py"), {}
    exec(by_sionna, names)
    pages.run_docstring(irs.channels_from_sionna, names)
    paths = [names["outward"], names["outward"], names["onward"]]
    expected = irs.channels_from_sionna(*paths, **names["arrays"], users=[[0, 1], [1, 0]], noise_power=1e-14)
    traced.exported(names["scene"], paths[1:], "canyon")
    exec(by_deepmimo, names)
    pages.run_docstring(irs.channels_from_deepmimo, names)
    assert_true(names["channels"], {link: getattr(expected, link).numpy() for link in LINKS}, 0.002)
