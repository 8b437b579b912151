"""Every pair of options either keeps the promises of both, or is refused in the words that asked for it."""

import itertools

import numpy as np
import pytest
import reference
import torch

import irs_torch as irs
from irs_torch._model import APART, Feature

ELEMENTS, CEILING = 4, 50.0
AMPLIFIER = irs.Amplifier(0.5, 0.01)
# For each option its keywords, and its feature in the library's table.
OPTIONS = {
    "MinPower": ({"objective": irs.MinPower([1.0, 4.0])}, Feature.MIN_POWER),
    "user_antennas=2": ({"user_antennas": 2}, Feature.ANTENNAS),
    "PerAntenna": ({"power": irs.PerAntenna([CEILING, CEILING / 4, CEILING])}, Feature.LIMITS),
    "PerStation": ({"power": irs.PerStation([CEILING, CEILING / 4], [2, 1])}, Feature.LIMITS),
    "Uplink": ({"power": irs.Uplink([CEILING, CEILING / 30])}, Feature.UPLINK),
    "shared_axis": ({"shared_axis": 1}, Feature.SHARED),
    "error_variance": ({"error_variance": {"direct": 0.01}}, Feature.ERRORS),
    "history": ({"history": True}, Feature.HISTORY),
    "amplifier": ({"amplifier": AMPLIFIER}, Feature.AMPLIFIER),
}
PAIRS = [pair for pair in itertools.combinations(OPTIONS, 2) if not all("power" in OPTIONS[name][0] for name in pair)]


def is_refused(pair):
    first, second = (OPTIONS[name][1] for name in pair)
    return second in APART.get(first, ()) or first in APART.get(second, ())


REFUSED = pytest.mark.parametrize("pair", [pair for pair in PAIRS if is_refused(pair)], ids=" and ".join)


def posed(pair):
    options = {"power": CEILING} | OPTIONS[pair[0]][0] | OPTIONS[pair[1]][0]
    each = options.pop("user_antennas", 1)
    return reference.draw(2 * each, ELEMENTS, 3, batch=(8, 3), user_antennas=each, noise_power=0.1), options


def spends_the_least(channels, options, best):
    """The limits are far away, so they change nothing. Along a shared axis, either the sum or the highest may count."""
    known = {name: options[name] for name in ("objective", "error_variance") if name in options}
    if "amplifier" in options:  # it may amplify, but the targets must then be met exactly
        assert torch.allclose(best.sinr, options["objective"].targets, rtol=1e-3)
        return
    settings = torch.tensor(list(itertools.product(range(2), repeat=ELEMENTS)))[:, None, None]
    every = irs.solve(channels, levels=2, power=CEILING, stuck=settings, **known).power
    measures = (torch.sum, torch.amax) if "shared_axis" in options else (lambda watts, axis: watts,)
    assert any(torch.allclose(one(best.power, -1), one(every, -1).amin(0), rtol=1e-3) for one in measures)


def assert_keeps_promises(pair):
    channels, options = posed(pair)
    best = irs.solve(channels, levels=2, **options)
    energy = best.precoder.abs().square()
    assert not best.status.any() and best.combiner.shape[-1] == channels.user_antennas
    if "error_variance" in pair:
        assert (best.sinr < (1 - 1e-4) * best.sinr_on(channels)).all()
    else:
        assert torch.allclose(best.sinr, best.sinr_on(channels))
    if "MinPower" in pair:
        spends_the_least(channels, options, best)
    if isinstance(options["power"], (irs.PerStation, irs.Uplink)):
        of_stations = torch.stack([energy[..., :2, :].sum((-2, -1)), energy[..., 2, :].sum(-1)], -1)
        spent = {irs.PerAntenna: energy.sum(-1), irs.PerStation: of_stations, irs.Uplink: energy.sum(-2)}
        assert (spent[type(options["power"])] <= options["power"].watts * (1 + 1e-6)).all()
        assert best.uplink == ("Uplink" in pair)
    if "shared_axis" in pair:
        assert (best.indices == best.indices[:, :1]).all() and (best.gain == best.gain[:, :1]).all()
    if "history" in pair:
        assert best.history is not None
        assert torch.allclose(best.history[..., -1], best.power if "MinPower" in pair else best.sinr.amin(-1))
    if "amplifier" in pair:
        relayed = (channels.bs_irs @ best.precoder).abs().square().sum((-2, -1)) + AMPLIFIER.noise_power * ELEMENTS
        assert (best.gain.square() * relayed <= AMPLIFIER.power * (1 + 1e-6)).all()


@pytest.mark.parametrize("pair", [pair for pair in PAIRS if not is_refused(pair)], ids=" and ".join)
def test_a_pair_that_is_not_refused_keeps_both_promises(pair):
    assert_keeps_promises(pair)


@REFUSED
@pytest.mark.filterwarnings("ignore")
def test_a_refused_pair_would_not_in_fact_run(pair, monkeypatch):
    """Without the refusal it fails, or breaks a promise. If it does neither, the refusal should go."""
    monkeypatch.setattr("irs_torch._model.features.APART", {})
    with pytest.raises((AssertionError, RuntimeError, ValueError, IndexError)) as failure:
        assert_keeps_promises(pair)
    assert "not supported" not in str(failure.value)


@REFUSED
@pytest.mark.usefixtures("both_precoders")
def test_each_way_in_refuses_it_in_the_callers_words(pair):
    channels, options = posed(pair)
    first, second = pair
    words = f"{first} is not supported together with {second}:|{second} is not supported together with {first}:"
    with pytest.raises(ValueError, match=words):
        irs.solve(channels, levels=2, **options)
    with pytest.raises(ValueError, match=words):
        irs.SolverLayer(2)(channels, **options)
    if "amplifier" in pair:
        return
    objective = options.pop("objective", None)
    with pytest.raises(ValueError, match=words):
        irs.ConvexHullGDA(2, 1, objective=objective)(channels, **options)
    covariance = None if options.pop("error_variance", None) is None else np.eye(3)[None]
    with pytest.raises(ValueError, match=words.replace("error_variance", "error_covariance")):
        irs.precode(channels.direct, noise_power=1, objective=objective, error_covariance=covariance, **options)


@pytest.mark.parametrize(
    ("nested", "words"),
    [
        (lambda: irs.MeanPower(irs.PerStation(1, 2)), r"MeanPower\(PerStation\(\.\.\.\)\) is not supported"),
        (lambda: irs.PerStation(irs.MeanPower(1), 2), r"PerStation\(MeanPower\(\.\.\.\)\) is not supported"),
        (lambda: irs.Uplink(irs.PerAntenna(1)), r"Uplink\(PerAntenna\(\.\.\.\)\) is not supported"),
    ],
)
def test_a_budget_within_a_budget_is_refused_as_it_was_typed(nested, words):
    with pytest.raises(TypeError, match=words):
        nested()
