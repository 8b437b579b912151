import copy
import pickle

import numpy as np
import pytest
import reference
import torch
from reference import assert_truthful, draw, links

import irs_torch as irs
from examples.train_layer import train

STEPS = pytest.mark.parametrize("update", ["joint", "published"])


def gradients(layer, channels, **options):
    layer.zero_grad()
    layer.objective.loss(layer(channels, power=1.0, **options).sinr).mean().backward()
    return torch.stack([parameter.grad for parameter in layer.parameters()])


@STEPS
def test_untrained_equals_fixed(update):
    fixed, learnable = (irs.ConvexHullGDA(4, 10, learnable, update=update) for learnable in (False, True))
    assert not list(fixed.parameters())
    assert torch.equal(fixed(draw(), power=1).relaxed, learnable(draw(), power=1).relaxed)
    assert_truthful(learnable(draw(), power=1), draw(), 4, 1)


@STEPS
def test_schedules_stay_valid(update):
    layer = irs.ConvexHullGDA(4, 200, True, update=update)
    for parameter in layer.parameters():
        parameter.data = torch.linspace(-100, 100, 200)
    for name, values in layer.schedules().items():
        assert (values >= 0).all() or name in ("point_weight", "move_weight")
        assert (values <= {"shrink": 1, "damping": 2}.get(name, 1e30)).all()


@pytest.mark.parametrize(
    "options",
    [{"levels": 2}, {"levels": 4}, {"levels": None}, {"levels": 4, "objective": irs.WeightedSumRate()}]
    + [{"levels": levels, "update": "published"} for levels in (2, 4)],
    ids=str,
)
@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.slow
def test_relaxed_gradcheck(options, cascaded):
    layer = irs.ConvexHullGDA(steps=3, learnable=True, **options).double()
    names = [name for name, _ in layer.named_parameters()]
    channels = draw(2, 5, 2, noise_power=[0.5, 0.8])
    channels = channels.cascaded() if cascaded else channels
    start = torch.tensor(0.2 * reference.gaussian(np.random.default_rng(0), 5))

    def relaxed(start, *raw):
        state = dict(zip(names, raw, strict=True))
        return torch.func.functional_call(layer, state, channels, {"power": 1.5, "start": start}).relaxed

    inputs = [tensor.detach().clone().requires_grad_() for tensor in (start, *layer.parameters())]
    assert torch.autograd.gradcheck(relaxed, inputs, fast_mode=True)
    assert all(grad.any() for grad in torch.autograd.grad(relaxed(*inputs).real.sum(), inputs))


@pytest.mark.parametrize("options", [{}, {"update": "published"}, {"objective": irs.WeightedSumRate()}], ids=str)
@pytest.mark.parametrize("levels", [2, 4, None])
@pytest.mark.parametrize("case", ["physical", "no direct link", "start at zero", "both"])
def test_gradients_are_finite(options, levels, case):
    drawn = irs.PaperScenario(users=3, elements=30, antennas=4).draw(2)
    leaves = [link.requires_grad_() for link in (drawn.bs_irs, drawn.irs_user, drawn.direct)]
    channels = irs.Channels(None if case in ("no direct link", "both") else leaves[2], *leaves[:2], noise_power=1e-12)
    start = torch.zeros(30, dtype=torch.complex64, requires_grad=True) if case in ("start at zero", "both") else None
    assert gradients(irs.ConvexHullGDA(levels, 6, True, **options), channels, start=start).isfinite().all()
    assert all(leaf.grad.isfinite().all() and leaf.grad.any() for leaf in leaves[:2])
    assert start is None or start.grad.isfinite().all()


@STEPS
def test_a_nan_sample_leaves_the_gradients_of_the_others(update):
    layer, (direct, bs_irs, irs_user) = irs.ConvexHullGDA(4, 5, True, update=update), links(batch=(3,))
    expected = gradients(layer, draw(batch=(3,))[:2])
    direct[2, 0, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 2"):
        found = gradients(layer, irs.Channels(direct, bs_irs, irs_user, noise_power=1))
    torch.testing.assert_close(found, expected * 2 / 3)


@pytest.mark.parametrize("options", [{"levels": 2}, {"levels": 4}, {"levels": 4, "checkpoint": True}], ids=str)
@pytest.mark.slow
def test_a_long_layer_still_gets_a_gradient_and_says_that_it_is_weak(options):
    layer, channels = irs.ConvexHullGDA(steps=200, learnable=True, **options), draw(3, 40, 4)
    with pytest.warns(RuntimeWarning, match="ended on a vertex.*irs-train") as caught:
        found = gradients(layer, channels)
    assert found.isfinite().all() and found[:, :100].count_nonzero() > 300 and caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:every element ended on a vertex")
@pytest.mark.parametrize("steps", [5, 200])
@pytest.mark.parametrize(
    "setting",
    [
        {"users": 6, "antennas": 4, "power_dbm": 50, "blockage_db": 30},
        {"users": 6, "antennas": 4, "power_dbm": 80},
        {"users": 5, "antennas": 2, "power_dbm": 70, "blockage_db": 30},
        {"users": 4, "antennas": 8, "power_dbm": 80, "rician_factor": np.inf, "blockage_db": np.inf},
    ],
    ids=str,
)
def test_gradients_stay_moderate_where_interference_dominates(setting, steps):
    scenario, layer = irs.PaperScenario(elements=100, **setting), irs.ConvexHullGDA(4, steps, True)
    channels = scenario.draw(4)
    paths = channels.irs_user.requires_grad_()
    layer(channels, power=scenario.power).min_sinr_db.mean().backward()
    for gradient in (paths.grad * paths, torch.stack([parameter.grad for parameter in layer.parameters()])):
        assert 0 < gradient.abs().max() < 1e4


def test_the_derivative_of_a_step_survives_a_high_snr():
    """Once noise is negligible, more power changes neither the step nor its derivative."""
    channels, start = draw(6, 30, 4), torch.full((30,), 0.2 + 0.1j, dtype=torch.complex128)
    layer = irs.ConvexHullGDA(4, 2)
    moderate, high = (
        torch.func.grad(lambda x, power=power: layer(channels, power=power, start=x).relaxed.real.sum())(start)
        for power in (1e5, 3e6)
    )
    assert (high - moderate).norm() < 0.01 * moderate.norm()


@STEPS
def test_func_grad_reaches_the_schedules(update):
    layer = irs.ConvexHullGDA(4, 5, True, update=update)

    def loss(parameters):
        return -torch.func.functional_call(layer, parameters, draw(), {"power": 1.0}).min_sinr_db.mean()

    found = torch.func.grad(loss)(dict(layer.named_parameters()))
    torch.testing.assert_close(torch.stack(list(found.values())), gradients(layer, draw()))


@STEPS
def test_checkpointing_and_truncation(update):
    plain, checkpointed, truncated = (
        gradients(irs.ConvexHullGDA(4, 6, True, update=update, **options), draw())
        for options in ({}, {"checkpoint": True}, {"backward_steps": 4})
    )
    torch.testing.assert_close(checkpointed, plain)
    torch.testing.assert_close(truncated[:, 2:], plain[:, 2:])
    assert plain[:, :2].any() and not truncated[:, :2].any()


def test_scoring_on_other_channels():
    estimate, truth = draw(seed=1), draw(seed=2, noise_power=0.3)
    estimate.irs_user.requires_grad_()
    solution = irs.ConvexHullGDA(4, 5)(estimate, power=1)
    expected = reference.sinr(reference.effective(truth, solution.reflection.detach()), solution.precoder.detach(), 0.3)
    np.testing.assert_allclose(solution.sinr_on(truth.cascaded()).detach(), expected)
    solution.sinr_on(truth).sum().backward()
    assert estimate.irs_user.grad.any()


@pytest.mark.parametrize(
    "options", [{}, {"update": "published", "rounds": 2}, {"objective": irs.WeightedSumRate()}], ids=str
)
def test_modes_and_copies_give_the_same_answer(options):
    layer, channels = irs.ConvexHullGDA(4, 5, True, **options), draw().to(torch.complex64)
    layer.schedules.step_size.data += 0.2
    expected, restored = layer(channels, power=1).sinr, irs.ConvexHullGDA(4, 5, **options)
    for mode in (torch.no_grad(), torch.inference_mode(), torch.autocast("cpu")):
        with mode:
            assert torch.equal(layer(channels, power=1).sinr, expected)
    restored.load_state_dict(layer.state_dict())
    for twin in (copy.deepcopy(layer), pickle.loads(pickle.dumps(layer)), restored, copy.deepcopy(layer).double()):
        assert torch.equal(twin(channels, power=1).sinr, expected)
    assert layer(channels[:0], power=1).sinr.shape == (0, 3)


@pytest.mark.parametrize(
    "device", ["meta", pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"))]
)
@pytest.mark.parametrize(
    "options", [{}, {"update": "published"}, {"objective": irs.WeightedSumRate([1, 2, 3])}], ids=str
)
def test_every_tensor_is_on_the_channels_device(device, options):
    solution = irs.ConvexHullGDA(4, 2, True, **options).to(device)(draw().to(device), power=1.0)
    assert {value.device.type for value in vars(solution).values() if torch.is_tensor(value)} == {device}
    solution.sinr.sum().backward()


@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
@pytest.mark.parametrize("method", ["auto", "hull", "unrolled", "random"])
def test_solve_on_cuda(method):
    on_gpu, on_cpu = (irs.solve(draw().to(device), levels=4, power=1, method=method) for device in ("cuda", "cpu"))
    torch.testing.assert_close(on_gpu.min_sinr_db.cpu(), on_cpu.min_sinr_db, atol=0.3, rtol=0)


@pytest.mark.slow
@STEPS
def test_training_beats_the_untrained_schedule_on_unseen_draws(update):
    scenario = irs.PaperScenario(users=3, elements=64, antennas=4, blockage_db=35, power_dbm=45)
    layer, unseen = irs.ConvexHullGDA(4, 4, True, update=update), scenario.draw(128, seed=10**6)
    before = layer(unseen, power=scenario.power).min_sinr_db.mean()
    train(layer, scenario, updates=160, batch=16, rate=0.03)
    assert layer(unseen, power=scenario.power).min_sinr_db.mean() > before + 0.1


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_shipped_weights_beat_the_untrained_schedule(levels):
    channels = irs.PaperScenario(users=7, elements=300, antennas=32, blockage_db=30).draw(32, seed=77)
    trained, untrained = irs.ConvexHullGDA.pretrained(levels), irs.ConvexHullGDA(levels, 20)
    assert trained(channels, power=1).min_sinr_db.mean() > untrained(channels, power=1).min_sinr_db.mean()


@pytest.mark.parametrize("levels", [2, 4, 8])
def test_the_sum_rate_has_weights_of_its_own(levels):
    channels = irs.PaperScenario(users=7, elements=300, antennas=32, blockage_db=30).draw(32, seed=77)
    objective = irs.WeightedSumRate(torch.linspace(1, 1.2, 7))
    own = irs.ConvexHullGDA.pretrained(levels, objective=objective)
    trained, unrolled, untrained, for_max_min = (
        objective.value(irs.solve(channels, levels=levels, power=1, method=method, objective=objective).sinr).mean()
        for method in (own, "unrolled", irs.ConvexHullGDA(levels, own.steps), irs.ConvexHullGDA.pretrained(levels))
    )
    assert own.objective is objective and trained == unrolled > max(untrained, for_max_min) + 0.2


@pytest.mark.parametrize(("levels", "source"), [(3, 4), (5, 4), (6, 8), (64, 8), (None, 8)])
def test_other_levels_take_the_nearest_weights(levels, source):
    layer = irs.ConvexHullGDA.pretrained(levels)
    assert torch.equal(layer.schedules.shrink, irs.ConvexHullGDA.pretrained(source).schedules.shrink)
    assert_truthful(layer(draw(), power=1), draw(), levels, 1)


@STEPS
def test_solve_runs_a_layer_of_ones_own(update):
    layer = irs.ConvexHullGDA(4, 6, True, update=update, objective=irs.MaxMinSinr([1, 2, 3]))
    layer.schedules.step_size.data += 0.3
    fused, plain = irs.solve(draw(), levels=4, power=1, method=layer, seed=3), layer(draw(), power=1, seed=3)
    torch.testing.assert_close(fused.relaxed, plain.relaxed, atol=1e-4, rtol=0)
    torch.testing.assert_close(fused.sinr, plain.sinr)
    with pytest.raises(ValueError, match="layer was made for levels=4"):
        irs.solve(draw(), levels=2, power=1, method=layer)


@pytest.mark.parametrize("cascaded", [False, True])
@pytest.mark.parametrize("shared_axis", [None, 1])
def test_gradients_are_the_same_whether_or_not_the_links_need_one(cascaded, shared_axis):
    direct, bs_irs, irs_user = (torch.as_tensor(link).cdouble() for link in links(4, 4, 4, batch=(4, 4)))
    layer = irs.ConvexHullGDA(4, steps=3, learnable=True).double()

    def found(of_links):
        channels = irs.Channels(direct, bs_irs[0, 0].clone().requires_grad_(of_links), irs_user, noise_power=1.0)
        return gradients(layer, channels.cascaded() if cascaded else channels, shared_axis=shared_axis)

    assert found(False).any()
    torch.testing.assert_close(found(False), found(True))


def test_a_link_that_is_overwritten_before_the_backward_pass_is_noticed():
    channels = draw(batch=(2,))
    loss = irs.ConvexHullGDA(4, steps=3, learnable=True)(channels, power=1.0).relaxed.real.sum()
    channels.bs_irs.mul_(2)
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        loss.backward()


def test_a_layer_that_learns_has_few_steps_by_default():
    assert irs.ConvexHullGDA(4).steps == 200
    assert irs.ConvexHullGDA(4, learnable=True).steps == irs.ConvexHullGDA(4, network=irs.ElementNetwork()).steps == 5


def test_the_gradient_in_the_channels_is_the_slope_of_the_mean():
    drawn = irs.PaperScenario(users=4, elements=64, antennas=8, blockage_db=30).draw(200)

    def mean_db(log_gain):
        channels = irs.Channels(drawn.direct * log_gain.exp(), drawn.bs_irs, drawn.irs_user, noise_power=1e-12)
        return irs.ConvexHullGDA.pretrained(4)(channels, power=1.0).min_sinr_db.mean()

    step = torch.tensor(0.2)
    assert abs(torch.func.grad(mean_db)(0 * step) - (mean_db(step) - mean_db(-step)) / 0.4) < 0.15
