"""Saving and loading a layer, in today's formats and in those of earlier releases."""

import json
from pathlib import Path

import pytest
import torch
from own import Nudge, stirred_network
from reference import draw

import irs_torch as irs

STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.usefixtures("own_folder")


def relaxed(layer):
    return layer(draw(), power=1.0).relaxed.detach()


@pytest.mark.parametrize(
    "options", [{"update": "published", "rounds": 2}, {"objective": irs.WeightedSumRate([1, 2, 3])}], ids=str
)
def test_weights_round_trip(tmp_path, options):
    layer = irs.ConvexHullGDA(3, 5, True, **options)
    layer.schedules.step_size.data += 0.3
    layer.save(tmp_path / "weights.json")
    assert torch.equal(
        irs.ConvexHullGDA.load(tmp_path / "weights.json")(draw(), power=1).sinr, layer(draw(), power=1).sinr
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "no weights file"),
        (lambda text: text[:50], "cut short"),
        (lambda text: "[]", "not a weights file"),
        (lambda text: text.replace('"version": 2', '"version": 3'), "version 3.*upgrade"),
        (lambda text: text.replace('"levels": 4', '"levels": 2'), "made for levels=2, not 4"),
        (lambda text: text.replace("shrink", "shrank"), "lacks 'shrink'"),
        (lambda text: json.dumps(json.loads(text) | {"steps": 4}), "must be 4 numbers"),
    ],
)
def test_a_bad_weights_file_gets_one_line(tmp_path, change, message):
    irs.ConvexHullGDA(4, 3).save(tmp_path / "good.json")
    if change:
        (tmp_path / "bad.json").write_text(change((tmp_path / "good.json").read_text()))
    with pytest.raises((ValueError, FileNotFoundError), match=message) as caught:
        irs.ConvexHullGDA.load(tmp_path / "bad.json", levels=4)
    assert "\n" not in str(caught.value)


def test_all_that_format_version_1_stored_gives_the_answer_that_it_gave():
    """Release 6fd81fd wrote the pickle: the layer of weights-1.json, its state_dict, and its answer."""
    pickled, state, answer = torch.load(STORED / "layer-6fd81fd.pt", weights_only=False)
    filled = irs.ConvexHullGDA(4, 2)
    filled.schedules.damping += 1
    torch.nn.Sequential(filled).load_state_dict({f"0.{name}": value for name, value in state.items()})
    for layer in (irs.ConvexHullGDA.load(STORED / "weights-1.json"), pickled, filled):
        torch.testing.assert_close(relaxed(layer), answer)
        compiled = irs.solve(draw(), levels=4, power=1.0, method=layer)
        torch.testing.assert_close(compiled.relaxed, answer, atol=1e-5, rtol=0)
    assert len(list(pickled.parameters())) == 8


def test_format_version_2_gives_the_answer_that_it_gave():
    found = relaxed(irs.ConvexHullGDA.load(STORED / "weights-2.json"))[0, :3]
    torch.testing.assert_close(
        found,
        torch.tensor([-0.74719 - 0.25281j, 0.16362 + 0.20855j, 0.11496 - 0.32073j], dtype=found.dtype),
        atol=1e-4,
        rtol=0,
    )


def test_our_network_loads_by_itself():
    layer = irs.ConvexHullGDA(4, 3, network=stirred_network())
    layer.save("weights.json")
    fixed, learnable = (irs.ConvexHullGDA.load("weights.json", learnable=flag) for flag in (False, True))
    assert relaxed(fixed).equal(relaxed(layer)) and not relaxed(fixed).allclose(relaxed(irs.ConvexHullGDA(4, 3)))
    assert not fixed.training and not any(parameter.requires_grad for parameter in fixed.parameters())
    assert learnable.training and all(parameter.requires_grad for parameter in learnable.parameters())


def test_a_users_network_is_filled_with_tensors_of_any_kind():
    def network(size):
        made = Nudge(size)
        made.register_buffer("mask", torch.tensor([size, -torch.inf]).bfloat16())
        made.register_buffer("turned", torch.full((2, 3), size + 1j).T.conj())
        made.register_buffer("count", torch.tensor(int(10 * size)))
        made.register_buffer("flags", torch.tensor([size > 0]))
        made.register_buffer("nothing", torch.zeros(0, 2))
        return made

    layer = irs.ConvexHullGDA(4, 3, network=network(0.2))
    layer.save("weights.json")
    again = irs.ConvexHullGDA.load("weights.json", network=network(0.0))
    torch.testing.assert_close(again.state_dict(), layer.state_dict(), atol=0, rtol=0)
    assert relaxed(again).equal(relaxed(layer))


def test_no_class_that_a_file_names_is_imported(monkeypatch, tmp_path):
    Path("planted.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    irs.ConvexHullGDA(4, 3, network=Nudge()).save("weights.json")
    Path("weights.json").write_text(Path("weights.json").read_text().replace("own.Nudge", "planted.Net"))
    with pytest.raises(ValueError, match=r"planted.Net.*network=MyNetwork"):
        irs.ConvexHullGDA.load("weights.json")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("saved", "given", "message"),
    [(None, Nudge(), "holds no network"), (Nudge(), irs.ElementNetwork(), "own.Nudge.*Build yours as")],
)
def test_a_network_that_is_not_the_files_is_refused(saved, given, message):
    irs.ConvexHullGDA(4, 3, network=saved).save("weights.json")
    with pytest.raises(ValueError, match=message):
        irs.ConvexHullGDA.load("weights.json", network=given)


@pytest.mark.parametrize(
    "damage", [{"base64": "AAAA"}, {"base64": "?"}, {"dtype": "load"}, {"shape": [3]}, {"shape": "3"}], ids=str
)
def test_a_damaged_tensor_gets_one_line(damage):
    irs.ConvexHullGDA(4, 3, network=Nudge()).save("weights.json")
    content = json.loads(Path("weights.json").read_text())
    content["network"]["tensors"]["weight"] |= damage
    Path("weights.json").write_text(json.dumps(content))
    with pytest.raises(ValueError, match="is damaged"):
        irs.ConvexHullGDA.load("weights.json", network=Nudge())


@pytest.mark.parametrize(("made_for", "levels"), [(4, 2), (None, 8), (3, 4), (4, None)])
def test_a_state_dict_for_other_levels_is_refused_and_changes_nothing(made_for, levels):
    layer = irs.ConvexHullGDA(levels, 20)
    with pytest.raises(ValueError, match=f"made for levels={made_for}.*levels={levels}"):
        layer.load_state_dict(irs.ConvexHullGDA.pretrained(made_for).state_dict())
    torch.testing.assert_close(layer.state_dict(), irs.ConvexHullGDA(levels, 20).state_dict())


class OwnForward(irs.ConvexHullGDA):
    def forward(self, channels, **options):
        return super().forward(channels, **options, stuck=[0] * 12)


class OwnPart(irs.ConvexHullGDA):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.head = torch.nn.Linear(2, 2)


class OwnDefaults(irs.ConvexHullGDA):
    def __init__(self, levels, steps, **options):
        super().__init__(levels, steps, network=Nudge(0.1), **options)


@pytest.mark.parametrize(("kind", "added"), [(OwnForward, "forward"), (OwnPart, "head")])
def test_what_a_subclass_adds_is_not_dropped(kind, added):
    layer = kind(4, 2)
    for call in (
        lambda: layer.save("weights.json"),
        lambda: irs.solve(draw(), levels=4, power=1, method=layer),
        lambda: irs.SolverLayer(4, method=layer),
    ):
        with pytest.raises(ValueError, match=f"its own {added}.*network="):
            call()
    assert not Path("weights.json").exists()


def test_a_subclass_may_bring_its_network():
    layer = OwnDefaults(4, 2)
    layer.network.weight.data += 0.1
    layer.save("weights.json")
    assert relaxed(OwnDefaults.load("weights.json")).equal(relaxed(layer))
