"""`precode` with the kernels' answer, against its twin in torch and against `solve`."""

import warnings

import numpy as np
import pytest
import reference
import torch

import irs_torch as irs
from irs_torch._methods import compiled_precoder, precoding

RATE = irs.WeightedSumRate()
CELLS = irs.PerStation([1.0, 0.5], 2, [0, 1, 0, 1])
KINDS = {
    "sum rate": {"objective": irs.WeightedSumRate([1, 2, 1, 3])},
    "least power": {"objective": irs.MinPower(0.3), "power": 50.0},
    "per antenna": {"power": irs.PerAntenna(0.5)},
    "cells": {"power": CELLS, "objective": RATE},
    "uplink": {"power": irs.Uplink(0.5), "objective": RATE},
    "two antennas": {"user_antennas": 2, "objective": RATE},
    "mean power": {"power": irs.MeanPower(2.0), "shared_axis": 0},
    "errors in cells": {"power": CELLS, "error_covariance": 0.02 * (torch.eye(4) + 0.5)[None]},
}
EACH = pytest.mark.parametrize("options", KINDS.values(), ids=KINDS)


def drawn(*batch):
    return torch.tensor(reference.gaussian(np.random.default_rng(0), *batch, 4, 4))


def precoded(channel, options):
    return irs.precode(channel, **{"power": 2.0, "noise_power": 1.0} | options)


def with_gradient(channel, options):
    channel = channel.clone().requires_grad_()
    best = precoded(channel, options)
    (best.rate.nansum() + best.precoder.abs().square()[..., 0, :].nansum()).backward()
    return best.rate, best.precoder.abs().square().sum(-1), channel.grad


@EACH
def test_it_is_torchs_answer_and_gradient_also_beside_bad_samples(options, monkeypatch):
    channel = drawn(4)
    channel[1] = 0
    channel[2, 0, 0] = torch.nan
    compiled = with_gradient(channel, options)
    monkeypatch.setattr(precoding, "is_quicker_compiled", lambda _: False)
    monkeypatch.setattr(compiled_precoder, "run_kernels", None)
    torch.testing.assert_close(compiled, with_gradient(channel, options), rtol=1e-3, atol=1e-4, equal_nan=True)


@pytest.mark.parametrize("options", list(KINDS.values())[:-1], ids=list(KINDS)[:-1])
@pytest.mark.parametrize("snr_db", [-10, 60])
def test_it_agrees_with_solve(options, snr_db):
    options = {"power": 2.0} | options
    channels = reference.draw(
        4, 3, 4, batch=(8,), noise_power=10 ** (-snr_db / 10), user_antennas=options.get("user_antennas", 1)
    )
    best = irs.precode(channels.effective(torch.ones(3)), noise_power=channels.noise_power, **options)
    options.pop("user_antennas", None)
    with warnings.catch_warnings(action="ignore"):  # of targets that are missed
        held = irs.solve(channels, levels=2, stuck=[0, 0, 0], **options)
    torch.testing.assert_close(best.rate.sum(-1), held.rate.sum(-1), rtol=1e-4, atol=0)


@pytest.mark.parametrize("kind", ["sum rate", "least power", "cells", "two antennas"])
def test_an_answer_depends_neither_on_its_batch_nor_on_the_threads(kind):
    channel = drawn(2, 150)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        whole = precoded(channel, KINDS[kind])
    finally:
        torch.set_num_threads(before)
    for at in [(0, 0), (1, 149)]:
        assert precoded(channel[at], KINDS[kind]).precoder.equal(whole.precoder[at])


@EACH
def test_an_empty_batch_and_one_on_the_meta_device(options):
    assert precoded(drawn(2, 0), options).precoder.shape == (2, 0, 4, 4)
    assert precoded(drawn(2).to("meta"), options).sinr.is_meta


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sum rate", "errors in cells", "two antennas", "mean power"])
def test_it_compiles_whole(kind):
    channel = drawn(3).requires_grad_()

    def rate(channel):
        return precoded(channel, KINDS[kind]).rate.sum()

    compiled = torch.compile(rate, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(*(torch.autograd.grad(one(channel), channel) for one in (compiled, rate)))


@pytest.mark.parametrize("options", [{}, KINDS["sum rate"], KINDS["per antenna"]], ids=str)
def test_forward_mode_has_the_slope_too(options):
    channel, direction = drawn(2)

    def sinr(channel):
        return precoded(channel, options).sinr

    differences = (sinr(channel + 1e-4 * direction) - sinr(channel - 1e-4 * direction)) / 2e-4
    torch.testing.assert_close(torch.func.jvp(sinr, (channel,), (direction,))[1], differences, rtol=1e-3, atol=1e-4)
