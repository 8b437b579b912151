"""Input at the edges: nothing that is ordinary is refused or doubted, and nothing is ignored in silence."""

import numpy as np
import pytest
import reference
import torch
from commands import main
from reference import draw

import irs_torch as irs
from irs_torch.solvers import rounded

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("objective", [irs.MaxMinSinr, irs.WeightedSumRate, irs.MinPower])
@pytest.mark.parametrize("spoiled", ["channel", "power", "noise_power"])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.usefixtures("both_precoders")
def test_a_bad_sample_of_precode_leaves_the_shared_gradients_as_without_it(objective, spoiled, bad):
    def gradients(samples):
        given = {"channel": reference.links(2, 1, 3, batch=())[0], "power": 50.0, "noise_power": np.ones(2)}
        given = {name: torch.tensor(value, requires_grad=True) for name, value in given.items()}
        weights = torch.tensor([1.0, 2.0], requires_grad=True)
        factors = torch.tensor([1, bad, 2])[samples].reshape(-1, *[1] * given[spoiled].ndim)
        shared = [weights, *(value for name, value in given.items() if name != spoiled)]
        found = irs.precode(**given | {spoiled: given[spoiled].detach() * factors}, objective=objective(weights))
        assert found.sinr.isnan().all(-1).tolist() == found.power.isnan().tolist() == [at == 1 for at in samples]
        return torch.autograd.grad(found.rate[[0, -1]].sum() + found.power[[0, -1]].sum(), shared)

    torch.testing.assert_close(gradients([0, 1, 2]), gradients([0, 2]))


@pytest.mark.usefixtures("both_precoders")
def test_precode_has_the_limit_on_antennas():
    with pytest.raises(ValueError, match="antennas must be from 1 to 100000"):
        irs.precode(torch.ones(1, 10**5 + 1), power=1, noise_power=1)


class Fair(irs.WeightedSumRate):
    def value(self, sinr):
        return sinr.log1p().log().sum(-1)


class FavourFirst(irs.MaxMinSinr):
    def __init__(self):
        super().__init__([4, 1, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda objective: irs.solve(draw(), levels=2, power=1, objective=objective),
        lambda objective: irs.precode(draw().direct, power=1, noise_power=1, objective=objective),
        lambda objective: irs.SolverLayer(2, objective=objective)(draw(), power=1),
        lambda objective: irs.ConvexHullGDA(2, 3, objective=objective)(draw(), power=1),
    ],
)
def test_only_a_subclass_with_its_own_value_is_refused(call):
    patched = irs.MaxMinSinr()
    patched.value = torch.sum
    for objective in (Fair(), patched):
        with pytest.raises(TypeError, match=r"has its own value.*irs_torch\.maximize"):
            call(objective)
    assert torch.equal(call(FavourFirst()).sinr, call(irs.MaxMinSinr([4, 1, 1])).sinr)


def test_channels_with_their_own_model_are_refused():
    class Coupled(irs.Channels):
        def effective(self, reflection):
            return super().effective(reflection + 0.1 * reflection.roll(1, -1))

    with pytest.raises(TypeError, match=r"Coupled has its own effective.*irs_torch\.maximize"):
        irs.solve(Coupled(*reference.links(), noise_power=1), levels=2, power=1)


@pytest.mark.parametrize(
    "options",
    [
        {"amplifier": irs.Amplifier(1e4, 1e-3, 10.0)},
        {"shared_axis": 0, "power": [1, 0, 2]},
        {"groups": np.arange(12) // 3, "history": True},
        {"objective": irs.MinPower(2), "power": 1e4, "effort": "fast"},
    ],
)
def test_rounded_solves_the_problem_that_it_was_given(options):
    channels, options = draw(2, 12, 3, batch=(3,)), {"power": 1} | options
    found, free = rounded(channels, levels=4, **options), irs.solve(channels, levels=None, **options)
    np.testing.assert_array_equal(found.indices, np.round(np.angle(free.reflection) / (np.pi / 2)) % 4)
    np.testing.assert_allclose(found.sinr, irs.solve(channels, levels=4, stuck=found.indices, **options).sinr, 1e-6)
    assert (found.gain == (10 if "amplifier" in options else 1)).all()
    assert (found.history is not None) == ("history" in options)


@pytest.mark.parametrize("objective", [None, irs.WeightedSumRate()])
@pytest.mark.parametrize(
    ("sizes", "each", "entries", "options"),
    [
        ((2, 6, 3), 1, 4, {}),
        ((2, 6, 3), 1, 4, {"method": "random"}),
        ((2, 6, 3), 1, 4, {"groups": [0, 0, 1, 1, 2, 2], "history": True}),
        ((4, 4, 3), 2, 4, {}),
        ((1, 6, 1), 1, 48, {}),
    ],
)
def test_entries_without_power_are_silent_and_do_not_count(sizes, each, entries, options, objective):
    band, power = draw(*sizes, batch=(entries,), user_antennas=each), torch.arange(entries) % 4.0
    options = {"levels": 2, "shared_axis": 0, "objective": objective} | options
    found, lit = irs.solve(band, power=power, **options), power > 0
    assert not found.status.any() and not found.precoder[~lit].any() and not found.sinr[~lit].any()
    torch.testing.assert_close(found.rate[lit], irs.solve(band[lit], power=power[lit], **options).rate)
    torch.testing.assert_close(found.sinr_on(band), found.sinr)


@pytest.mark.parametrize("smoothing", [0, 1])
def test_entries_without_power_send_back_no_gradient(smoothing):
    band, power = draw(2, 6, 3, batch=(3,)), torch.tensor([1.0, 0, 2], requires_grad=True)
    layer = irs.SolverLayer(2, shared_axis=0, smoothing=smoothing)
    leaves = [band.direct.requires_grad_(), power]
    found, expected = (
        torch.autograd.grad(layer(band[some], power=power[some]).rate.sum(), leaves) for some in ([0, 1, 2], [0, 2])
    )
    torch.testing.assert_close(found, expected)


@pytest.mark.parametrize(
    ("power", "shared_axis"), [([1, 0], None), (0, 0), ([0, 0], 0), ([1, -1], 0), ([[0], [10], [20]], -1)]
)
def test_other_zeros_are_still_taken_for_dbm(power, shared_axis):
    with pytest.raises(ValueError, match="in watts, not dBm"):
        irs.solve(draw(), levels=2, power=power, shared_axis=shared_axis)


def test_a_file_with_a_dry_subcarrier(own_folder, capsys):
    direct, bs_irs, irs_user = reference.links(2, 6, 3, batch=(4,))
    np.savez("band.npz", direct=direct, bs_irs=bs_irs, irs_user=irs_user, power=[2.0, 0, 1, 1], noise_power=1.0)
    flags = "--direct direct:sum --bs-irs bs_irs:snm --irs-user irs_user:sun --levels 2 -o out.npz"
    main(["band.npz", *flags.split()])
    assert np.load("out.npz")["sinr"].any(-1).tolist() == [True, False, True, True]
    assert "inf" not in "".join(capsys.readouterr())


def test_maximize_takes_any_table():
    susceptances = [-50.0, -10.0, 10.0, 50.0]
    assert irs.maximize(lambda b: -(b.real - 12).square().sum(-1), 3, states=susceptances).indices.tolist() == [2] * 3


@pytest.mark.parametrize(
    ("each", "options"), [(1, {}), (1, {"amplifier": irs.Amplifier(1, 1)}), (2, {"objective": irs.WeightedSumRate()})]
)
def test_sinr_on_channels_on_another_device(each, options):
    channels = draw(4, 6, 3, user_antennas=each)
    solution = irs.solve(channels, levels=2, power=1, **options)
    found = solution.sinr_on(channels.to("meta"))
    assert found.is_meta and found.shape == solution.sinr.shape


def test_arguments_on_the_cpu_follow_one_on_a_device():
    value = torch.zeros((), device="meta")
    assert irs.states_from_db([0, -1], value).is_meta and irs.lossy_states(4, offset=value).is_meta
    for channels in (draw(), draw().cascaded()):
        assert channels.to("meta").effective(torch.ones(12)).is_meta
