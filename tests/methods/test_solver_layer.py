"""`SolverLayer`: the answer of `solve`, and gradients that agree with differences."""

import copy
import pickle

import numpy as np
import pytest
import reference
import torch
from reference import draw, links
from test_solve import awkward
from torch.utils import _pytree as pytree
from torch.utils.checkpoint import checkpoint
from torch.utils.flop_counter import FlopCounterMode

import irs_torch as irs

OBJECTIVES = pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
FORMS = pytest.mark.parametrize("cascaded", [False, True])
AMPLIFIER = irs.Amplifier(20.0, 0.01, 5.0)
STUCK = [1, 0] + [-1] * 10


def leaves(*values):
    return [torch.tensor(np.asarray(value)).requires_grad_() for value in values]


def assert_same(found, expected):
    (found, layout), (expected, expected_layout) = pytree.tree_flatten(found), pytree.tree_flatten(expected)
    assert layout == expected_layout
    torch.testing.assert_close(found, expected, rtol=0, atol=0)


@pytest.mark.usefixtures("short_rounds")
@pytest.mark.parametrize("levels", [4, None])
@pytest.mark.parametrize(
    "options",
    [
        {"effort": "fast"},
        {"effort": "balanced", "seed": 2**40, "history": True},
        {"effort": "fast", "objective": irs.WeightedSumRate([1, 2, 3])},
        {"effort": "fast", "amplifier": AMPLIFIER},
        {"method": "hull"},
        {"method": "paper"},
        {"method": "random"},
    ],
    ids=str,
)
def test_the_answer_is_that_of_solve(levels, options):
    channels = draw().to(torch.complex64)
    channels.direct.requires_grad_()
    expected = irs.solve(channels, levels=levels, power=[1, 2], **options)
    for layer in (irs.SolverLayer(levels, **options), irs.SolverLayer(levels, smoothing=0.5, **options)):
        assert_same(layer(channels, power=[1, 2]), expected)
        assert layer(channels, power=[1, 2]).sinr.requires_grad and not layer.state_dict()
    assert_same(irs.SolverLayer(levels, seed=9)(channels, power=[1, 2], **{"seed": 0} | options), expected)


@pytest.mark.parametrize("update", ["joint", "published"])
def test_start_stuck_and_a_trained_method(update):
    method = irs.ConvexHullGDA(4, 5, True, update=update, objective=irs.MaxMinSinr([1, 2, 3]))
    method.schedules.step_size.data += 0.5
    options = {"method": method, "stuck": STUCK, "start": np.ones(12, int)}
    layer = irs.SolverLayer(4, **options)
    assert_same(layer(draw(), power=1), irs.solve(draw(), levels=4, power=1, **options))
    assert not list(layer.parameters())


@OBJECTIVES
@pytest.mark.parametrize("smoothing", [0, 1])
@pytest.mark.parametrize("case", awkward())
def test_awkward_channels_keep_their_answer_and_get_finite_gradients(kind, smoothing, case):
    *arrays, noise_power = awkward()[case]
    *links, noise = (
        part.detach().requires_grad_() for part in vars(irs.Channels(*arrays, noise_power=noise_power)).values()
    )
    channels = irs.Channels(*links, noise_power=noise)
    solution = irs.SolverLayer(4, smoothing=smoothing, objective=kind())(channels, power=1)
    assert_same(solution, irs.solve(channels, levels=4, power=1, effort="fast", objective=kind()))
    gradients = torch.autograd.grad(kind().loss(solution.sinr).sum(), [*links, noise])
    assert all(gradient.isfinite().all() for gradient in gradients)


@OBJECTIVES
@FORMS
@pytest.mark.parametrize("sizes", [(3, 6, 4), (3, 6, 2), (1, 6, 3)])
def test_backward_matches_differences_at_fixed_phases(kind, cascaded, sizes):
    channels, truth, users = draw(*sizes), draw(*sizes, seed=1), sizes[0]
    weights, noise = [1.0, 1.3, 0.8][:users], [0.1, 0.2, 0.15][:users]
    held = irs.solve(channels, levels=4, power=1, objective=kind(weights)).indices
    arrays = [channels.cascaded().phi] if cascaded else links(*sizes)

    def outputs(noise, power, weights, *arrays):
        channels = (irs.CascadedChannels if cascaded else irs.Channels)(*arrays, noise_power=noise)
        solution = irs.SolverLayer(4, method="random")(channels, power=power, stuck=held, objective=kind(weights))
        return solution.sinr, solution.precoder, solution.sinr_on(truth)

    assert torch.autograd.gradcheck(
        outputs, leaves(noise, [1.5, 0.7], weights, *arrays), eps=1e-5, atol=1e-4, fast_mode=True
    )


@pytest.mark.parametrize("snr_db", [-60, 0, 40, 60])
@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_one_antenna_meets_the_derivative_of_its_closed_form(snr_db, dtype):
    channels = draw(3, 12, 1, batch=(8,), noise_power=10 ** (-snr_db / 10)).to(dtype)
    channels.irs_user.requires_grad_()
    solution = irs.SolverLayer(4, smoothing=0)(channels, power=1)
    gain = channels.to(torch.complex128).effective(solution.reflection)[..., 0].abs().square() / channels.noise_power
    closed_form = -10 * (2 + (1 / gain).sum(-1)).log10()
    found, expected = (torch.autograd.grad(db.sum(), channels.irs_user) for db in (solution.min_sinr_db, closed_form))
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize(("antennas", "smoothing"), [(1, 1), (2, 0)])
def test_it_smooths_by_default_only_for_one_antenna(antennas, smoothing):
    truth = draw(2, 12, antennas, seed=1)

    def gradient(**options):
        believed = draw(2, 12, antennas)
        believed.irs_user.requires_grad_()
        irs.SolverLayer(4, **options)(believed, power=1).sinr_on(truth).sum().backward()
        return believed.irs_user.grad

    assert gradient().equal(gradient(smoothing=smoothing))
    assert not torch.allclose(gradient(), gradient(smoothing=1 - smoothing))


@OBJECTIVES
@pytest.mark.parametrize("levels", [2, None])
def test_the_gradient_is_the_slope_of_the_mean_optimum(kind, levels):
    direct, bs_irs, irs_user = map(torch.tensor, links(2, 10, 3, batch=(200,)))
    taper = torch.linspace(-0.5, 1, 10)

    def score(design):
        channels = irs.Channels(direct, bs_irs, irs_user * (design * taper).exp(), noise_power=0.3)
        return kind().loss(irs.SolverLayer(levels, objective=kind())(channels, power=1).sinr).mean()

    slope = torch.func.grad(score)(torch.tensor(0.0))
    assert slope.item() == pytest.approx((score(0.2) - score(-0.2)).item() / 0.4, rel=0.05)


@pytest.mark.parametrize(
    ("amplifier", "holds_back", "at_limit"),
    [
        (irs.Amplifier(1e4, 0.01, 3.0), False, True),
        (irs.Amplifier(100.0, 0.001), False, False),
        (irs.Amplifier(3.0, 0.0, 3.0), True, True),
    ],
    ids=["slack", "the gain gives way", "the power gives way"],
)
def test_an_active_surface_keeps_to_its_budget(amplifier, holds_back, at_limit):
    direct, bs_irs, irs_user = map(torch.tensor, links(2, 12, 3, batch=(64,), direct=0.01))
    direct = direct if holds_back or at_limit else 100 * direct
    held = torch.randint(4, (64, 12), generator=torch.Generator().manual_seed(0))

    def solved(design):
        channels = irs.Channels(direct, bs_irs * design[0].exp(), irs_user, noise_power=1.0)
        scaled = amplifier.replace(power=amplifier.power * design[2].exp())
        return irs.SolverLayer(4, method="random", amplifier=scaled)(channels, power=design[1].exp(), stuck=held)

    design = torch.zeros(3, dtype=torch.float64, requires_grad=True)
    solution = solved(design)
    if at_limit and not holds_back:
        np.testing.assert_allclose(solution.gain.detach(), amplifier.max_gain)
    assert (solution.precoder.abs().square().sum((-2, -1)).median() < 0.9) == holds_back
    solution.min_sinr_db.mean().backward()
    slopes = [(solved(step).min_sinr_db - solved(-step).min_sinr_db).mean() / 0.2 for step in 0.1 * torch.eye(3)]
    np.testing.assert_allclose(design.grad, slopes, atol=0.15)


@OBJECTIVES
@pytest.mark.parametrize("options", [{}, {"smoothing": 1.0}, {"amplifier": AMPLIFIER}], ids=str)
@pytest.mark.parametrize("fault", ["link", "noise", "power", "no channel"])
def test_a_bad_sample_gets_no_gradient_and_harms_no_other(kind, options, fault):
    (direct, bs_irs, irs_user), noise, power = links(batch=(3,)), np.ones((3, 3)), np.ones(3)

    def gradients(count):
        *own, shared = inputs = leaves(direct[:count], irs_user[:count], noise[:count], power[:count], bs_irs[0])
        channels = irs.Channels(own[0], shared, own[1], noise_power=own[2])
        solution = irs.SolverLayer(4, objective=kind(), **options)(channels, power=own[3])
        loss = solution.min_sinr_db.sum() + solution.sinr_on(channels).log().sum()
        return torch.autograd.grad(loss, inputs)

    *expected, expected_shared = gradients(2)
    if fault == "no channel":
        users = 0 if kind is irs.MaxMinSinr else slice(None)  # the sum rate serves whoever has a channel
        direct[2, users] = irs_user[2, users] = 0
    else:
        {"link": irs_user, "noise": noise, "power": power}[fault][2] = np.nan
    with pytest.warns(RuntimeWarning, match="1 of 3 samples") as caught:
        *found, shared = gradients(3)
    assert len(caught) == 1 and not any(gradient[2].any() for gradient in found)
    torch.testing.assert_close([*(gradient[:2] for gradient in found), shared], [*expected, expected_shared])


@OBJECTIVES
@pytest.mark.parametrize("smoothing", [0, 1])
@pytest.mark.parametrize(
    "setting",
    [
        {"users": 6, "antennas": 4, "power_dbm": 80},
        {"users": 5, "antennas": 2, "power_dbm": 70, "blockage_db": 30},
        {"users": 4, "antennas": 8, "power_dbm": 80, "rician_factor": np.inf, "blockage_db": np.inf},
        {"users": 3, "antennas": 4, "power_dbm": -100},
    ],
    ids=str,
)
def test_gradients_stay_moderate_in_hard_channels(kind, smoothing, setting):
    scenario = irs.PaperScenario(elements=100, **setting)
    channels = scenario.draw(8)
    paths = channels.irs_user.requires_grad_()
    kind().loss(
        irs.SolverLayer(4, smoothing=smoothing, objective=kind())(channels, power=scenario.power).sinr
    ).sum().backward()
    assert 0 < (paths.grad * paths).abs().max() < 100


@pytest.mark.parametrize("levels", [2, 4, None])
@FORMS
def test_smoothing_has_the_derivative_of_a_softmax(levels, cascaded):
    """With one user and one antenna, the ascent direction is H conj(path)."""
    direct, bs_irs, irs_user = inputs = leaves(*links(1, 12, 1))
    channels, free = irs.Channels(*inputs, noise_power=1), torch.tensor(STUCK) < (0 if levels else 2)
    layer = irs.SolverLayer(levels, smoothing=0.7, stuck=STUCK if levels else None)
    reflection = layer(channels.cascaded() if cascaded else channels, power=1).reflection
    paths = irs_user[:, 0] * bs_irs[..., 0]
    ascent = (direct[:, 0] + (paths * reflection.detach()).sum(-1, keepdim=True)) * paths.conj() * free
    ascent = ascent.real if levels == 2 else ascent
    ascent = ascent / (ascent * ascent.conj()).real.mean(-1, keepdim=True).sqrt()
    vertices = torch.tensor(reference.all_settings(levels or 256, 1)[:, 0])
    soft = (((ascent[..., None] * vertices.conj()).real / 0.7).softmax(-1) * vertices).sum(-1)
    probe = torch.tensor(reference.gaussian(np.random.default_rng(0), 2, 12))
    torch.testing.assert_close(*(torch.autograd.grad((x * probe).real.sum(), inputs) for x in (reflection, soft)))


def test_modes_copies_and_batch_shapes():
    layer, channels = irs.SolverLayer(4, stuck=STUCK), draw().to(torch.complex64)
    expected = layer(channels, power=1)
    for mode in (torch.no_grad(), torch.inference_mode(), torch.autocast("cpu")):
        with mode:
            assert_same(layer(channels, power=1), expected)
    for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), copy.deepcopy(layer).half()):
        assert_same(twin(channels, power=1), expected)
    for batch in ((), (0,), (2, 3)):
        inputs = leaves(*links(batch=batch))
        sinr = layer(irs.Channels(*inputs, noise_power=1), power=torch.ones(4, *[1] * len(batch))).sinr
        assert sinr.shape == (4, *batch, 3) and torch.autograd.grad(sinr.sum(), inputs)[0].isfinite().all()
    assert irs.SolverLayer(4)(channels.to("meta"), power=1).precoder.is_meta


def test_a_dispatch_mode_does_not_change_the_answer():
    channels = irs.Channels(*(torch.tensor(link).conj() for link in links()), noise_power=1)
    with FlopCounterMode(display=False):
        found = irs.SolverLayer(4)(channels, power=1)
    assert_same(found, irs.solve(channels, levels=4, power=1, effort="fast"))


def model_of(layer, cascaded=False):
    """A loss of real parameters, in which the channels are built from them."""
    direct, bs_irs, irs_user = (torch.tensor(link, dtype=torch.complex64) for link in links(batch=(4,)))
    truth = irs.Channels(direct, bs_irs[0], irs_user, noise_power=0.5)

    def loss(offset, power=2.0):
        turn = torch.polar(torch.ones_like(offset), offset)  # torch 2.10 cannot compile the gradient of 1j * offset
        channels = irs.Channels(direct, bs_irs[0], irs_user * turn, noise_power=0.5)
        solution = layer(channels.cascaded() if cascaded else channels, power=power)
        return solution.sinr_on(truth).log1p().mean() + solution.min_sinr_db.clamp(min=-10).mean()

    return loss


def value_and_gradient(function, offset):
    value = function(offset := offset.clone().requires_grad_())
    return value.detach(), torch.autograd.grad(value, offset)[0]


OFFSETS = torch.linspace(0, 3, 36).reshape(3, 12)
LAYERS = pytest.mark.parametrize(
    ("layer", "cascaded"),
    [
        (irs.SolverLayer(4, stuck=STUCK, smoothing=1.0), False),
        (irs.SolverLayer(None, objective=irs.WeightedSumRate([1, 2, 3]), smoothing=1.0), True),
        (irs.SolverLayer(2, amplifier=AMPLIFIER, method=irs.ConvexHullGDA(2, 5)), False),
    ],
    ids=["stuck", "sum rate", "active"],
)


@LAYERS
def test_function_transforms_agree_with_autograd(layer, cascaded):
    loss = model_of(layer, cascaded)
    values, gradients = map(torch.stack, zip(*(value_and_gradient(loss, offset) for offset in OFFSETS), strict=True))
    torch.testing.assert_close(torch.func.grad(loss)(OFFSETS[0]), gradients[0])
    torch.testing.assert_close(torch.vmap(torch.func.grad_and_value(loss))(OFFSETS), (gradients, values))
    torch.testing.assert_close(value_and_gradient(lambda x: torch.vmap(loss)(x).sum(), OFFSETS)[1], gradients)
    recomputed = value_and_gradient(lambda x: checkpoint(loss, x, use_reentrant=False), OFFSETS[0])
    torch.testing.assert_close(recomputed, (values[0], gradients[0]))


def test_vmap_over_channels_and_powers():
    direct, bs_irs, irs_user = links(batch=(3,))  # as many samples as users, so that a wrong axis would fit
    channels, layer = irs.Channels(direct, bs_irs[0], irs_user, noise_power=[1, 2, 3]), irs.SolverLayer(4)
    mapped = torch.vmap(lambda one: layer(one, power=1))(channels)
    torch.testing.assert_close(vars(mapped), vars(layer(channels, power=1)))
    powers = torch.tensor([0.5, 2.0])
    nested = torch.vmap(lambda power: torch.vmap(lambda one: layer(one, power=power).sinr)(channels))(powers)
    torch.testing.assert_close(nested, layer(channels, power=powers[:, None]).sinr)
    with pytest.raises(ValueError, match="power must be positive"):
        torch.vmap(lambda power: layer(channels, power=power))(-powers)


@LAYERS
@pytest.mark.slow
def test_it_traces_as_one_graph(layer, cascaded):
    loss = model_of(layer, cascaded)
    torch.compiler.reset()
    compiled = torch.compile(loss, fullgraph=True, backend="aot_eager")
    torch.testing.assert_close(value_and_gradient(compiled, OFFSETS[0]), value_and_gradient(loss, OFFSETS[0]))


@pytest.mark.filterwarnings("ignore:Torchinductor does not support code generation for complex")
@pytest.mark.slow
def test_the_default_compiler_gives_the_same_gradient():
    loss = model_of(irs.SolverLayer(4))
    torch.compiler.reset()
    compiled = torch.compile(loss, fullgraph=True)
    torch.testing.assert_close(value_and_gradient(compiled, OFFSETS[0]), value_and_gradient(loss, OFFSETS[0]))


@pytest.mark.slow
def test_a_compiled_layer_takes_any_batch_and_still_checks_its_values():
    layer = irs.SolverLayer(4, history=True)
    torch.compiler.reset()
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    for count, power in ((2, 1.0), (3, 2.0), (5, 3.0)):
        assert_same(compiled(draw(batch=(count,)), power=power), layer(draw(batch=(count,)), power=power))
    with pytest.raises(ValueError, match="power must be positive"):
        compiled(draw(), power=torch.tensor(-1.0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: irs.SolverLayer(1), "levels must be from 2"),
        (lambda: irs.SolverLayer(4, smoothing=-1), "smoothing must be finite and at least 0"),
        (lambda: irs.SolverLayer(4, smoothing="1"), "smoothing must be a number"),
        (lambda: irs.SolverLayer(4, effort="most"), "effort must be one of"),
        (lambda: irs.SolverLayer(4, steps=20), "no option 'steps'"),
        (lambda: irs.SolverLayer(4, method="hull", effort="thorough"), "does not support effort"),
        (lambda: irs.SolverLayer(4)(draw(), power=1, seed=0.5), "seed must be an integer"),
        (lambda: irs.SolverLayer(4)(links(), power=1), "channels must be Channels"),
        (lambda: irs.SolverLayer(4, stuck=[4] * 12)(draw(), power=1), "stuck must hold indices"),
    ],
)
def test_a_malformed_call_names_the_argument(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
