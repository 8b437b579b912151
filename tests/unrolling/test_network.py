"""A network in each layer: what it is shown, what becomes of its answer, and our own."""

import networks
import numpy as np
import pytest
import reference
import torch
from own import Calling, Nudge, stirred_network
from reference import draw, links

import irs_torch as irs

GROUPS = [5, 5, 1, 2, 1, 7, 7, 7, 3, 4, 0, 6]
KINDS = {  # options of the channels, of the layer and of the call
    "plain": ({}, {}, {}),
    "one bit": ({}, {"levels": 2}, {}),
    "continuous": ({}, {"levels": None}, {"groups": GROUPS}),
    "published": ({}, {"update": "published", "rounds": 2}, {}),
    "least power": ({}, {"objective": irs.MinPower(0.1)}, {}),
    "streams": ({"user_antennas": 2}, {"objective": irs.WeightedSumRate()}, {}),
    "one stream": ({"user_antennas": 2}, {}, {}),
    "a real surface": ({}, {}, {"states": irs.lossy_states(4), "groups": GROUPS, "stuck": [1] + [-1] * 11}),
    "lossy and uncertain": ({}, {}, {"states": irs.lossy_states(4), "error_variance": {"irs_user": 0.01}}),
    "mean power": ({}, {"objective": irs.WeightedSumRate()}, {"power": irs.MeanPower(2.0), "shared_axis": 0}),
    **{name: ({}, {}, networks.options_of(name)) for name in ("antennas", "uplink", "cells, uncertain")},
}


def posed(kind, network, noise_power=1.0, steps=3, **more):
    """A layer, its channels, and the options of its call."""
    of_channels, of_layer, of_call = KINDS[kind]
    channels = draw(3 * of_channels.get("user_antennas", 1), 12, 4, batch=(3,), noise_power=noise_power, **of_channels)
    layer = irs.ConvexHullGDA(**{"levels": 4} | of_layer, steps=steps, learnable=True, network=network, **more)
    return layer, channels, {"power": 9.0} | of_call


def worth(answer):
    return (answer.sinr.log1p().sum(-1) - answer.power.log()).sum()


def shown(kind, channels=None, **options):
    """The iterates of a plain layer, and its answer."""
    steps = []
    layer, drawn, call = posed(kind, Calling(lambda step: steps.append(step) or step.target))
    return steps, layer(channels or drawn, **call | options)


@pytest.mark.parametrize("network", [Nudge, irs.ElementNetwork])
@pytest.mark.parametrize("kind", KINDS)
def test_an_untrained_network_gives_the_plain_layer_and_learns(kind, network):
    layer, channels, call = posed(kind, network())
    answer = layer(channels, **call)
    torch.testing.assert_close(answer.relaxed, posed(kind, None)[0](channels, **call).relaxed, atol=1e-6, rtol=0)
    gradients = torch.cat([one.flatten() for one in torch.autograd.grad(worth(answer), layer.network.parameters())])
    assert gradients.isfinite().all() and gradients.any()


@pytest.mark.filterwarnings("ignore:.*INFEASIBLE")
@pytest.mark.parametrize("decibels", [-10, 60])
@pytest.mark.parametrize("kind", KINDS)
def test_solve_gives_the_layers_answer_which_is_true(kind, decibels):
    layer, channels, call = posed(kind, stirred_network(), 10 ** (-decibels / 10))
    own = layer(channels, **call)
    found = irs.solve(channels, method=layer, **call, **{} if "states" in call else {"levels": layer.levels})
    torch.testing.assert_close(found.reflection, own.reflection.detach(), atol=1e-4, rtol=0)
    assert not torch.allclose(own.relaxed, posed(kind, None)[0](channels, **call).relaxed, atol=1e-3)
    if "error_variance" not in call:
        torch.testing.assert_close(found.sinr, found.sinr_on(channels))
    assert all(one.isfinite().all() for one in torch.autograd.grad(worth(own), layer.parameters()))


@pytest.mark.parametrize("cascaded", [False, True])
def test_the_iterate_is_what_it_says(cascaded):
    channels = draw(3, 12, 4, batch=(3,), noise_power=[0.5, 1, 2])
    start = torch.tensor(0.2 * reference.gaussian(np.random.default_rng(0), 12))
    steps, answer = shown("plain", channels.cascaded() if cascaded else channels, start=start)
    first, second, last = steps
    assert [step.layer for step in steps] == [0, 1, 2] and first.memory is None
    assert first.point.allclose(start) and first.previous.equal(first.point)
    assert last.previous.equal(second.point)
    torch.testing.assert_close(first.target, 0.5 * (start + 0.3 * first.ascent))
    torch.testing.assert_close(answer.relaxed, last.polygon.prox(last.target, 0.03 / 3), atol=1e-6, rtol=0)

    channel = channels.effective(start) * (9 / channels.noise_power[:, None]).sqrt()
    torch.testing.assert_close(first.channels.effective(start), channel)
    uplink = channel * first.power.sqrt()[..., None]
    errors = torch.linalg.inv(torch.eye(3) + uplink @ uplink.mH).diagonal(0, -2, -1).real
    torch.testing.assert_close(first.sinr, 1 / errors - 1)
    torch.testing.assert_close(first.power.sum(-1), torch.ones(3).double())

    energy = channels.cascaded().phi[..., 1:, :].abs().square().sum(-1)
    torch.testing.assert_close(first.strength, (energy / energy.mean(-1, keepdim=True)).mean(-2).sqrt())


@pytest.mark.parametrize("kind", KINDS)
def test_the_iterate_has_one_entry_for_each_group_and_user(kind):
    step = shown(kind)[0][1]
    call = KINDS[kind][2]
    shape = 1 if "shared_axis" in call else 3, 8 if "groups" in call else 12
    assert {one.shape for one in (step.point, step.previous, step.ascent, step.target, step.strength)} == {shape}
    assert step.sinr.shape == step.power.shape == (3, 3)
    free = slice(int("stuck" in call), None)
    for values in (step.ascent[:, free].abs(), step.strength):
        np.testing.assert_allclose(values.detach().square().mean(-1), 1)
    torch.testing.assert_close(step.weighted_ascent(torch.ones(3), torch.ones(3)), step.ascent)


def test_a_weighted_ascent_is_the_gradient_of_the_weighted_rows():
    """For the sum rate, the ascent at given uplink powers is the gradient of the uplink's own sum rate."""
    steps = []
    network = Calling(lambda step: steps.append(step) or step.target)
    irs.ConvexHullGDA(4, 1, network=network, objective=irs.WeightedSumRate())(draw(), power=1)
    (step,) = steps
    weights, factors = torch.tensor([0.5, 2, 1]), torch.tensor([3, 1, 0.25])
    point = step.point.clone().requires_grad_()
    rows = step.channels.effective(point)
    uplink = rows * (step.power * factors).sqrt()[..., None]
    rate = -torch.linalg.inv(torch.eye(3) + uplink @ uplink.mH).diagonal(0, -2, -1).real.log().sum()
    (slope,) = torch.autograd.grad(rate, rows, retain_graph=True)
    (expected,) = torch.autograd.grad(rows, point, slope * weights[:, None])
    expected = expected / expected.abs().square().mean(-1, keepdim=True).sqrt()
    torch.testing.assert_close(step.weighted_ascent(weights, factors), expected)


def test_the_network_decides_all_but_the_stuck_groups():
    layer, channels, _ = posed("plain", Calling(lambda step: (1j ** torch.arange(8)).expand_as(step.target) * 3))
    found = layer(channels, power=1, groups=GROUPS, stuck=[2] + [-1] * 11)
    assert found.indices.tolist() == [[2, 2, 1, 2, 1, 3, 3, 3, 0, 1, 2, 3]] * 3


def test_a_network_may_change_its_target_in_place():
    layers = [posed("plain", Calling(one))[0] for one in (lambda s: s.target.mul_(0.5), lambda s: s.target * 0.5)]
    assert torch.equal(*(layer(draw(), power=1).relaxed for layer in layers))


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("precision", [torch.float32, torch.float64])
def test_any_precision_of_the_network_takes_any_of_the_channels(dtype, precision):
    layer = irs.ConvexHullGDA(4, 2, network=stirred_network().to(precision))
    assert layer(draw().to(dtype), power=1).reflection.dtype == dtype


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda step: step.target.angle(), r"real numbers.*exp\(1j"),
        (lambda step: step.target[..., 1:], r"shape \[2, 11\], not \[2, 12\].*step.target"),
        (lambda step: step.target[0], r"shape \[12\], not"),
        (lambda step: None, "returned a NoneType"),
        (lambda step: (step.target, 1, 2), "returned a tuple"),
        (lambda step: step.weighted_ascent(torch.ones(2), torch.ones(3)), r"weights .*U=3"),
    ],
)
def test_a_wrong_answer_is_refused_with_the_cure(answer, message):
    with pytest.raises(ValueError, match=message):
        irs.ConvexHullGDA(4, 2, network=Calling(answer))(draw(), power=1)


def test_what_cannot_take_a_network_says_so():
    with pytest.raises(TypeError, match=r"instance of an nn.Module"):
        irs.ConvexHullGDA(4, network=irs.ElementNetwork)
    with pytest.raises(ValueError, match="Call that ConvexHullGDA itself"):
        irs.SolverLayer(4, method=irs.ConvexHullGDA(4, network=Nudge()))


@pytest.mark.parametrize("bad", [torch.nan, torch.inf, 1e200])
@pytest.mark.parametrize("kind", ["plain", "published", "a real surface", "lossy and uncertain"])
def test_nan_from_a_network_spoils_only_its_own_sample(kind, bad):
    def spoiling(step):
        return step.target + torch.tensor([0, bad if step.layer == 1 else 0, 0], dtype=torch.float64)[:, None]

    layer, channels, call = posed(kind, Calling(spoiling))
    plain = posed(kind, None)[0]
    expected = plain(channels[::2], **call)
    with pytest.warns(RuntimeWarning, match="1 of 3 .* NOT_FINITE at 1"):
        found = layer(channels, **call)
        solved = irs.solve(
            channels, method=layer, start=found.indices, **call, **{} if "states" in call else {"levels": 4}
        )
    assert found.status.tolist() == solved.status.tolist() == [0, 1, 0] and not found.precoder[1].any()
    torch.testing.assert_close(found.sinr[::2], expected.sinr)
    gradients = [
        torch.autograd.grad(one.sinr.sum(), of.parameters()) for one, of in ((found, layer), (expected, plain))
    ]
    torch.testing.assert_close(*gradients)


@pytest.mark.parametrize("shared_axis", [None, 0])
def test_a_bad_channel_changes_no_other_samples_answer(shared_axis):
    direct, bs_irs, irs_user = links(batch=(3,))
    irs_user[1, 0, 0] = np.nan
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=1.0)
    layer = irs.ConvexHullGDA(4, 3, network=stirred_network().double())
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 1"):
        found = layer(channels, power=1, shared_axis=shared_axis)
    torch.testing.assert_close(found.relaxed[::2], layer(channels[::2], power=1, shared_axis=shared_axis).relaxed)


def test_checkpointing_repeats_a_networks_dropout():
    def gradients(checkpoint):
        torch.manual_seed(0)
        network = Calling(lambda step: step.target * torch.nn.functional.dropout(step.strength, 0.3))
        layer, channels, call = posed("plain", network, checkpoint=checkpoint)
        return torch.autograd.grad(worth(layer(channels, **call)), layer.parameters())

    torch.testing.assert_close(gradients(True), gradients(False))


@pytest.mark.parametrize("sizes", [(1, 1, 1), (2, 5, 1), (6, 30, 3), (4, 4, 4)], ids=str)
@pytest.mark.parametrize("batch", [(), (0,), (4, 4)], ids=str)
def test_our_network_serves_any_size(sizes, batch):
    channels = draw(*sizes, batch=batch)
    found = irs.ConvexHullGDA(4, 22 if batch == () else 2, network=stirred_network())(channels, power=1)
    assert found.indices.shape == (*batch, sizes[1]) and not found.status.any()


def test_our_network_takes_an_amplifier_and_a_blocked_link_through_solve():
    channels = irs.Channels(None, *links()[1:], noise_power=1.0)
    layer = irs.ConvexHullGDA(4, network=stirred_network())
    found = irs.solve(channels, levels=4, power=1, method=layer, amplifier=irs.Amplifier(50, 0.1))
    torch.testing.assert_close(found.sinr, found.sinr_on(channels))
    assert (found.gain > 1).all()


def test_our_network_follows_a_new_order_of_users_and_elements_and_a_common_turn():
    direct, bs_irs, irs_user = map(torch.tensor, links())
    start = torch.tensor(0.2 * reference.gaussian(np.random.default_rng(0), 12))
    layer = irs.ConvexHullGDA(4, 3, network=stirred_network().double())
    plain = layer(irs.Channels(direct, bs_irs, irs_user, noise_power=1), power=1, start=start)
    changed = irs.Channels(direct.flip(-2), bs_irs.flip(-2), irs_user.flip(-2, -1) / 1j, noise_power=1)
    torch.testing.assert_close(layer(changed, power=1, start=1j * start.flip(-1)).relaxed, 1j * plain.relaxed.flip(-1))


@pytest.mark.parametrize("kind", ["plain", "streams", "a real surface", "cells, uncertain"])
def test_it_runs_on_another_device(kind):
    layer, channels, call = posed(kind, irs.ElementNetwork(), steps=2)
    found = layer.to("meta")(channels.to("meta"), **call)
    found.sinr.sum().backward()
    assert found.indices.is_meta and all(parameter.grad.is_meta for parameter in layer.network.parameters())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "network", "backend"),
    [
        ("plain", stirred_network, "aot_eager"),
        ("a real surface", stirred_network, "eager"),
        ("streams", Nudge, "eager"),
    ],
)
def test_it_compiles_as_one_graph(kind, network, backend):
    torch.compiler.reset()
    layer, channels, call = posed(kind, network(), steps=2)
    call = {name: torch.as_tensor(value) for name, value in call.items()}
    answers = [one(channels, **call) for one in (layer, torch.compile(layer, fullgraph=True, backend=backend))]
    assert answers[0].indices.equal(answers[1].indices)
    torch.testing.assert_close(*(torch.autograd.grad(worth(one), list(layer.parameters())) for one in answers))
