"""Errors in `irs_user` at many antennas, against the dense covariance."""

from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import reference
import torch

import irs_torch as irs
from irs_torch._methods.reductions import error_basis

pytestmark = pytest.mark.filterwarnings("error")
USERS, ELEMENTS, ANTENNAS = 4, 5, 24
VARIANCE = 0.02 * np.random.default_rng(0).random((2, USERS, ELEMENTS))
VARIANCES = {
    "each user": {"irs_user": VARIANCE[..., :1]},
    "each element": {"irs_user": VARIANCE[0, 0], "direct": VARIANCE[..., :1], "bs_irs": 0.01},
    "each entry": {"irs_user": VARIANCE},
    "each antenna": {"irs_user": 0.01, "direct": np.linspace(0, 0.1, ANTENNAS)},
}
CALLS = {
    "plain": {},
    "cells": {"power": irs.PerStation([1.0, 2.0], [4, 20], [0, 1, 1, 0])},
    "cell-free": {"power": irs.PerStation([1.0, 2.0], 12)},
    "lossy": {"states": [1, -0.4], "groups": [0, 1, 1, 2, 3]},
    "least power": {"objective": irs.MinPower(2.0), "power": 100.0},
    "shared": {"power": irs.MeanPower(2.0), "shared_axis": 0, "objective": irs.WeightedSumRate()},
}


def solved(channels, **options):
    surface = {} if "states" in options else {"levels": 2}
    return irs.solve(channels, **{"power": 2.0, "method": "exhaustive"} | surface | options)


def guaranteed_sinr(channels, answer, variance):
    """By the definition, with one entry's error at a time."""
    direct, bs_irs, irs_user = (
        np.broadcast_to(variance.get(name, 0), getattr(channels, name).shape)
        for name in ("direct", "bs_irs", "irs_user")
    )
    precoder = answer.precoder.numpy().astype(complex)
    sent = (abs(precoder) ** 2).sum(-1)[..., None]
    passed = abs(answer.reflection.numpy()[:, None]) ** 2
    incident = (abs(channels.bs_irs.numpy() @ precoder) ** 2).sum(-1)[..., None]
    let_through = direct @ sent + (passed * irs_user) @ incident
    let_through += (passed * (abs(channels.irs_user.numpy()) ** 2 + irs_user)) @ bs_irs @ sent
    noise = channels.noise_power.numpy() + let_through[..., 0]
    return reference.sinr(reference.effective(channels, answer.reflection), precoder, noise)


@pytest.mark.parametrize("variance", VARIANCES.values(), ids=VARIANCES)
@pytest.mark.parametrize("options", CALLS.values(), ids=CALLS)
def test_the_optimum_is_that_of_the_dense_covariance(variance, options, monkeypatch):
    channels = reference.draw(USERS, ELEMENTS, ANTENNAS)
    found = solved(channels, error_variance=variance, **options)
    np.testing.assert_allclose(found.sinr, guaranteed_sinr(channels, found, variance), rtol=1e-9)
    monkeypatch.setattr(error_basis, "FEWEST_ANTENNAS", 10**9)
    dense = solved(channels, error_variance=variance, **options)
    assert found.indices.equal(dense.indices)
    torch.testing.assert_close(found.sinr, dense.sinr, rtol=1e-4, atol=1e-6)
    torch.testing.assert_close(*(one.precoder.abs().square().sum(-1) for one in (found, dense)), rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("elements", [5, 40])
def test_users_with_two_antennas_and_the_layers_gradient(elements, monkeypatch):
    channels = reference.draw(4, elements, 16, user_antennas=2)

    def sinr_and_slope():
        variance = torch.tensor(0.01, dtype=torch.double, requires_grad=True)
        options = {"error_variance": {"irs_user": variance, "bs_irs": 0.01}, "stuck": [0] * elements}
        sinr = irs.SolverLayer(2)(channels, power=irs.PerStation(1.0, 8, [0, 1]), **options).sinr
        return sinr, torch.autograd.grad(sinr.sum(), variance)

    found = sinr_and_slope()
    monkeypatch.setattr(error_basis, "FEWEST_ANTENNAS", 10**9)
    torch.testing.assert_close(found, sinr_and_slope(), rtol=1e-4, atol=0)


@pytest.mark.parametrize("target_db", [-10, 60, 110])
def test_targets_are_met_after_rounding_to_single_precision(target_db):
    channels = reference.draw(USERS, ELEMENTS, ANTENNAS, batch=(16,)).to(torch.complex64)
    target = 10 ** (target_db / 10)
    variance = {"irs_user": 1e-3 / target}
    found = solved(channels, objective=irs.MinPower(target), power=1e3 * target, error_variance=variance)
    assert found.precoder.dtype == torch.complex64
    assert (guaranteed_sinr(channels, found, variance) > target * (1 - 3e-6)).all()


def test_an_answer_depends_neither_on_a_bad_neighbour_nor_on_the_threads():
    channels = irs.PaperScenario(users=3, elements=60, antennas=48, rician_factor=np.inf).draw(4)
    options = {"levels": 4, "power": 1.0, "effort": "fast", "error_variance": {"irs_user": 1e-8}}
    channels.bs_irs[1, 0, 0] = torch.nan
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with pytest.warns(RuntimeWarning, match="1 of 4 samples.*NOT_FINITE at 1"):
            whole = irs.solve(channels, **options)
    finally:
        torch.set_num_threads(before)
    assert whole.indices[3].equal(irs.solve(channels[3], **options).indices) and not whole.precoder[1].any()


def test_many_antennas_need_no_dense_covariance_and_one_that_cannot_fit_is_refused(monkeypatch):
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=10**8))
    channels = reference.draw(9, 16, 4096, batch=(1,))
    variance = {"irs_user": 0.05 * channels.irs_user.abs().square().numpy()}
    found = solved(channels, method="auto", effort="fast", error_variance=variance)
    np.testing.assert_allclose(found.sinr, guaranteed_sinr(channels, found, variance), rtol=1e-9)
    with pytest.raises(ValueError, match=r"errors in irs_user at M=4096 antennas would take about .* one limit"):
        solved(channels, method="auto", power=irs.PerAntenna(1.0), error_variance=variance)
