"""Channels and solutions in data loaders, pytrees and Lightning."""

import lightning
import pytest
import torch
from lightning_utilities.core.apply_func import apply_to_collection
from reference import draw, links
from saved import STORED
from torch.utils import _pytree as pytree
from torch.utils.data import DataLoader, default_collate

import irs_torch as irs

D, F, G = links(batch=(7,))
SHARING = irs.Channels(None, F[0], G, noise_power=[1, 2, 3])
CHANNELS = pytest.mark.parametrize(
    "channels",
    [draw(batch=(7,)), SHARING, SHARING.cascaded(), irs.Channels(D[:, None], F[:2], G[0], noise_power=1)],
    ids=["plain", "sharing", "cascaded", "two batch dimensions"],
)


def assert_equal(found, expected):
    assert type(found) is type(expected) and found.batch_shape == expected.batch_shape
    torch.testing.assert_close(pytree.tree_leaves(found), pytree.tree_leaves(expected), rtol=0, atol=0)


@CHANNELS
@pytest.mark.parametrize("workers", [0, 1])
def test_a_loader_gives_the_slices(channels, workers):
    batches = list(DataLoader(channels, batch_size=3, num_workers=workers))
    assert [len(batch) for batch in batches] == [3, 3, 1]
    for index, batch in enumerate(batches):
        assert_equal(batch, channels[3 * index : 3 * index + 3])


def test_a_shared_link_is_collated_without_a_copy():
    assert next(iter(DataLoader(SHARING, batch_size=3))).bs_irs.data_ptr() == SHARING.bs_irs.data_ptr()


@CHANNELS
def test_mapping_over_leaves_sees_the_batch_in_every_one(channels):
    assert_equal(pytree.tree_map(lambda leaf: leaf[:2], channels), channels[:2])
    assert pytree.tree_leaves(pytree.tree_map(torch.Tensor.dim, channels))[-1] == len(channels.batch_shape) + 1
    assert pytree.keystr(pytree.tree_flatten_with_path(channels)[0][0][0]) == ".direct"


def test_only_a_batch_has_a_length():
    assert len(SHARING) == 7 and SHARING[0] and SHARING[:0]
    with pytest.raises(TypeError, match="no batch dimension"):
        len(SHARING[0])


@pytest.mark.parametrize(
    "options", [{"levels": None, "history": True}, {"levels": 4, "amplifier": irs.Amplifier(9, 0.1, 2)}], ids=str
)
def test_solutions_collate_and_move(options):
    whole = irs.solve(SHARING[:3], power=1, method="hull", **options)
    samples = [{"channels": SHARING[at], "label": pytree.tree_map(lambda x, at=at: x[at], whole)} for at in range(3)]
    batch = default_collate(samples)
    assert_equal(batch["label"], whole)
    torch.testing.assert_close(batch["label"].sinr_on(batch["channels"]), whole.sinr)
    for nest in batch.values():
        for moved in (
            nest.to("meta", non_blocking=True),
            apply_to_collection(nest, torch.Tensor, torch.Tensor.to, "meta"),
        ):
            assert type(moved) is type(nest) and all(leaf.is_meta for leaf in pytree.tree_leaves(moved))
    single = whole.to(torch.complex64)
    assert (single.precoder.dtype, single.sinr.dtype, single.status.dtype) == (
        torch.complex64,
        torch.float32,
        torch.long,
    )
    assert not whole.sinr.is_meta


def test_an_amplifier_cannot_change():
    with pytest.raises(AttributeError):
        irs.Amplifier(9, 0.1, 2).power = 3


@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
@pytest.mark.parametrize("layer", [lambda **o: irs.SolverLayer(4, **o), lambda **o: irs.ConvexHullGDA(4, 3, True, **o)])
def test_the_gradient_in_the_channels_is_channels(kind, layer):
    channels, layer = draw(), layer(objective=kind())
    gradient = torch.func.grad(lambda channels: layer(channels, power=1).sinr.sum())(channels)
    channels.direct.requires_grad_(), channels.bs_irs.requires_grad_()
    expected = torch.autograd.grad(layer(channels, power=1).sinr.sum(), [channels.direct, channels.bs_irs])
    torch.testing.assert_close((gradient.direct, gradient.bs_irs), expected)


class Model(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.layer = irs.SolverLayer(4)

    def predict_step(self, channels):
        return self.layer(channels, power=1)

    def validation_step(self, channels):
        self.log("score", self.predict_step(channels).min_sinr_db.mean())


@pytest.mark.filterwarnings("ignore:.*(many workers|LeafSpec)", "error:.*batch_size")
@pytest.mark.parametrize("precision", ["32-true", "64-true", "bf16-mixed"])
def test_lightning_predicts_solutions_and_weighs_batches(precision):
    trainer = lightning.Trainer(accelerator="cpu", precision=precision, logger=False, enable_progress_bar=False)
    loader, expected = DataLoader(SHARING, batch_size=4), irs.solve(SHARING, levels=4, power=1, effort="fast")
    joined = pytree.tree_map(lambda *parts: torch.cat(parts), *trainer.predict(Model(), loader))
    torch.testing.assert_close(vars(joined), vars(expected))
    score = trainer.validate(Model(), loader, verbose=False)[0]["score"]
    assert score == pytest.approx(expected.min_sinr_db.mean().item(), abs=1e-5)


def test_the_tuples_that_release_6fd81fd_pickled():
    """It wrote the answers to the examples of `precode` and `maximize`, and one for a user with two antennas."""
    plain, combined, maximum, constrained = torch.load(STORED / "pickled-6fd81fd.pt", weights_only=False)
    assert [type(plain), type(combined), type(maximum), type(constrained)] == [irs.Precoding] * 2 + [irs.Maximum] * 2
    torch.testing.assert_close(plain, irs.precode(torch.eye(2), power=6.0, noise_power=1.0))
    assert combined.combiner.shape == (1, 1, 2) and combined.rate.item() == pytest.approx(2)
    assert (maximum.indices.tolist(), maximum.variables, maximum.margins.shape) == ([0, 2, 3, 1], {}, (0,))
    assert constrained.variables["amplitude"].abs().item() == pytest.approx(0.5, abs=1e-3)


def test_no_operator_goes_into_a_cuda_graph():
    assert irs.SolverLayer  # which registers them all
    for name in ("solve", "settle", "uniform_phases"):
        assert torch.Tag.cudagraph_unsafe in getattr(torch.ops.irs_torch, name).default.tags


def test_all_else_that_release_6fd81fd_pickled():
    """Each public name by reference, a layer, a budget, and an estimate from exact samples of the channels."""
    stored = torch.load(STORED / "public-6fd81fd.pt", weights_only=False)
    assert stored["names"] == {name: getattr(irs, name) for name in stored["names"]}
    channels = stored["channels"]
    assert type(stored["estimate"]) is irs.Estimate
    torch.testing.assert_close(stored["estimate"].channels.phi, channels.cascaded().phi, check_dtype=False)
    assert stored["layer"](channels, power=1e3).sinr.item() == pytest.approx(1e-3)
    assert irs.solve(channels, levels=2, power=stored["budget"]).power.item() == pytest.approx(1)
