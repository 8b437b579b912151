"""`maximize`, against enumeration, closed forms and `solve`."""

import functools

import numpy as np
import pytest
import reference
import torch
from reference import all_indices, gaussian, looked_up, table

import irs_torch as irs
from irs_torch._scores import plain as plain_stages
from irs_torch._scores import probing, relaxation

pytestmark = pytest.mark.filterwarnings("error")
quickly = functools.partial(irs.maximize, effort="fast")


def links(*shape, seed=0, dtype=torch.complex128):
    return torch.tensor(gaussian(np.random.default_rng(seed), *shape), dtype=dtype)


def secrecy(paths):
    """For paths [..., listeners, N], of whom the first is the user."""

    def score(x):
        gain = (1 + (paths * x[..., None, :]).sum(-1)).abs().square()
        return (1 + gain[..., 0]).log() - (1 + gain[..., 1:].sum(-1)).log()

    return score


def weakest(paths):
    return lambda x: (1 + (paths * x[..., None, :]).sum(-1)).abs().amin(-1)


def quartic(paths):
    def score(x):
        fields = (paths * x[..., None, :]).sum(-1)
        return (fields[..., 0] * fields[..., 1].conj()).real - 0.1 * fields[..., 2].abs() ** 4

    return score


def enumerated(score, states, groups, stuck=None):
    """The best value of each problem."""
    indices = all_indices(np.shape(states)[-1], groups)[:, None]
    values = score(torch.tensor(looked_up(states, indices)))
    allowed = True if stuck is None else ((indices == stuck) | (stuck < 0)).all(-1)
    return values.where(torch.tensor(allowed), -torch.inf).amax(0)


@pytest.fixture
def without_enumeration(monkeypatch):
    for name, effort in plain_stages.EFFORTS.items():
        monkeypatch.setitem(plain_stages.EFFORTS, name, effort._replace(enumerated=0))


@pytest.mark.parametrize(
    ("kind", "surface", "elements"),
    [
        (secrecy, {"levels": 2}, 12),
        (weakest, {"levels": 4}, 6),
        (quartic, {"levels": 8}, 4),
        (weakest, {"states": table(40, 1, 2)}, 12),
        (secrecy, {"states": table(40, 7, 3)}, 7),
        (quartic, {"states": table(20)}, 3),
    ],
    ids=["2 levels", "4 levels", "8 levels", "a table a problem", "a table an element", "20 states"],
)
def test_the_search_matches_enumeration(without_enumeration, kind, surface, elements):
    score = kind(links(40, 3, elements))
    states = surface["states"] if "states" in surface else irs.Polygon(surface["levels"]).vertices.numpy()
    best = irs.maximize(score, (40, elements), **surface)
    np.testing.assert_allclose(best.reflection, looked_up(states, best.indices), atol=1e-12)
    torch.testing.assert_close(best.value, score(best.reflection))
    assert (best.value > enumerated(score, states, np.arange(elements)) - 1e-9).double().mean() >= 0.95


@pytest.mark.parametrize("searching", [False, True])
@pytest.mark.parametrize(
    "states", [table(3), table(12, 3), table(12, 2)], ids=["one table", "each its own", "two states"]
)
def test_groups_and_stuck_elements(states, searching, request):
    if searching:
        request.getfixturevalue("without_enumeration")
    score, groups, stuck = (
        secrecy(links(3, 3, 12)),
        np.array([7, 7, 1, 2, 2, 2, 9, 1, 4, 5, 5, 4]),
        np.full((3, 12), -1),
    )
    stuck[0, 3], stuck[1, [0, 8]] = 1, 0
    best = quickly(score, (3, 12), states=states, groups=groups, stuck=stuck)
    assert (best.indices[0, 3:6] == 1).all() and not best.indices[1, [0, 1, 8, 11]].any()
    torch.testing.assert_close(best.value, enumerated(score, states, groups, stuck))


@pytest.mark.parametrize("searching", [False, True])
def test_one_index_switches_a_dictionary_of_tables(searching, request):
    if searching:
        request.getfixturevalue("without_enumeration")
    paths, states = links(2, 6), {"transmitted": table(3), "reflected": table(6, 3, seed=1)}

    def score(reflected, transmitted):
        return ((paths[0] * transmitted).sum(-1) * (paths[1] * reflected).sum(-1)).abs()

    best, indices = quickly(score, 6, states=states), all_indices(3, np.arange(6))
    expected = score(**{name: torch.tensor(looked_up(one, indices)) for name, one in states.items()}).max()
    assert best.value.shape == () and best.value == pytest.approx(expected) == score(**best.reflection)


@pytest.mark.parametrize(
    ("surface", "loss_db"),
    [({"levels": None}, 1e-4), ({"levels": 1024}, 0.01), ({"states": np.exp(2j * np.pi * np.arange(100) / 100)}, 0.02)],
    ids=["continuous", "1024 levels", "100 states"],
)
def test_fine_phases_align_every_path(surface, loss_db):
    paths, groups = links(2, 1, 60), np.arange(60) // 2
    best = quickly(weakest(paths), (2, 60), groups=groups, **surface)
    optimum = 1 + paths.reshape(2, 30, 2).sum(-1).abs().sum(-1)
    assert (20 * (optimum / best.value).log10()).max() < loss_db
    assert (best.indices is None) == (surface.get("levels", 0) is None)
    torch.testing.assert_close(best.reflection.abs(), torch.ones(2, 60).double())


def test_max_min_sinr_as_a_score_comes_near_solve():
    channels = irs.PaperScenario(users=4, elements=100, antennas=8, blockage_db=30).draw(2)

    def score(x):
        return 10 * irs.precode(channels.effective(x), power=1, noise_power=channels.noise_power).sinr.amin(-1).log10()

    assert (quickly(score, (2, 100), levels=4).value > irs.solve(channels, levels=4, power=1).min_sinr_db - 0.3).all()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("levels", [4, None])
def test_scale_and_offset_change_nothing_that_matters(dtype, levels):
    score = secrecy(links(48, 3, 40, dtype=dtype))
    changed = [score, lambda x: 1e-12 * score(x), lambda x: 1e-28 * score(x), lambda x: 1e20 * (score(x) - 100)]
    plain, *others = (score(quickly(one, (48, 40), levels=levels).reflection).mean() for one in changed)
    assert all(abs(other - plain) < 0.05 for other in others)


@pytest.mark.parametrize("levels", [3, None])
def test_the_answer_is_never_worse_than_the_start(levels):
    """Nothing leads to the one good setting."""
    secret = torch.arange(30) % 3
    good = irs.Polygon(3).vertices[secret]
    best = quickly(
        lambda x: x.real.mean(-1) + 9 * ((x - good).abs().amax(-1) < 1e-3),
        30,
        levels=levels,
        start=secret if levels else good,
    )
    assert best.value > 8


def test_a_seed_gives_one_answer_whatever_the_rest_of_the_batch():
    paths = links(3, 8, 50)
    together, other = (quickly(weakest(paths), (3, 50), levels=4, seed=seed).indices for seed in (0, 1))
    assert quickly(weakest(paths[2]), 50, levels=4).indices.equal(together[2]) and not other.equal(together)


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.no_grad, torch.inference_mode])
def test_it_leaves_no_trace(mode):
    network, paths = torch.nn.Linear(1, 20).double(), links(3, 20).requires_grad_()
    expected = quickly(secrecy(paths * network(torch.ones(1).double())), 20, levels=4)
    state = torch.get_rng_state()
    with mode():
        made_inside, states = paths * network(torch.ones(1).double()), irs.Polygon(4).vertices
        best = quickly(secrecy(made_inside), 20, levels=4, start=torch.zeros(20, dtype=torch.long))
        quickly(secrecy(made_inside), 20, states=states, stuck=torch.full((20,), -1), groups=torch.arange(20))
    assert abs(best.value - expected.value) < 0.3 and not best.value.requires_grad
    assert paths.grad is None and network.weight.grad is None and torch.get_rng_state().equal(state)
    if made_inside.requires_grad:
        secrecy(made_inside)(best.reflection).backward()
        assert network.weight.grad.any()


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
def test_x_takes_the_precision_of_the_score(dtype):
    paths = links(20, dtype=dtype)
    for score in (lambda x: (x @ paths).abs(), lambda x: (x * paths).sum(-1).abs()):
        assert quickly(score, 20, states=table(2)).reflection.dtype == dtype


def test_trials_are_split_to_fit(monkeypatch):
    plain, lengths = secrecy(links(2, 50, 30)), []

    def score(x):
        lengths.append(len(x))
        if len(x) > room:
            raise torch.OutOfMemoryError
        return plain(x)

    room = 99
    whole = quickly(score, (2, 30), levels=4)
    room = 7
    assert quickly(score, (2, 30), levels=4).indices.equal(whole.indices)
    monkeypatch.setattr(probing, "BYTES_AT_ONCE", 200_000)  # one trial's product has 48 kB
    lengths.clear()
    assert quickly(score, (2, 30), levels=4).indices.equal(whole.indices) and 1 < max(lengths) <= 4


@pytest.mark.parametrize("levels", [3, None])
def test_the_starts_of_a_large_problem_take_turns(levels, monkeypatch, capsys):
    score = weakest(links(2, 1, 30))
    together = quickly(score, (2, 30), levels=levels).value
    monkeypatch.setattr(relaxation, "BYTES_AT_ONCE", 1)
    torch.testing.assert_close(quickly(score, (2, 30), levels=levels, progress=True).value, together, rtol=1e-3, atol=0)
    assert "880/880" in capsys.readouterr().err


def test_a_score_that_is_nan_inside_the_hull():
    plain = secrecy(links(4, 3, 12))

    def score(x):
        return plain(x) + (x.abs().amin(-1) - 0.999).sqrt()

    expected = enumerated(score, np.array([1, -1 + 0j]), np.arange(12))
    assert (quickly(score, (4, 12), levels=2).value > expected - 0.3).all()


@pytest.mark.parametrize("levels", [2, 3, None])
def test_a_problem_that_is_never_finite_harms_no_other(levels):
    paths = links(3, 3, 30)
    expected = quickly(secrecy(paths), (3, 30), levels=levels)
    paths[1, 0, 0] = torch.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 1. See Maximum.status"):
        best = quickly(secrecy(paths), (3, 30), levels=levels)
    assert best.status.tolist() == [irs.Status.OK, irs.Status.NOT_FINITE, irs.Status.OK]
    assert best.reflection[::2].equal(expected.reflection[::2]) and best.reflection.isfinite().all()


def test_a_flat_problem_among_others_is_pointed_to():
    score = weakest(links(2, 3, 30))
    with pytest.warns(RuntimeWarning, match="1 of 2 problems, first at 1, score is constant"):
        quickly(lambda x: (score(x) - torch.tensor([0, 99])).relu(), (2, 30), levels=2)


@pytest.mark.parametrize("cascaded", [False, True])
def test_the_effective_channel_of_many_trials(cascaded):
    channels, x = reference.draw(), links(5, 2, 12)
    found = (channels.cascaded() if cascaded else channels).effective(x)
    np.testing.assert_allclose(found, reference.effective(channels, x))


def test_empty_fixed_and_single_problems():
    assert quickly(secrecy(links(0, 3, 9)), (0, 9), levels=2).indices.shape == (0, 9)
    assert quickly(secrecy(links(3, 40)), 40, levels=4, stuck=[2] * 40).indices.tolist() == [2] * 40
    assert quickly(lambda x: x.imag.squeeze(), 1, levels=4).indices.tolist() == [1]
    assert quickly(lambda x: x.imag[..., 0], (2, 1, 1), levels=None).value.tolist() == [[pytest.approx(1)]] * 2


def test_progress(capsys):
    quickly(secrecy(links(3, 30)), 30, levels=2)
    assert not capsys.readouterr().err
    quickly(secrecy(links(3, 30)), 30, levels=2, progress=True)
    assert "140/140" in capsys.readouterr().err


PATHS = links(3, 20)


def test_vmap_lifts_a_score_for_one_setting():
    def of_one(x):
        return irs.precode((PATHS @ x)[None], power=1, noise_power=1).rate.sum()

    with pytest.raises(ValueError, match=r"torch.vmap\(score\)"):
        irs.maximize(of_one, 20, levels=2)
    expected = enumerated(lambda x: (x @ PATHS.T).abs().square().sum(-1), np.array([1, -1 + 0j]), np.arange(20) // 4)
    best = quickly(torch.vmap(of_one), 20, levels=2, groups=np.arange(20) // 4)
    assert best.value == pytest.approx((1 + expected).log2().item())


@pytest.mark.parametrize(
    ("score", "message"),
    [
        (lambda x: (x * PATHS).sum().abs(), r"that is \[7, 3\], got \[\].*torch.vmap"),
        (lambda x: (x * PATHS).sum(-1).abs().T, r"got \[3, 7\]"),
        (lambda x: (x * PATHS).sum(-1), "must be real"),
        (lambda x: torch.zeros(x.shape[:-1]), "constant"),
        (lambda x: 0 * x.real.sum(-1), "constant"),
        (lambda x: torch.ones(x.shape[:-1], requires_grad=True), "constant"),
        (lambda x: torch.tensor(np.abs(x.numpy().sum(-1))), "no gradient.*NumPy"),
        (lambda x: np.abs(x.detach().numpy().sum(-1)), "must return a tensor.*NumPy"),
        (lambda x: torch.tensor(np.abs(x.detach().numpy().sum(-1))), "no gradient.*NumPy"),
        (lambda x: (x.real.sign() * PATHS).sum(-1).abs(), "no gradient.*rounding"),
        (lambda x: (x * PATHS).sum(-1).abs() / x.norm(), "mixes the trials"),
        (lambda x: (x * PATHS).sum(-1).abs().cumsum(0), "mixes the trials"),
        (lambda x: (x * PATHS).sum(-1).abs().softmax(-1), "mixes the problems"),
        (3, "must be a function"),
    ],
)
def test_mistakes_in_a_score_show_their_cure(score, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quickly(score, (3, 20), levels=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": 2.5}, "shape, which is N or"),
        ({"shape": ()}, "shape, which is N or"),
        ({"states": [1, -1]}, "not both"),
        ({"levels": 1}, "levels must be from 2"),
        ({"effort": "most"}, "effort must be one of"),
        ({"dtype": torch.float32}, "dtype must be"),
        ({"start": [0] * 19}, r"start must have shape \[\.\.\., N=20\]"),
        ({"stuck": np.zeros((2, 20), int)}, r"stuck has the batch shape \[2\]"),
        ({"stuck": [0, 1] * 10, "groups": [0] * 20}, "two indices"),
        ({"stuck": [0] * 20, "levels": None}, "only for discrete levels"),
    ],
)
def test_a_malformed_call_names_the_argument(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        irs.maximize(**{"score": weakest(PATHS), "shape": (3, 20), "levels": 2} | options)


@pytest.mark.parametrize(
    ("states", "message"),
    [({"a": [1, -1], "b": [1, 0, -1]}, "one length K"), ({}, "keywords as its keys"), (np.ones((5, 2)), "N=20")],
)
def test_bad_states(states, message):
    with pytest.raises(ValueError, match=message):
        irs.maximize(weakest(PATHS), 20, states=states)


@pytest.mark.parametrize("kind", [irs.MaxMinSinr, irs.WeightedSumRate])
@pytest.mark.parametrize(("users", "antennas"), [(2, 4), (3, 3), (4, 2)])
def test_precode_gives_the_precoder_of_solve(kind, users, antennas):
    channel, objective = 1e-6 * links(6, users, antennas), kind(np.linspace(1, 2, users))
    power, noise = np.geomspace(0.1, 1e6, 6), 1e-12 * np.linspace(1, 2, users)
    found = irs.precode(channel, power=power, noise_power=noise, objective=objective)
    np.testing.assert_allclose(found.precoder.abs().square().sum((1, 2)), power)
    np.testing.assert_allclose(
        found.rate, np.log2(1 + reference.sinr(channel.numpy(), found.precoder, noise)), atol=1e-9
    )
    channels = irs.Channels(channel, np.zeros((1, antennas)), np.zeros((users, 1)), noise_power=noise)
    compiled = irs.solve(channels, levels=2, power=power, objective=objective)
    torch.testing.assert_close(objective.value(found.sinr), objective.value(compiled.sinr), rtol=1e-4, atol=0)

    channel[0, 0, 0] = torch.nan
    spoiled = irs.precode(channel.cfloat(), power=power, noise_power=noise, objective=objective)
    assert spoiled.sinr[0].isnan().all() and spoiled.precoder.dtype == torch.complex64
    torch.testing.assert_close(spoiled.rate[1:], found.rate[1:].float(), atol=1e-3, rtol=0)


def test_precode_gradcheck():
    given = [links(3, 4), torch.tensor(2.0).double(), torch.tensor([0.5, 1, 2]).double()]
    assert torch.autograd.gradcheck(
        lambda channel, power, noise: tuple(irs.precode(channel, power=power, noise_power=noise)),
        [one.requires_grad_() for one in given],
        atol=1e-4,
        eps=1e-4,
    )
