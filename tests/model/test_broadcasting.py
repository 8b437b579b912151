"""A shape with two readings keeps its meaning and draws one warning, whose spellings draw none."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from reference import draw, links, table

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")
D, F, G = links(2, 6, 3, batch=(6,))
BAND = irs.Channels(D, F, G, noise_power=1)


def solve(channels=BAND, **options):
    surface = {} if "states" in options else {"levels": 2}
    return irs.solve(channels, **{"power": 1, "method": "random"} | surface | options)


def doubted(call, *spellings):
    with pytest.warns(RuntimeWarning) as caught:
        result = call()
    assert len(caught) == 1 and caught[0].filename == __file__
    assert all(spelling in str(caught[0].message) for spelling in spellings)
    return result


@pytest.mark.parametrize("count", [6, 4])
def test_links_that_multiply(count):
    found = doubted(lambda: irs.Channels(None, F[:count, None], G, noise_power=1), "irs_user[None]", "[6, 1]")
    assert found.batch_shape == irs.Channels(None, F[:count, None], G[None], noise_power=1).batch_shape == (count, 6)
    found.cascaded(), found[0], solve(found)


def test_an_axis_that_fits_in_two_places():
    square = draw(2, 5, 3, batch=(4, 4))
    doubted(lambda: irs.Channels(None, square.bs_irs[:, 0], square.irs_user, noise_power=1), "bs_irs[None]", "[4, 1]")
    doubted(lambda: solve(square, power=np.ones(4)), "power[None]")
    doubted(lambda: solve(square, stuck=np.zeros((4, 5), int)), "stuck[None]")
    doubted(lambda: solve(power=np.ones((6, 1))), "channels[None]")
    assert solve(BAND[None], power=np.ones((6, 1))).batch_shape == (6, 6)


def test_usual_broadcasting_is_not_doubted():
    wide = draw(2, 5, 3, batch=(3, 4))
    irs.Channels(None, F[0], G, noise_power=[1, 2])
    irs.Channels(wide.direct, wide.bs_irs[0], wide.irs_user[:, :1], noise_power=np.ones((3, 1, 1)))
    solve(power=np.ones((3, 1))), solve(wide, power=np.ones(4), states=table(5, 2)), solve(states=table(2))


def test_a_table_for_each_element_or_each_entry():
    states = table(6, 2)
    found = doubted(lambda: solve(states=states), "states[None]", "states[..., None, :]")
    torch.testing.assert_close(found.sinr, solve(states=states[None]).sinr)
    assert not found.sinr.equal(solve(states=states[..., None, :]).sinr)


def test_a_noise_for_each_user_or_each_entry():
    noise = np.array([1.0, 2.0])
    found = doubted(lambda: irs.Channels(D[:2], F[:2], G[:2], noise_power=noise), "noise_power[None]", "[:, None]")
    assert found.noise_power.shape == (2,) and found.cascaded().noise_power.equal(found.noise_power)
    for clear in (noise[None], noise[:, None], np.ones(2)):
        irs.Channels(D[:2], F[:2], G[:2], noise_power=clear)


@pytest.mark.parametrize("sweep", ["power", "noise"])
def test_beside_a_sweep_the_shared_axis_is_the_links_own(sweep):
    values = np.array([[0.1], [1.0]])
    channels = irs.Channels(D, F, G, noise_power=values[..., None]) if sweep == "noise" else BAND
    options = {"power": values} if sweep == "power" else {}
    found = doubted(lambda: solve(channels, shared_axis=0, **options), "shared_axis=-2", "shared_axis=-1")
    assert found.indices.equal(solve(channels, shared_axis=-1, **options).indices)
    assert (found.indices == found.indices[:, :1]).all()
    assert solve(channels, shared_axis=-1, **options).indices.equal(solve(channels, shared_axis=1, **options).indices)


def test_the_layer_warns_once_and_not_of_the_mapped_axis():
    layer, states = irs.SolverLayer(method="random"), torch.tensor(table(6, 2))
    doubted(lambda: layer(BAND, states=states, power=1), "states[None]")
    torch.vmap(lambda one: layer(one, states=states, power=1).sinr)(BAND)


def test_paths_that_multiply():
    options = {"transmitter": irs.AntennaArray.linear(2), "departure": np.zeros((3, 1, 5, 2))}
    assert doubted(lambda: irs.channel_from_paths(np.ones((3, 5)), **options), "gain[None]").shape == (3, 3, 2)


def test_overlapping_calls_of_maximize_leave_the_warning_on():
    """The first call ends while the second runs, and the main thread is warned all the while."""
    inside, release = ([threading.Event(), threading.Event()] for _ in range(2))
    filters = list(warnings.filters)

    def call(which):
        def score(x):
            if not x.requires_grad:  # past the first checks
                inside[which].set()
                release[which].wait(60)
            return x.real.sum(-1)

        return irs.maximize(score, 3, levels=2)

    with ThreadPoolExecutor(2) as pool:
        calls = []
        for which in range(2):
            calls.append(pool.submit(call, which))
            assert inside[which].wait(60)
        try:
            doubted(lambda: irs.Channels(None, F[:, None], G, noise_power=1))
        finally:
            for event, running in zip(release, calls, strict=True):
                event.set()
                running.result()
    assert warnings.filters == filters


def test_a_read_only_array_is_neither_copied_nor_warned_of():
    shared = np.broadcast_to(F[0], F.shape)
    link = irs.Channels(D, shared, G, noise_power=1).bs_irs
    assert link.data_ptr() == shared.ctypes.data
    np.testing.assert_array_equal(link, shared)


def test_precode_counts_the_shared_axis_among_the_channels_own():
    with pytest.warns(RuntimeWarning, match="shared_axis=-1"):
        best = irs.precode(D, power=irs.MeanPower([[0.1], [1.0]]), noise_power=1.0, shared_axis=0)
    np.testing.assert_allclose(best.power.mean(1), [0.1, 1.0], rtol=1e-5)
