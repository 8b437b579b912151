"""Each compiled routine against a plain version. The sizes fill no whole vector, and need more than one."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
import reference
import torch
from reference import gaussian

import irs_torch as irs
from irs_torch._kernels import algebra, form, prox, solving, uplink
from irs_torch._kernels.lanes import split_matrix
from irs_torch._model import Uplink, gram_matrix, normalise, power_control

USERS, ELEMENTS, ANTENNAS = 17, 37, 19
FORMS = pytest.mark.parametrize("cascaded", [False, True], ids=["factored", "cascaded"])
OBJECTIVES = pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])

call_prox = numba.njit(lambda hull, point, tau: prox.prox(hull, point, tau))
call_hold = numba.njit(lambda held, links, n, scale, reach: form.hold(held, links, n, n, scale, reach))
call_probe = numba.njit(lambda held, link, n: form.probe(held, link, n, 0.0))
call_score = numba.njit(lambda held, link, move: form.score(held, link, move))
call_reallocate = numba.njit(lambda link: uplink.reallocate(link, 0.0))
call_accept = numba.njit(lambda held, link, move: form.accept(held, link, move))


@numba.njit
def call_products(held, point, slots, channel, slope, gradient):
    form.reflect(held, point, slots, channel)
    form.adjoint(held, slope, slots, gradient)


@numba.njit
def call_uplink(link):
    algebra.fill_gram(link.channel, link.gram)
    uplink.receive(link)
    uplink.weigh(link)
    uplink.find_slope(link)


def split(values):
    matrix = split_matrix(*values.shape)
    matrix[..., : values.shape[1]] = np.stack([values.real, values.imag], 1)
    return matrix


def joined(matrix, columns):
    return matrix[:, 0, :columns] + 1j * matrix[:, 1, :columns]


def loaded(cascaded=False, kind=irs.MaxMinSinr):
    channels = reference.draw(USERS, ELEMENTS, ANTENNAS, batch=())
    names = ("paths",) if cascaded else ("bs_irs", "irs_user")
    links = tuple(getattr(channels.cascaded() if cascaded else channels, name).numpy().copy() for name in names)
    held = solving.FORMS[names].empty(USERS, ELEMENTS, ANTENNAS)
    bench = SimpleNamespace(form=held, uplink=solving.OBJECTIVES[kind.name].empty(USERS, ANTENNAS))
    for n in range(ELEMENTS):
        call_hold(bench.form, links, n, np.ones(USERS), np.zeros(USERS))
    bench.uplink.table[uplink.WEIGHT] = np.linspace(1, 2, USERS)
    return bench, channels


@FORMS
@pytest.mark.parametrize("slots", [np.arange(ELEMENTS), np.array([30, 2, 7, 11]), np.arange(0)], ids=len)
def test_effective_channel_and_its_adjoint(cascaded, slots):
    (bench, channels), rng, chosen = loaded(cascaded), np.random.default_rng(1), np.isin(np.arange(ELEMENTS), slots)
    x, slope, gradient = gaussian(rng, 1, ELEMENTS), gaussian(rng, USERS, ANTENNAS), split_matrix(1, ELEMENTS)
    call_products(bench.form, split(x), slots, channel := split(channels.direct.numpy()), split(slope), gradient)
    np.testing.assert_allclose(joined(channel, ANTENNAS), reference.effective(channels, x[0] * chosen), atol=1e-5)
    expected = np.einsum("um,unm->n", slope, channels.cascaded().paths.numpy().conj())
    np.testing.assert_allclose(joined(gradient, ELEMENTS)[0], expected * chosen, atol=1e-5)


@pytest.mark.parametrize("levels", [2, 3, 4, 5, 8, 16, 1024, None])
@pytest.mark.parametrize("tau", [0.0, 0.1, 0.3])
def test_prox(levels, tau):
    z = np.concatenate([[0, 1, -1, -3], gaussian(np.random.default_rng(0), 500)])
    call_prox(prox.Hull.of(levels, len(z)), point := split(z[None]), tau)
    np.testing.assert_allclose(joined(point, len(z))[0], irs.Polygon(levels).prox(z, tau), atol=1e-4)


@OBJECTIVES
@pytest.mark.parametrize("gain", [1e-6, 1, 100])
def test_uplink(kind, gain):
    link, rng = loaded(kind=kind)[0].uplink, np.random.default_rng(2)
    channel, power = torch.tensor(gain * gaussian(rng, USERS, ANTENNAS)).cfloat(), rng.dirichlet(np.ones(USERS))
    link.channel[:], link.table[uplink.POWER] = split(channel.numpy()), power
    call_uplink(link)
    plain, control = Uplink(gram_matrix(channel), torch.tensor(power)), power_control(kind(np.linspace(1, 2, USERS)))
    multipliers = control.multipliers(plain)
    np.testing.assert_allclose(link.table[uplink.MULTIPLIER], multipliers, rtol=1e-6)
    np.testing.assert_allclose(joined(link.slope, ANTENNAS), plain.slope(channel, multipliers), rtol=1e-4)
    call_reallocate(link)
    np.testing.assert_allclose(normalise(torch.tensor(link.table[uplink.POWER])), control.reallocate(plain), rtol=1e-6)


@FORMS
@OBJECTIVES
@pytest.mark.parametrize("levels", [2, 3, 8, None])
def test_fused_steps_follow_the_torch_steps(cascaded, kind, levels):
    channels = reference.draw(USERS, ELEMENTS, ANTENNAS, batch=())
    layer = irs.ConvexHullGDA(levels, 8, objective=kind(np.linspace(1, 2, USERS)))
    fused = irs.solve(channels.cascaded() if cascaded else channels, levels=levels, power=1.0, method=layer)
    np.testing.assert_allclose(fused.relaxed, layer(channels, power=1.0).relaxed, atol=1e-4)


@FORMS
def test_each_move_matches_a_full_recomputation(cascaded):
    (bench, channels), rng = loaded(cascaded), np.random.default_rng(3)
    x, targets = gaussian(rng, ELEMENTS), gaussian(rng, ELEMENTS)
    targets[:3] = 0, x[1], x[2] + 0.01  # an absorbing state, a repeated one, and a near one
    bench.uplink.channel[:] = split(reference.effective(channels, x))
    call_uplink(bench.uplink)
    amplitude, multipliers = bench.uplink.table[[uplink.AMPLITUDE, uplink.MULTIPLIER]]

    def error():
        scaled = amplitude[:, None] * reference.effective(channels, x)
        return np.linalg.inv(np.eye(USERS) + scaled @ scaled.conj().T)

    for n in range(ELEMENTS):
        before, move, x[n] = error(), form.Move(n, x[n], n, targets[n]), targets[n]
        gradient, _ = call_probe(bench.form, bench.uplink, n)
        gain = call_score(bench.form, bench.uplink, move)
        assert gain == pytest.approx(multipliers @ (before - error()).diagonal().real, rel=1e-3, abs=1e-6)
        assert n != 2 or gain == pytest.approx(2 * 0.01 * gradient.real, rel=0.1)
        call_accept(bench.form, bench.uplink, move)
        np.testing.assert_allclose(joined(bench.uplink.error, USERS), error(), atol=1e-5)
