"""One user: the exact search for one antenna, and the starts side by side for several."""

import numpy as np
import pytest
import reference
import torch
from reference import all_indices, draw, gaussian, looked_up, table

import irs_torch as irs
from irs_torch._methods.methods import one_user

pytestmark = pytest.mark.filterwarnings("error")


def vertices(levels):
    return np.exp(2j * np.pi * np.arange(levels) / levels)


def enumerated(channels, states, groups, stuck=None):
    """The highest gain of each draw."""
    indices = all_indices(np.shape(states)[-1], groups)
    indices = indices if stuck is None else indices[((indices == stuck) | (stuck < 0)).all(-1)]
    return (abs(reference.effective(channels, looked_up(states, indices[:, None]))) ** 2).sum((-2, -1)).max(0)


def swept(direct, terms):
    """The same for one antenna, from one direction between each two at which any two terms of an element tie."""
    ties = np.angle(terms[:, :, None] - terms[:, None]).ravel() + np.pi / 2
    ties = np.unique(ties % (2 * np.pi))
    directions = np.exp(-0.5j * (ties + np.append(ties[1:], ties[0] + 2 * np.pi)))
    chosen = (terms * directions[:, None, None]).real.argmax(-1)
    return (abs(direct + terms[np.arange(len(terms)), chosen].sum(-1)) ** 2).max()


SURFACES = {
    "2 levels": vertices(2),
    "3 levels": vertices(3),
    "a table": table(4),
    "a table an element": table(7, 3),
    "a table a draw": table(20, 1, 3),
    "states in a line": np.array([0.2, 1, -0.5, 0.6]) * np.exp(0.3j),
    "upright": np.array([1j, -1j, 0.5j]),
    "repeated and inside": np.array([1, 1, 0, -0.5 + 0.8j, -0.5 - 0.8j]),
    "all alike": np.array([0.5j, 0.5j]),
}


@pytest.mark.parametrize("name", SURFACES)
@pytest.mark.parametrize("wiring", ["free", "groups", "stuck"])
def test_one_antenna_matches_enumeration(name, wiring):
    states = SURFACES[name]
    channels = draw(1, 7, 1, batch=(20,))
    channels.direct[:5] = 0
    groups = np.array([0, 1, 2, 0, 3, 3, 4]) if wiring == "groups" else np.arange(7)
    stuck = np.array([1, -1, -1, 0, -1, -1, -1]) if wiring == "stuck" else None
    surface = {"levels": len(states)} if "levels" in name else {"states": states}
    for form in (channels, channels.cascaded()):
        found = irs.solve(form, power=1.0, groups=groups if wiring == "groups" else None, stuck=stuck, **surface)
        np.testing.assert_allclose(found.sinr[:, 0], enumerated(channels, states, groups, stuck), rtol=1e-12)
        np.testing.assert_allclose(found.reflection, looked_up(states, found.indices), atol=1e-15)


@pytest.mark.parametrize("surface", [{"levels": 2}, {"levels": 5}, {"states": table(20)}, {"states": table(60, 4)}])
@pytest.mark.parametrize("effort", ["fast", "thorough"])
def test_one_antenna_is_exact_past_any_enumeration(surface, effort):
    channels = draw(1, 60, 1, batch=(3,))
    states = surface["states"] if "states" in surface else vertices(surface["levels"])
    paths = channels.cascaded().phi[:, 0, :, 0].numpy()
    expected = [swept(own[0], own[1:, None] * states) for own in paths]
    np.testing.assert_allclose(
        irs.solve(channels, power=1.0, effort=effort, **surface).sinr[:, 0], expected, rtol=1e-12
    )


@pytest.mark.parametrize("snr_db", [-200, -10, 60, 200])
@pytest.mark.parametrize(("levels", "loss"), [(2, 0), (4, 0), (1024, 0), (None, 1e-7)])
def test_paths_whose_angles_all_tie_add_up(levels, loss, snr_db):
    """As in a line of sight. Some elements have no path."""
    irs_user = np.tile([1, -2, 0, 3], 10)[None] * 10 ** (snr_db / 20)
    found = irs.solve(irs.Channels(None, np.ones((40, 1)), irs_user, noise_power=1.0), levels=levels, power=1.0)
    assert found.sinr.item() == pytest.approx(60**2 * 10 ** (snr_db / 10), rel=loss + 1e-12)


@pytest.mark.parametrize("antennas", [1, 3])
def test_every_objective_has_the_same_best_setting(antennas):
    channels = draw(1, 8, antennas, batch=(10,))
    gain = enumerated(channels, vertices(4), np.arange(8))
    least = irs.solve(channels, levels=4, power=1e30, objective=irs.MinPower(5.0))
    np.testing.assert_allclose(least.power, 5 / gain, rtol=1e-6)
    most = irs.solve(channels, levels=4, power=0.1, objective=irs.WeightedSumRate([3.0]))
    np.testing.assert_allclose(most.sinr[:, 0], 0.1 * gain, rtol=1e-6)


@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
def test_entries_count_by_their_own_weights(kind):
    channels = draw(1, 12, 2, batch=(6, 3))
    weights = np.array([0.02, 1, 50])
    gains = (abs(reference.effective(channels, vertices(2)[all_indices(2, np.arange(12))][:, None, None])) ** 2).sum(
        (-2, -1)
    )

    def rate(gain):
        return (np.log1p(gain / weights) if kind is irs.MaxMinSinr else weights * np.log1p(gain)).sum(-1)

    found = irs.solve(channels, levels=2, power=1.0, shared_axis=1, objective=kind(weights[:, None]))
    np.testing.assert_allclose(rate(found.sinr[..., 0].numpy()), rate(gains).max(0), rtol=1e-6)


@pytest.mark.parametrize("levels", [2, 4, 32, None])
@pytest.mark.parametrize(("batch", "power"), [((12,), 0.1), ((12,), 1e6), ((6, 8), 10.0)], ids=["-10", "60", "fades"])
def test_it_does_as_well_as_the_general_search(levels, batch, power, monkeypatch):
    channels = draw(1, 48, 4, batch=batch)
    options = {"levels": levels, "power": power, "shared_axis": 1 if len(batch) > 1 else None}
    own = irs.solve(channels, **options)
    monkeypatch.setattr(one_user, "MOST_NUMBERS", 0)
    general = irs.solve(channels, **options)
    assert own.rate.mean() > 0.997 * general.rate.mean()


@pytest.mark.parametrize("antennas", [1, 4])
def test_an_answer_depends_on_neither_its_batch_nor_the_threads_nor_the_last_call(antennas):
    channels = draw(1, 50, antennas, batch=(5,))
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    together = irs.solve(channels, levels=4, power=1.0, history=True)
    torch.set_num_threads(before)
    alone = [irs.solve(channels[at], levels=4, power=1.0) for at in range(5)]
    assert torch.stack([one.indices for one in alone]).equal(together.indices)
    assert torch.stack([one.sinr for one in alone]).equal(together.sinr)
    torch.testing.assert_close(together.history[:, -1], together.sinr[:, 0])


def test_bad_entries_are_left_out():
    links = reference.links(1, 20, 3, batch=(5,))
    options = {"levels": 4, "power": 1.0, "shared_axis": 0}
    rest = irs.solve(irs.Channels(*(link[2:] for link in links), noise_power=1), **options)
    links[2][0, 0, 3] = np.nan
    links[0][1] = links[2][1] = 0
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 0; UNREACHABLE_USER at 1"):
        found = irs.solve(irs.Channels(*links, noise_power=1), **options)
    assert found.indices[2:].equal(rest.indices)


def test_a_call_leaves_nothing_in_the_next_of_its_size():
    channels = draw(2, 10, 3, batch=())
    first = irs.solve(channels, levels=4, power=1.0)
    kept = first.precoder.clone()
    spoiled = irs.Channels(np.full((2, 3), np.nan), channels.bs_irs, channels.irs_user, noise_power=1.0)
    with pytest.warns(RuntimeWarning, match="NOT_FINITE"):
        assert not irs.solve(spoiled, levels=4, power=1.0).precoder.any()
    other = irs.Channels(gaussian(np.random.default_rng(1), 2, 3), channels.bs_irs, channels.irs_user, noise_power=1.0)
    assert irs.solve(other, levels=4, power=9.0).power.item() == pytest.approx(9)
    assert first.precoder.equal(kept) and irs.solve(channels, levels=4, power=1.0).precoder.equal(kept)
