"""Gradients under each budget, against central differences with the phases held."""

import functools

import networks
import numpy as np
import pytest
import reference
import torch
from networks import CASES, VARIANCES

import irs_torch as irs

NAMES = [*CASES, "mean", "mean, uncertain"]
KINDS = {"max-min": irs.MaxMinSinr, "sum rate": irs.WeightedSumRate}


EACH = pytest.mark.parametrize("each", [1, 2], ids=["one antenna", "two antennas"])


def inputs_of(name, noise, each=1):
    """The users have so many antennas `each`."""
    direct, bs_irs, irs_user = reference.links(3 * each, 6, 4, batch=(3,), seed=2)
    watts = 1.5 if name.startswith("mean") else CASES[name].watts
    inputs = {"direct": direct, "bs_irs": bs_irs, "irs_user": irs_user, "watts": watts}
    inputs |= {"noise": noise * np.array([1, 0.3, 8])[:, None], "weights": [1.0, 2.0, 1.5]}
    inputs |= {f"variance {link}": 0.001 + value for link, value in VARIANCES.items()} if "uncertain" in name else {}
    if "uncertain" in name:
        inputs["variance irs_user"] = inputs["variance irs_user"].repeat(each, 0)
    return {key: torch.tensor(np.array(value) * 1.0) for key, value in inputs.items()}


def call_of(name, kind, inputs):
    """The channels, and the other keywords."""
    watts = inputs["watts"]
    options = {"objective": KINDS[kind](inputs["weights"])}
    if name.startswith("mean"):
        options |= {"power": irs.MeanPower(watts), "shared_axis": -1}
    elif CASES[name].antennas is None:
        options["power"] = irs.Uplink(watts)
    else:
        options["power"] = irs.PerStation(watts, CASES[name].antennas, CASES[name].cells)
    if "uncertain" in name:
        options["error_variance"] = {link: inputs[f"variance {link}"] for link in VARIANCES}
    links = (inputs[link] for link in ("direct", "bs_irs", "irs_user"))
    return irs.Channels(*links, noise_power=inputs["noise"], user_antennas=inputs["direct"].shape[-2] // 3), options


def loss_of(answer):
    """It sees the whole precoder, but not the root of a power that is switched off."""
    probe = torch.from_numpy(reference.gaussian(np.random.default_rng(0), 2, 4))
    beams = (probe @ answer.precoder).abs().square().mul(1 + torch.arange(answer.sinr.shape[-1])).sum()
    first_antennas = answer.combiner[..., 0].abs().square().flatten(-2)
    return beams + (answer.sinr.log1p() * (1 + first_antennas)).sum()


def assert_matches_differences(function, held, inputs, noise=5e-7):
    """The differences are about 0.01, and have this much `noise` from where the solver stopped."""
    leaves = {key: value.clone().requires_grad_() for key, value in inputs.items()}
    gradients = torch.autograd.grad(loss_of(function(leaves)), list(leaves.values()))
    generator = torch.Generator().manual_seed(0)
    for (key, value), gradient in zip(inputs.items(), gradients, strict=True):
        change = 5e-4 * value.abs() * torch.randn(value.shape, dtype=value.dtype, generator=generator)
        ahead, behind = (loss_of(held(inputs | {key: value + sign * change})) for sign in (1, -1))
        found = (gradient.conj() * change).real.sum()
        np.testing.assert_allclose(found, (ahead - behind) / 2, rtol=1e-3, atol=noise, err_msg=key)


@pytest.mark.parametrize("noise", [1.0, 0.01])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", NAMES)
@EACH
def test_the_solver_layer(name, kind, noise, each):
    inputs = inputs_of(name, noise, each)

    channels, options = call_of(name, kind, inputs)
    indices = irs.SolverLayer(4)(channels, **options).indices

    def layer(inputs):
        """Held too, since a search may end with other users served than the same setting gets afresh."""
        channels, options = call_of(name, kind, inputs)
        return irs.SolverLayer(4)(channels, stuck=indices, **options)

    def held(inputs):
        channels, options = call_of(name, kind, inputs)
        return irs.solve(channels, levels=4, stuck=indices, **options)

    assert_matches_differences(layer, held, inputs, noise=5e-7 if each == 1 else 3e-6)


@pytest.mark.filterwarnings("ignore:.*INFEASIBLE")
@pytest.mark.parametrize("scale", [0.3, 30], ids=["met", "missed"])
@EACH
def test_the_least_power_that_guarantees_targets(scale, each):
    inputs = inputs_of("uncertain", 0.01, each)

    def solved(solver, inputs, **more):
        channels, options = call_of("uncertain", "max-min", inputs)
        options |= {"power": inputs["watts"][0], "objective": irs.MinPower(scale * inputs["weights"])}
        return solver(channels, **options, **more)

    layer = functools.partial(solved, irs.SolverLayer(4))
    best = layer(inputs)
    assert (best.status == (irs.Status.OK if scale < 1 else irs.Status.INFEASIBLE)).all()
    assert_matches_differences(layer, functools.partial(solved, irs.solve, levels=4, stuck=best.indices), inputs)


@pytest.mark.parametrize("name", ["antennas, uncertain", "uplink", "mean"])
@pytest.mark.parametrize("each", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.usefixtures("both_precoders")
def test_precode(name, each):
    inputs = inputs_of(name, 0.1, each)
    covariance = networks.covariance_of(reference.draw(3, 6, 4, batch=()), VARIANCES).repeat(each, 0)
    inputs = {key: inputs[key] for key in ("direct", "watts", "noise", "weights")}
    inputs |= {"root": torch.linalg.cholesky(torch.from_numpy(covariance))} if "uncertain" in name else {}

    def function(inputs):
        budget = {"uplink": irs.Uplink, "mean": irs.MeanPower}.get(name, irs.PerAntenna)(inputs["watts"])
        return irs.precode(
            inputs["direct"],
            power=budget,
            noise_power=inputs["noise"],
            objective=irs.MaxMinSinr(inputs["weights"]),
            user_antennas=each,
            error_covariance=inputs["root"] @ inputs["root"].mH if "root" in inputs else None,
            shared_axis=0 if name == "mean" else None,
        )

    assert_matches_differences(function, function, inputs)


def test_a_table_of_states_lets_more_or_less_of_the_errors_through():
    inputs = inputs_of("uncertain", 0.01) | {"states": torch.from_numpy(reference.table(3))}

    def solved(solver, inputs, **more):
        channels, options = call_of("uncertain", "max-min", inputs)
        return solver(channels, states=inputs["states"], **options, **more)

    indices = solved(irs.SolverLayer(), inputs).indices
    assert_matches_differences(
        lambda inputs: solved(irs.SolverLayer(), inputs),
        lambda inputs: solved(irs.solve, inputs, stuck=indices),
        inputs,
    )


@pytest.mark.parametrize("name", ["cells, uncertain", "uplink", "mean"])
def test_the_unrolled_steps(name):
    inputs = inputs_of(name, 0.1)
    elements = call_of(name, "max-min", inputs)[0].elements
    start = (0.3 * torch.exp(1j * torch.arange(elements).double())).requires_grad_()

    def relaxed(start):
        channels, options = call_of(name, "max-min", inputs)
        layer = irs.ConvexHullGDA(4, 3, objective=options.pop("objective")).double()
        return layer(channels, start=start, **options).relaxed[0]

    assert torch.autograd.gradcheck(relaxed, start, fast_mode=True)


@pytest.mark.parametrize("name", ["cells, uncertain", "uplink", "mean"])
@EACH
def test_vmap_gives_each_its_own_gradient(name, each):
    inputs = inputs_of(name, 0.1, each)

    def loss(watts):
        channels, options = call_of(name, "max-min", inputs | {"watts": watts})
        return loss_of(irs.SolverLayer(4, smoothing=0.5)(channels, **options))

    both = torch.stack([inputs["watts"], 3 * inputs["watts"]])
    apart = torch.stack([torch.func.grad(loss)(watts) for watts in both])
    torch.testing.assert_close(torch.func.vmap(torch.func.grad(loss))(both), apart, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("way", ["SolverLayer", "ConvexHullGDA"])
@pytest.mark.parametrize(("name", "each"), [("cells, uncertain", 2), ("antennas", 1), ("uplink", 2), ("mean", 1)])
def test_the_layers_compile_as_one_graph(name, each, way):
    torch.compiler.reset()
    inputs = inputs_of(name, 0.1, each)
    watts = inputs["watts"].requires_grad_()
    channels, options = call_of(name, "max-min", inputs)
    layer = irs.SolverLayer(4) if way == "SolverLayer" else irs.ConvexHullGDA(4, 1, objective=options.pop("objective"))
    compiled = torch.compile(layer, fullgraph=True, backend="aot_eager")
    found, expected = (torch.autograd.grad(loss_of(run(channels, **options)), watts) for run in (compiled, layer))
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-6)
