"""`ConvexHullGDA` on every kind of problem: true answers, gradients, no look at a value, and the compiler."""

import numpy as np
import pytest
import reference
import torch
from commands import main
from torch.utils._python_dispatch import TorchDispatchMode

import irs_torch as irs

KINDS = {  # options of the channels, of the layer and of the call
    "plain": ({}, {}, {}),
    "least power": ({}, {"objective": irs.MinPower([0.1, 0.2, 0.1, 0.3])}, {}),
    "streams": ({"user_antennas": 2}, {"objective": irs.WeightedSumRate()}, {}),
    "one stream": ({"user_antennas": 2}, {"objective": irs.WeightedSumRate()}, {"streams": 1}),
    "combiners and targets": ({"user_antennas": 2}, {"objective": irs.MinPower(0.2)}, {}),
    "a real surface": (
        {},
        {},
        {"states": irs.lossy_states(4), "groups": torch.arange(12) // 2, "stuck": torch.tensor([1] + [-1] * 11)},
    ),
    "shared axis": ({}, {"objective": irs.WeightedSumRate()}, {"shared_axis": 0}),
}
EACH_KIND = pytest.mark.parametrize(("of_channels", "of_layer", "of_call"), KINDS.values(), ids=KINDS)


def worth(answer):
    return (answer.sinr.log1p().sum(-1) - answer.power.log()).sum()


@pytest.mark.filterwarnings("ignore:.*INFEASIBLE")
@pytest.mark.parametrize(("decibels", "antennas"), [(-10, 4), (60, 2)])
@EACH_KIND
def test_the_answer_is_true_and_teaches(of_channels, of_layer, of_call, decibels, antennas):
    channels = reference.draw(4, 12, antennas, batch=(4,), noise_power=10 ** (-decibels / 10), **of_channels)
    channels.irs_user.requires_grad_()
    layer = irs.ConvexHullGDA(4, 6, learnable=True, **of_layer)
    found = layer(channels, power=1.0, **of_call)
    torch.testing.assert_close(found.sinr, found.sinr_on(channels))
    table = of_call.get("states", irs.Polygon(4).vertices).to(found.reflection.dtype)
    assert torch.allclose(found.reflection, table[found.indices]) and (found.power < 1 + 1e-9).all()
    worth(found).backward()
    assert all(part.grad.isfinite().all() and part.grad.any() for part in (channels.irs_user, *layer.parameters()))


@EACH_KIND
def test_with_all_elements_stuck_the_gradient_is_that_of_differences(of_channels, of_layer, of_call):
    links, rng = reference.links(4, 12, 4, batch=(2,)), np.random.default_rng(1)
    along = torch.tensor(reference.gaussian(rng, 4, 4))
    layer = irs.ConvexHullGDA(4, 1, **of_layer)

    def figure(shift):
        channels = irs.Channels(torch.tensor(links[0]) + shift[0] * along, *links[1:], noise_power=1.0, **of_channels)
        options = of_call | {"stuck": torch.arange(12) // 2 % 4, "states": irs.lossy_states(4) * (0.9 + shift[2])}
        return worth(layer(channels, power=5 + shift[1], **options))

    assert torch.autograd.gradcheck(
        figure, torch.zeros(3, dtype=torch.float64, requires_grad=True), eps=1e-4, rtol=1e-4
    )


def test_the_relaxed_point_of_a_table_has_the_gradient_of_differences_in_the_start():
    channels, layer = reference.draw(3, 12, 4), irs.ConvexHullGDA(3, 3).double()
    start = torch.tensor(0.2 * reference.gaussian(np.random.default_rng(0), 12), requires_grad=True)
    options = {"states": [0.9, 0.2 + 0.7j, -0.8], "groups": torch.arange(12) // 2, "shared_axis": 0}
    assert torch.autograd.gradcheck(lambda x: layer(channels, power=1, start=x, **options).relaxed[0, :4], start)


@EACH_KIND
def test_the_gradient_in_the_problem_is_that_with_the_answer_stuck(of_channels, of_layer, of_call):
    def gradients(layer, **options):
        channels = reference.draw(4, 12, 4, **of_channels)
        leaves = channels.irs_user, torch.tensor(5.0), irs.lossy_states(4)
        _, power, states = (leaf.requires_grad_() for leaf in leaves)
        answer = layer(channels, power=power, **of_call | {"states": states} | options)
        return answer.indices, torch.autograd.grad(worth(answer), leaves)

    indices, found = gradients(irs.ConvexHullGDA(4, 6, True, **of_layer))
    _, held = gradients(irs.ConvexHullGDA(4, 1, **of_layer), stuck=indices)
    torch.testing.assert_close(found, held, rtol=1e-3, atol=1e-5)


class Looks(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.count += any(name in str(function) for name in ("_local_scalar", "nonzero", "equal", "linalg_eigh"))
        return function(*args, **(kwargs or {}))


@EACH_KIND
def test_no_layer_looks_at_a_value(of_channels, of_layer, of_call, monkeypatch):
    monkeypatch.setattr("irs_torch._model.station.base_station.is_traced", lambda *_: True)  # hides the last loops
    counts = []
    for steps in (1, 5):
        layer, channels = irs.ConvexHullGDA(4, steps, True, **of_layer), reference.draw(4, 12, 4, **of_channels)
        with Looks() as looks:
            layer(channels, power=9.0, **of_call)
        counts.append(looks.count)
    assert counts[0] == counts[1] > 0


@pytest.mark.parametrize("method", ["hull", "unrolled"])
@EACH_KIND
def test_solve_stays_on_another_device(of_channels, of_layer, of_call, method, monkeypatch):
    """The meta device has no values, so a copy to the CPU would raise."""
    monkeypatch.setattr("irs_torch._methods.methods.hull.HULL_STEPS", 2)
    monkeypatch.setattr(
        irs.ConvexHullGDA, "pretrained", lambda levels, **options: irs.ConvexHullGDA(levels, 2, **options)
    )
    channels = reference.draw(4, 12, 4, **of_channels).to("meta")
    levels = {} if "states" in of_call else {"levels": 4}
    found = irs.solve(channels, power=1.0, method=method, **levels, **of_layer, **of_call)
    assert found.precoder.is_meta and found.indices.shape == (2, 12)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "streams", "least power", "a real surface", "shared axis"])
def test_it_compiles_as_one_graph(kind):
    of_channels, of_layer, of_call = KINDS[kind]
    torch.compiler.reset()
    channels, layer = reference.draw(4, 12, 4, **of_channels), irs.ConvexHullGDA(4, 2, True, **of_layer)
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager" if kind == "plain" else "eager")
    answers = [one(channels, power=9.0, **of_call) for one in (layer, compiled)]
    assert answers[0].indices.equal(answers[1].indices)
    torch.testing.assert_close(*(torch.autograd.grad(worth(one), list(layer.parameters())) for one in answers))


def test_bad_samples_and_silent_entries_harm_no_other():
    direct, bs_irs, irs_user = reference.links(3, 12, 4, batch=(4,))
    direct[1, 0, 0] = np.nan
    channels, layer = irs.Channels(direct, bs_irs, irs_user, noise_power=1.0), irs.ConvexHullGDA(4, 8)
    with pytest.warns(RuntimeWarning, match="1 of 4 .* NOT_FINITE at 1"):
        found = layer(channels, power=[1, 1, 0, 1], shared_axis=0)
    alone = layer(channels[::3], power=1, shared_axis=0)
    torch.testing.assert_close(found.relaxed[::3], alone.relaxed)
    assert not found.sinr[1:3].any() and found.status.tolist() == [0, 1, 0, 0]


def test_a_layer_for_targets_is_saved_with_them(tmp_path):
    irs.ConvexHullGDA.pretrained(4, objective=irs.MinPower([1, 2, 3])).save(tmp_path / "weights.json")
    found = irs.ConvexHullGDA.load(tmp_path / "weights.json")(reference.draw(), power=100)
    np.testing.assert_allclose(found.sinr.detach(), [[1, 2, 3]] * 2, rtol=1e-6)


def test_the_published_step_keeps_groups_and_stuck_elements():
    layer, channels = irs.ConvexHullGDA(4, 30, update="published"), reference.draw(3, 12, 4)
    options = {"power": 1.0, "groups": np.arange(12) // 2, "stuck": [3] + [-1] * 11}
    found = layer(channels, **options).indices
    assert (found[:, :2] == 3).all() and found[:, ::2].equal(found[:, 1::2])
    assert found.equal(irs.solve(channels, levels=4, method=layer, **options).indices)


@pytest.mark.parametrize(
    ("of_layer", "of_call", "message"),
    [
        ({}, {"states": [1, -1]}, "made for levels=4, but states has 2"),
        ({}, {"stuck": [0, 1] + [-1] * 10, "groups": [0] * 12}, "two indices"),
        ({}, {"stuck": [[0] * 12, [1] * 12], "shared_axis": 0}, "differs along shared_axis"),
        ({}, {"shared_axis": 1}, "not among the batch dimensions"),
        ({"update": "published"}, {"shared_axis": 0}, 'does not support shared_axis. .* update="joint"'),
    ],
)
def test_what_is_refused(of_layer, of_call, message):
    with pytest.raises(ValueError, match=message):
        irs.ConvexHullGDA(4, 2, **of_layer)(reference.draw(), power=1.0, **of_call)


@pytest.mark.parametrize("objective", [irs.MinPower(0.5), irs.WeightedSumRate()])
@pytest.mark.usefixtures("both_precoders")
def test_precode_maps(objective):
    channel = torch.tensor(reference.gaussian(np.random.default_rng(0), 3, 4, 3))

    def figure(own):
        return worth(irs.precode(own, power=9, noise_power=1, objective=objective, user_antennas=2))

    torch.testing.assert_close(torch.vmap(torch.func.grad(figure))(channel), torch.func.grad(figure)(channel))


@pytest.mark.usefixtures("both_precoders")
def test_a_power_that_overflows_harms_no_other_sample():
    channel = torch.tensor(reference.gaussian(np.random.default_rng(0), 4, 3)) * 1e10
    found = irs.precode(channel, power=[1e-20, 1e300], noise_power=1, user_antennas=2)
    torch.testing.assert_close(found.sinr[0], irs.precode(channel, power=1e-20, noise_power=1, user_antennas=2).sinr)


def test_the_command_takes_the_targets_of_a_trained_layer(own_folder):
    irs.ConvexHullGDA.pretrained(4, objective=irs.MinPower([1, 2, 3])).save("weights.json")
    np.savez("room.npz", **dict(zip(("direct", "bs_irs", "irs_user"), reference.links(3, 12, 4), strict=True)))
    main(["room.npz", "--trained", "weights.json", "--noise-dbm", "0", "-o", "best.npz"])
    np.testing.assert_allclose(np.load("best.npz")["sinr"], [[1, 2, 3]] * 2, rtol=1e-6)
