"""Each compiled routine against a plain version. The sizes fill no whole vector, and need more than one."""

import functools
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import reference
import torch
from numba.extending import NativeValue, typeof_impl, unbox
from reference import gaussian

import irs_torch as irs
from irs_torch._kernels import forms, objectives
from irs_torch._kernels.descent.polygon import Polygon
from irs_torch._kernels.forms.form import Move
from irs_torch._kernels.runtime.lanes import split_matrix
from irs_torch._kernels.runtime.loading import pack
from irs_torch._kernels.runtime.lowering import RecordType
from irs_torch._kernels.runtime.memory import Packed
from irs_torch._kernels.sizes import Sizes
from irs_torch._kernels.stations.choice import empty_station
from irs_torch._model import normalise, power_control
from irs_torch._model.station.channel_uplink import ChannelUplink, EffectiveChannel

USERS, ELEMENTS, ANTENNAS = 17, 37, 19
WEIGHTS = np.linspace(1, 2, USERS)
FORMS = pytest.mark.parametrize("cascaded", [False, True], ids=["factored", "cascaded"])
OBJECTIVES = pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])

typeof_impl.register(Packed, lambda packed, _: RecordType(type(packed.record)))


@unbox(RecordType)
def unbox_record(kind, packed, context):
    address = context.pyapi.long_as_longlong(context.pyapi.object_getattr_string(packed, "address"))
    return NativeValue(context.builder.inttoptr(address, context.context.get_value_type(kind)))


@functools.cache
def caller(method):
    return numba.njit(eval(f"lambda part, *arguments: part.{method}(*arguments)"))


def call(part, method, *arguments):
    """A method of a packed part, as compiled code calls it."""
    return caller(method)(part, *arguments)


def find_slope(parts):
    call(parts.station, "take_channel")
    call(parts.uplink, "receive")
    call(parts.objective, "find_multipliers", parts.uplink)
    call(parts.objective, "find_slope", parts.uplink)


def split(values):
    matrix = split_matrix(*values.shape)
    matrix[..., : values.shape[1]] = np.stack([values.real, values.imag], 1)
    return matrix


def joined(matrix, columns):
    return matrix[:, 0, :columns] + 1j * matrix[:, 1, :columns]


def loaded(cascaded=False, kind=irs.MaxMinSinr):
    channels = reference.draw(USERS, ELEMENTS, ANTENNAS, batch=())
    names = ("paths",) if cascaded else ("bs_irs", "irs_user")
    links = {name: getattr(channels.cascaded() if cascaded else channels, name).numpy().copy() for name in names}
    sizes = Sizes(USERS, 1, 1, ANTENNAS, ANTENNAS, ELEMENTS, 1, 4, 0, 1, False, frozenset())
    parts = SimpleNamespace(
        links=links,
        form=pack(forms.FORMS[names].empty(sizes)),
        station=pack(empty_station(sizes, objectives.OBJECTIVES[kind.name])),
    )
    parts.objective, parts.uplink = parts.station.part("objective"), parts.station.part("uplink")
    parts.objective.set(weights=WEIGHTS)
    parts.form.set(**links)
    for n in range(ELEMENTS):
        call(parts.form, "load_path", n, n, np.ones(USERS), np.zeros(USERS))
    return parts, channels


@FORMS
@pytest.mark.parametrize("terms", [np.arange(ELEMENTS), np.array([30, 2, 7, 11]), np.arange(0)], ids=len)
def test_effective_channel_and_its_adjoint(cascaded, terms):
    (parts, channels), rng, chosen = loaded(cascaded), np.random.default_rng(1), np.isin(np.arange(ELEMENTS), terms)
    x, slope, gradient = gaussian(rng, 1, ELEMENTS), gaussian(rng, USERS, ANTENNAS), split_matrix(1, ELEMENTS)
    call(parts.form, "reflect", split(x), terms, channel := split(channels.direct.numpy()))
    call(parts.form, "adjoint", split(slope), terms, gradient)
    np.testing.assert_allclose(joined(channel, ANTENNAS), reference.effective(channels, x[0] * chosen), atol=1e-5)
    expected = np.einsum("um,unm->n", slope, channels.cascaded().paths.numpy().conj())
    np.testing.assert_allclose(joined(gradient, ELEMENTS)[0], expected * chosen, atol=1e-5)


@pytest.mark.parametrize("levels", [2, 3, 4, 5, 8, 16, 1024, None])
@pytest.mark.parametrize("tau", [0.0, 0.1, 0.3])
def test_prox(levels, tau):
    z = np.concatenate([[0, 1, -1, -3], gaussian(np.random.default_rng(0), 500)])
    call(pack(Polygon.of(levels, len(z))), "prox", point := split(z[None]), tau)
    np.testing.assert_allclose(joined(point, len(z))[0], irs.Polygon(levels).prox(z, tau), atol=1e-4)


@OBJECTIVES
@pytest.mark.parametrize("gain", [1e-6, 1, 100])
def test_uplink(kind, gain):
    parts, rng = loaded(kind=kind)[0], np.random.default_rng(2)
    channel, power = torch.tensor(gain * gaussian(rng, USERS, ANTENNAS)).cfloat(), rng.dirichlet(np.ones(USERS))
    link = parts.uplink.record
    link.channel[:], link.power[:] = split(channel.numpy()), power
    find_slope(parts)
    plain, control = ChannelUplink(EffectiveChannel(channel), torch.tensor(power)), power_control(kind(WEIGHTS))
    multipliers = control.multipliers(plain)
    np.testing.assert_allclose(link.multiplier, multipliers, rtol=1e-6)
    np.testing.assert_allclose(joined(link.slope, ANTENNAS), plain.slope(multipliers), rtol=1e-4)
    call(parts.objective, "reallocate", parts.uplink, 0.0)
    np.testing.assert_allclose(normalise(torch.tensor(link.power)), normalise(control.reallocate(plain)), rtol=1e-6)


@FORMS
def test_each_move_matches_a_full_recomputation(cascaded):
    (parts, channels), rng = loaded(cascaded), np.random.default_rng(3)
    x, targets = gaussian(rng, ELEMENTS), gaussian(rng, ELEMENTS)
    targets[:3] = 0, x[1], x[2] + 0.01  # an absorbing state, a repeated one, and a near one
    link = parts.uplink.record
    link.channel[:] = split(reference.effective(channels, x))
    find_slope(parts)
    amplitude, multipliers = link.amplitude, link.multiplier

    def error():
        scaled = amplitude[:, None] * reference.effective(channels, x)
        return np.linalg.inv(np.eye(USERS) + scaled @ scaled.conj().T)

    for n in range(ELEMENTS):
        before, move, x[n] = error(), Move(n, x[n], n, targets[n]), targets[n]
        gradient, _ = call(parts.form, "probe", parts.station, n, 0.0)
        gain = call(parts.form, "score", parts.station, move)
        assert gain == pytest.approx(multipliers @ (before - error()).diagonal().real, rel=1e-3, abs=1e-6)
        assert n != 2 or gain == pytest.approx(2 * 0.01 * gradient.real, rel=0.1)
        call(parts.form, "accept", parts.station, move)
        np.testing.assert_allclose(joined(link.error, USERS), error(), atol=1e-5)


@pytest.mark.parametrize(("users", "antennas", "gain"), [(4, 4, 0.3), (4, 4, 10), (6, 3, 3)])
def test_wmmse_never_lowers_the_downlink_rate(users, antennas, gain):
    rng = np.random.default_rng(0)
    channel, weights = torch.tensor(gain * gaussian(rng, 20, users, antennas)), rng.uniform(0.5, 2, users)
    power, rates = torch.tensor(rng.dirichlet(np.ones(users), 20)), []
    for _ in range(40):
        uplink = ChannelUplink(EffectiveChannel(channel), power)
        rates.append(np.log2(1 + reference.sinr(channel.numpy(), uplink.precoder())) @ weights)
        power = power_control(irs.WeightedSumRate(weights)).reallocate(uplink)
    assert np.diff(rates, axis=0).min() > -1e-9
    assert (rates[-1] > rates[0]).all()
