"""Cascaded channels that factor and links of low rank are searched in a smaller form, with the same answer."""

import numpy as np
import pytest
import reference
import torch
from reference import gaussian, table

import irs_torch as irs
from irs_torch._kernels import worker
from irs_torch._kernels.reductions.reducer import Reducer

ANTENNAS = 70
OBJECTIVES = pytest.mark.parametrize("objective", [irs.MaxMinSinr(), irs.WeightedSumRate()], ids=lambda one: one.name)


def low_rank(users=3, elements=40, rank=4, batch=(3,), common=False, seed=0):
    direct, _, irs_user = reference.links(users, elements, ANTENNAS, batch, seed)
    rng, own = np.random.default_rng(seed + 1), () if common else batch
    bs_irs = gaussian(rng, *own, elements, rank) @ gaussian(rng, *own, rank, ANTENNAS) / np.sqrt(rank)
    return irs.Channels(direct / 8, bs_irs / 8, irs_user, noise_power=1.0)


def noisy(channels, size=1e-4):
    phi = channels.cascaded().phi
    return irs.CascadedChannels(
        phi * (1 + size * torch.tensor(gaussian(np.random.default_rng(0), *phi.shape))), noise_power=1
    )


@pytest.fixture
def searched(monkeypatch):
    """For each problem that is solved, its links' names and width, or `None` if it was not reduced."""
    seen, original = [], Reducer.reduced

    def spying(*arguments, **options):
        found = original(*arguments, **options)
        seen.append(found and (*found.links, found.direct.shape[-1]))
        return found

    monkeypatch.setattr(Reducer, "reduced", spying)
    return seen


def unreduced(call):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker, "LEAST_FREE", 2)
        return call()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("scale", [1e-7, 1.0])
def test_structure_is_found_where_it_is_and_only_there(dtype, scale, searched):
    factored, full = ("bs_irs", "irs_user"), reference.draw(3, 40, ANTENNAS)
    for channels, expected in [
        (low_rank(), (*factored, 16)),
        (low_rank(rank=14), (*factored, 32)),
        (low_rank().cascaded(), (*factored, 16)),
        (full.cascaded(), (*factored, ANTENNAS)),
        (full, None),
        (noisy(full), None),
        (noisy(low_rank()), None),
    ]:
        searched.clear()
        scaled = torch.utils._pytree.tree_map(lambda part: part * scale, channels)  # noqa: SLF001
        irs.solve(scaled.to(dtype), levels=4, power=1.0, effort="fast")
        assert set(searched) == {expected}


def test_the_reduced_links_have_the_same_gram_matrix_at_any_point():
    channels, x = low_rank(batch=(5,), common=True), gaussian(np.random.default_rng(2), 40)
    direct, bs_irs, irs_user = (link.numpy() for link in (channels.direct, channels.bs_irs[None], channels.irs_user))
    full = reference.effective(channels, x)
    for links in ({"bs_irs": bs_irs, "irs_user": irs_user}, {"paths": channels.cascaded().paths.numpy().copy()}):
        found = Reducer("paths" in links, 32, ANTENNAS).reduced(direct, links)
        small = found.direct + (found.links["irs_user"] * x) @ found.links["bs_irs"]
        assert small.shape == (5, 3, 16) and len(found.links["bs_irs"]) == (5 if "paths" in links else 1)
        np.testing.assert_allclose(small @ small.conj().mT, full @ full.conj().mT, atol=1e-12)


OPTIONS = {
    "levels": {"levels": 4},
    "continuous": {"levels": None},
    "states": {"states": table(40, 3)},
    "groups": {"levels": 4, "groups": np.arange(40) // 2},
    "unlike groups": {"states": table(40, 3), "groups": np.arange(40) // 2},
    "shared": {"levels": 2, "shared_axis": 0},
    "stuck": {"levels": 4, "stuck": np.where(np.arange(40) % 3, -1, 2), "start": np.full(40, 2)},
}


@OBJECTIVES
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("options", OPTIONS)
def test_the_joint_steps_end_where_they_would_without(options, cascaded, objective, searched):
    channels = low_rank(common=options == "shared")
    given = channels.cascaded() if cascaded else channels

    def solve():
        layer = irs.ConvexHullGDA(3 if "states" in OPTIONS[options] else OPTIONS[options]["levels"], 8)
        return irs.solve(given, power=10.0, method=layer, objective=objective, **OPTIONS[options])

    found, plain = solve(), unreduced(solve)
    assert searched and all(kind[-1] == 16 for kind in searched)
    torch.testing.assert_close(found.relaxed, plain.relaxed, atol=2e-3, rtol=0)
    torch.testing.assert_close(found.sinr, plain.sinr, atol=1e-6, rtol=1e-3)
    truth = reference.sinr(reference.effective(channels, found.reflection), found.precoder)
    np.testing.assert_allclose(found.sinr, truth, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("power", [0.1, 1e6])
@pytest.mark.parametrize("users", [1, 3, 9])
def test_the_sinr_and_the_precoder_are_those_of_the_callers_own_paths(users, power, searched):
    channels = noisy(low_rank(users, rank=2), size=3e-7)  # this much passes for rounding
    found = irs.solve(channels, levels=4, power=power, effort="fast")
    channel = channels.effective(found.reflection).numpy()
    assert set(searched) == {("bs_irs", "irs_user", 16)}
    np.testing.assert_allclose(found.sinr, reference.sinr(channel, found.precoder), rtol=1e-9)
    square = np.linalg.qr(channel.conj().mT).R.conj().mT  # the reference's M x M inverse would lose digits at 60 dB
    np.testing.assert_allclose(found.sinr.amin(-1), reference.balanced_sinr(square * np.sqrt(power)), rtol=1e-7)


@pytest.mark.filterwarnings("ignore:.*were not solved")
def test_each_sample_is_judged_by_itself(searched):
    parts = [low_rank().cascaded(), noisy(low_rank(seed=2)), reference.draw(3, 40, ANTENNAS, batch=(3,)).cascaded()]
    phi = torch.cat([part.phi for part in parts])
    phi[1, 0, 5, 7], phi[2, 1], phi[6, :, 3], phi[7, 0, 9], phi[8, 2, 4, 0] = torch.nan, 0, 0, 0, torch.inf
    whole = irs.solve(irs.CascadedChannels(phi, noise_power=1), levels=4, power=1.0, effort="fast")
    assert whole.status.tolist() == [0, 1, 2, 0, 0, 0, 0, 0, 1] and len(set(searched)) == 3
    for sample, indices in zip(phi, whole.indices, strict=True):
        assert irs.solve(irs.CascadedChannels(sample, noise_power=1), levels=4, power=1.0, effort="fast").indices.equal(
            indices
        )


def test_a_blocked_link_and_more_users_than_the_rank():
    channels = low_rank(users=4, rank=2)
    channels = irs.Channels(None, channels.bs_irs, channels.irs_user, noise_power=1.0)
    found = irs.solve(channels, levels=4, power=10.0)
    reference.assert_truthful(found, channels, 4, 10.0)
    plain = unreduced(lambda: irs.solve(channels, levels=4, power=10.0))
    torch.testing.assert_close(found.min_sinr_db, plain.min_sinr_db, atol=0.05, rtol=0)


def test_the_layers_gradient_is_that_of_the_full_problem():
    """A change of `phi` that neither factors nor lies in the space of the channels, against differences."""
    phi = low_rank(batch=()).cascaded().phi.requires_grad_()
    found = irs.SolverLayer(4)(irs.CascadedChannels(phi, noise_power=1), power=1.0)
    found.sinr.min().backward()
    change = torch.tensor(gaussian(np.random.default_rng(3), *phi.shape))
    x = torch.cat([torch.ones(1), found.reflection.detach()])
    lower, higher = (reference.balanced_sinr((x @ (phi.detach() + step * change)).numpy()) for step in (-1e-6, 1e-6))
    assert (phi.grad.conj() * change).real.sum() == pytest.approx((higher - lower) / 2e-6, rel=1e-4)
