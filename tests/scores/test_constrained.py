"""`maximize` with variables and margins, against enumeration, closed forms, cvxpy and `solve`."""

import functools
import pickle
import warnings

import cvxpy
import numpy as np
import pytest
import torch
from reference import all_indices, gaussian, looked_up, table

import irs_torch as irs
from examples import sensing
from irs_torch._scores import relaxation
from irs_torch._scores.constrained import stages

pytestmark = pytest.mark.filterwarnings("error")
quickly = functools.partial(irs.maximize, effort="fast")
OK, INFEASIBLE, NOT_FINITE = irs.Status.OK, irs.Status.INFEASIBLE, irs.Status.NOT_FINITE


def links(*shape, seed=0, dtype=torch.complex128):
    return torch.tensor(gaussian(np.random.default_rng(seed), *shape), dtype=dtype)


def heard(paths, x):
    """The power at each listener, for paths [..., listeners, N]."""
    return (1 + (paths * x[..., None, :]).sum(-1)).abs().square()


def quiet_others(paths, most=1.0):
    def score(x):
        power = heard(paths, x)
        return power[..., 0], most - power[..., 1:]

    return score


def served_others(paths, least=10.0):
    def score(x):
        power = heard(paths, x)
        return power[..., 0].log(), power[..., 1:] - least

    return score


def least_power(paths):
    """Its optimum is 4 over the largest gain."""
    return lambda x, amplitude: (-amplitude.square(), amplitude.square()[..., None] * heard(paths, x) - 4)


def every_output(score, states, groups):
    return score(torch.tensor(looked_up(states, all_indices(np.shape(states)[-1], groups)[:, None])))


def enumerated(score, states, groups):
    """The best feasible value of each problem, or -inf."""
    value, margins = every_output(score, states, groups)
    return value.where((margins >= 0).all(-1), -torch.inf).amax(0)


def vertices(levels):
    return np.exp(2j * np.pi * np.arange(levels) / levels)


@pytest.fixture
def without_enumeration(monkeypatch):
    for name, effort in stages.EFFORTS.items():
        monkeypatch.setitem(stages.EFFORTS, name, effort._replace(search=effort.search._replace(enumerated=0)))


@pytest.mark.parametrize(
    ("kind", "surface", "elements"),
    [
        (quiet_others, {"levels": 2}, 12),
        (served_others, {"levels": 4}, 6),
        (functools.partial(served_others, least=5.0), {"states": table(40, 7, 3)}, 7),
    ],
    ids=["upper bounds", "lower bounds", "a table an element"],
)
@pytest.mark.slow
def test_the_search_matches_enumeration(without_enumeration, kind, surface, elements):
    score = kind(links(40, 3, elements))
    optimum = enumerated(
        score, surface["states"] if "states" in surface else vertices(surface["levels"]), np.arange(elements)
    )
    with warnings.catch_warnings(action="ignore"):  # some draws have no feasible setting
        best = irs.maximize(score, (40, elements), **surface)
    has_answer = optimum.isfinite()
    assert has_answer.sum() >= 25 and (best.status[~has_answer] == INFEASIBLE).all()
    matches = (best.status == OK) & (best.value > optimum - 1e-9)
    assert matches[has_answer].double().mean() >= 0.9


def test_a_tiny_problem_is_enumerated_and_a_miss_is_the_nearest():
    most = torch.tensor([2.0, -0.5, 2.0])[:, None]
    score = quiet_others(links(3, 2, 9), most)
    with pytest.warns(RuntimeWarning, match="1 of 3 .* INFEASIBLE at 1. See Maximum.status") as caught:
        best = quickly(score, (3, 9), levels=2)
    assert len(caught) == 1 and best.status.tolist() == [OK, INFEASIBLE, OK] and best.variables == {}
    torch.testing.assert_close(best.value[::2], enumerated(score, vertices(2), np.arange(9))[::2])
    torch.testing.assert_close(best.margins[1], every_output(score, vertices(2), np.arange(9))[1][:, 1].amax(0))


def test_a_margin_of_exactly_zero_is_met():
    """Exactly 30 of the 40 elements take the state 1, and the best are those of the largest weights."""
    weights = links(40).real

    def score(x):
        surplus = x.real.sum(-1) - 20
        return (weights * x.real).sum(-1), torch.stack([surplus, -surplus], -1)

    best = irs.maximize(score, 40, levels=2)
    assert best.status == OK and (best.indices == 1).equal(weights <= weights.sort().values[9])


def semidefinite_optimum(channel, target, floor):
    """The most power on the target, from a covariance for each user. The relaxation is tight."""
    covariances = [cvxpy.Variable((channel.shape[1],) * 2, hermitian=True) for _ in channel]
    total = sum(covariances)
    limits = [cvxpy.real(cvxpy.trace(total)) <= 1, *(one >> 0 for one in covariances)]
    for row, own in zip(channel, covariances, strict=True):
        signal = cvxpy.real(row @ own @ row.conj())
        limits.append(signal >= floor * (cvxpy.real(row @ total @ row.conj()) - signal + 1))
    return cvxpy.Problem(cvxpy.Maximize(cvxpy.real(target @ total @ target.conj())), limits).solve(
        solver="SCS", eps=1e-7
    )


@pytest.mark.slow
def test_with_stuck_phases_sensing_equals_the_semidefinite_program():
    score, shape, variables = sensing.problem(elements=256, draws=2)
    stuck = torch.arange(256) ** 2 % 3
    best = irs.maximize(score, shape, levels=4, variables=variables, stuck=stuck)
    users, target = (one.effective(irs.Polygon(4).vertices[stuck]).cdouble().numpy() for one in sensing.links(256, 2))
    floors = 10 ** (sensing.FLOORS_DB.numpy() / 10)
    optimum = [[semidefinite_optimum(users[at], target[at, 0], floor) for at in range(2)] for floor in floors]
    assert (best.status == OK).all() and (best.margins[-1].amin(-1) < 0.01).all()
    np.testing.assert_allclose(best.value, 10 * np.log10(optimum), atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("users", "antennas", "snr_db"), [(3, 4, -10), (4, 4, 60), (4, 2, 15)])
def test_the_worst_user_as_a_floor_comes_near_solve(users, antennas, snr_db):
    losses = {"direct_loss_db": 10, "bs_irs_loss_db": 0, "irs_user_loss_db": 20, "noise_dbm": 30 - snr_db}
    channels = irs.RayleighScenario(users=users, elements=24, antennas=antennas, **losses).draw(4)

    def score(x, mix, floor):
        channel = channels.effective(x)
        precoder = irs.zero_forcing(channel, mix, power=1.0, noise_power=channels.noise_power[None, :1])
        sinr = irs.sinr(channel, precoder, noise_power=channels.noise_power[None, :1])
        return floor, 10 * sinr.log10() - floor[..., None]

    mix = torch.eye(users, dtype=torch.cfloat).expand(4, -1, -1)
    best = irs.maximize(score, (4, 24), levels=4, variables={"mix": mix, "floor": 0})
    assert (best.status == OK).all()
    assert (irs.solve(channels, levels=4, power=1.0).min_sinr_db - best.value).mean() < 0.1


@pytest.mark.parametrize(
    "surface",
    [
        {"levels": 3, "groups": np.arange(12) // 2},
        {"states": table(12, 2)},
        {"levels": 2, "stuck": [1] * 4 + [-1] * 8},
        {"levels": 64, "groups": np.arange(12) // 6},
    ],
    ids=["groups", "a table", "stuck", "64 levels"],
)
def test_variables_go_with_every_surface(surface):
    paths = links(3, 1, 12)
    best = quickly(least_power(paths), (3, 12), variables={"amplitude": 1.0}, **surface)
    states = surface["states"] if "states" in surface else vertices(surface["levels"])
    gains = every_output(lambda x: heard(paths, x)[..., 0], states, surface.get("groups", np.arange(12)))
    if "stuck" in surface:
        gains = gains[(all_indices(2, np.arange(12))[:, :4] == 1).all(-1)]
    assert (best.status == OK).all()
    torch.testing.assert_close(-best.value, 4 / gains.amax(0), rtol=5e-3, atol=0)


def test_continuous_phases_with_a_variable_and_without():
    paths = links(3, 1, 12)
    best = quickly(least_power(paths), (3, 12), levels=None, variables={"amplitude": 1.0})
    torch.testing.assert_close(-best.value, 4 / (1 + paths.abs().sum((1, 2))) ** 2, rtol=1e-3, atol=0)
    # On a circle, the real part that is left where the imaginary part must be 0.6.
    best = quickly(lambda x: (x.real.sum(-1), x.imag - 0.6), 5, levels=None)
    assert best.indices is None and best.status == OK and best.value == pytest.approx(5 * 0.8, abs=1e-3)


def test_a_dictionary_of_tables_with_a_split_of_the_power():
    paths = links(2, 6)
    states = {"transmitted": [1, -1, 0, 0], "reflected": [0, 0, 1, -1]}

    def gains(transmitted, reflected):
        return (transmitted @ paths[0]).abs().square(), (reflected @ paths[1]).abs().square()

    def score(split, **tables):
        behind, before = gains(**tables)
        return torch.minimum(split.sigmoid() * behind, (1 - split.sigmoid()) * before)

    best = quickly(score, 6, states=states, variables={"split": 0.0})
    indices = all_indices(4, np.arange(6))
    behind, before = gains(*(torch.tensor(np.array(one, complex)[indices]) for one in states.values()))
    assert best.value == pytest.approx((behind * before / (behind + before + 1e-30)).max().item(), rel=1e-3)
    assert best.margins.shape == (0,) and best.value == pytest.approx(score(**best.variables, **best.reflection).item())


@pytest.mark.parametrize("dtype", [torch.complex64, torch.complex128])
@pytest.mark.parametrize("scaled", [None, "value", "margin", "beam", "beam of zeros", "floor of zeros"])
def test_the_scales_do_not_matter(scaled, dtype):
    """One user under a limit on the power. The best beam is matched to the channel."""
    paths = links(4, 3, 8, dtype=dtype)
    scale = {name: 1e-9 if name in str(scaled) else 1 for name in ("value", "margin", "beam", "floor")}

    def channel(x):
        return 1 + (paths * x[..., None, :]).sum(-1)

    def score(x, beam, floor):
        beam = beam / scale["beam"]
        floor = floor / scale["floor"]
        gain = (channel(x) * beam).sum(-1).abs().square()
        return scale["value"] * floor, torch.stack(
            [gain - floor, scale["margin"] * (2 - beam.abs().square().sum(-1))], -1
        )

    size = 0 if "zeros" in str(scaled) else 1
    variables = {"beam": torch.full((4, 3), size * scale["beam"], dtype=dtype), "floor": 20 * size * scale["floor"]}
    best = quickly(score, (4, 8), levels=2, variables=variables)
    optimum = 2 * channel(torch.tensor(vertices(2)[all_indices(2, np.arange(8))[:, None]])).abs().square().sum(-1).amax(
        0
    )
    assert (best.status == OK).all() and best.variables["beam"].dtype == dtype
    torch.testing.assert_close(best.value.double() / scale["value"], optimum, rtol=0.01, atol=0)


def test_a_variable_may_leave_the_domain_of_the_score():
    """The best power is 1 - 1 / gain, and the root has no value below 0."""
    paths = links(3, 1, 8)

    def score(x, power):
        return torch.log(1 + power.sqrt().square() * heard(paths, x)[..., 0]) - power

    best = quickly(score, (3, 8), levels=2, variables={"power": 0.0})
    gain = every_output(lambda x: heard(paths, x)[..., 0], vertices(2), np.arange(8)).amax(0)
    torch.testing.assert_close(best.variables["power"], 1 - 1 / gain, atol=1e-4, rtol=0)


def test_thousands_of_variables_take_no_square_of_memory():
    """The best unit vector is the one along the weights. 6000^2 numbers would be 288 MB for one trial."""
    weights = links(3000)
    largest = []

    class Largest(torch.overrides.TorchFunctionMode):
        def __torch_function__(self, function, types, arguments=(), keywords=None):
            result = function(*arguments, **keywords or {})
            largest.append(result.numel() if isinstance(result, torch.Tensor) else 0)
            return result

    def score(x, beam):
        return x.real.mean(-1) + (beam @ weights).real, 1 - beam.abs().square().sum(-1, keepdim=True)

    with Largest():
        best = quickly(score, 4, levels=2, variables={"beam": torch.zeros_like(weights)})
    assert best.status == OK and best.value == pytest.approx(1 + weights.norm().item(), rel=1e-3)
    assert max(largest) <= 256 * 6000


def test_a_feasible_start_is_never_made_worse():
    """Nothing leads to the one good design, whose margin is exactly 0."""
    secret = torch.arange(30) % 3
    good = irs.Polygon(3).vertices[secret]

    def score(x, level):
        is_found = ((x - good).abs().amax(-1) < 1e-3) & (level == 0.3)
        return x.real.mean(-1) - level.square() + 9 * is_found, level[..., None] - 0.3

    best = quickly(score, 30, levels=3, start=secret, variables={"level": np.float64(0.3)})
    assert best.status == OK and best.indices.equal(secret) and best.variables["level"] == 0.3


@pytest.mark.parametrize("levels", [4, None])
def test_bad_problems_harm_no_other(levels):
    def solved(paths, highest):
        def score(x, amplitude):
            value, margins = least_power(paths)(x, amplitude)
            return value, torch.cat([margins, (highest - amplitude.square())[..., None]], -1)

        return quickly(score, (len(paths), 20), levels=levels, variables={"amplitude": 1.0})

    paths = links(4, 2, 20)
    expected = solved(paths, torch.ones(4))
    paths[2, 0, 0] = torch.nan
    with pytest.warns(RuntimeWarning, match="NOT_FINITE at 2; INFEASIBLE at 1") as caught:
        best = solved(paths, torch.tensor([1, 1e-3, 1, 1]))
    assert len(caught) == 1 and best.status.tolist() == [OK, INFEASIBLE, NOT_FINITE, OK]
    assert best.reflection[::3].equal(expected.reflection[::3]) and best.value[::3].equal(expected.value[::3])
    assert best.margins[1].isfinite().all() and best.variables["amplitude"].isfinite().all()


def test_a_constant_value_asks_only_for_feasibility():
    paths = links(3, 3, 40)
    best = quickly(lambda x: (torch.zeros(x.shape[:-1]), 1 - heard(paths, x)), (3, 40), levels=4)
    assert (best.status == OK).all() and (heard(paths, best.reflection) <= 1).all()


@pytest.mark.parametrize("mode", [torch.enable_grad, torch.inference_mode])
def test_it_leaves_no_trace(mode):
    paths = links(1, 8).requires_grad_()
    state = torch.get_rng_state()
    with mode():
        start = torch.ones((), requires_grad=mode is torch.enable_grad)
        best = quickly(least_power(paths * 1), 8, levels=2, variables={"amplitude": start})
    assert best.status == OK and not best.variables["amplitude"].requires_grad and not best.margins.requires_grad
    assert paths.grad is None and start.grad is None and start == 1 and torch.get_rng_state().equal(state)


def test_starts_take_turns_and_trials_are_split(monkeypatch, capsys):
    plain = least_power(links(2, 1, 8))

    def score(x, amplitude):
        if len(x) > 7:
            raise torch.OutOfMemoryError
        return plain(x, amplitude)

    together = quickly(plain, (2, 8), levels=2, variables={"amplitude": 1.0})
    monkeypatch.setattr(relaxation, "BYTES_AT_ONCE", 15_000)  # which makes two turns
    apart = quickly(score, (2, 8), levels=2, variables={"amplitude": 1.0}, progress=True)
    torch.testing.assert_close(apart.value, together.value, rtol=1e-3, atol=0)
    assert "498/498" in capsys.readouterr().err


def test_the_parts_of_an_answer():
    plain = quickly(lambda x: x.real.sum(-1), (2, 3), levels=2)
    assert len(plain) == 6 and plain.variables == {} and plain.margins.shape == (2, 0)
    score = least_power(links(2, 1, 1, 5))
    best = pickle.loads(
        pickle.dumps(quickly(score, (2, 3, 5), levels=2, variables={"amplitude": np.ones((2, 3), int)}))
    )
    value, margins = score(best.reflection, **best.variables)
    assert best.margins.shape == (2, 3, 1) and best.value.equal(value) and best.margins.equal(margins)
    empty = quickly(score, (0, 5), levels=2, variables={"amplitude": torch.ones(0, 4)})
    assert empty.variables["amplitude"].shape == (0, 4) and empty.status.shape == (0,)


PATHS = links(3, 2, 20)
BEAM = {"beam": torch.ones(3, 2)}


def gain(x, beam):
    return (beam * heard(PATHS, x)).sum(-1)


@pytest.mark.parametrize(
    ("score", "variables", "message"),
    [
        (lambda x, beam: (gain(x, beam), 1 - beam.sum(-1)), BEAM, r"\[7, 3, C\], got \[7, 3\].*margin\[\.\.\., None\]"),
        (lambda x, beam: (gain(x, beam), beam[0]), BEAM, r"\[7, 3, C\], got \[3, 2\]"),
        (lambda x, beam: (gain(x, beam), beam + 0j), BEAM, "margins must be real, but are complex"),
        (lambda x, beam: (gain(x, beam), beam > 0), BEAM, "as the margin a - b"),
        (lambda x, beam: (gain(x, beam), [beam, beam]), BEAM, "one tensor.*torch.stack"),
        (lambda x, beam: (gain(x, beam), beam, beam), BEAM, "got 3 parts.*torch.stack"),
        (lambda x, beam: (gain(x, beam), beam.detach()), BEAM, "margins cannot be differentiated"),
        (lambda x, beam: (gain(x, beam).detach(), beam), BEAM, "value cannot be differentiated"),
        (lambda x, beam: gain(x, 1), BEAM, "does not use the variable 'beam'"),
        (lambda x, beam: gain(x, beam.detach()), BEAM, "does not use the variable 'beam'"),
        (lambda x, beam: gain(x.detach(), beam), BEAM, "no gradient in x"),
        (lambda x, beam: gain(x, beam / beam.norm()), BEAM, "mixes the trials"),
        (lambda x, beam: (gain(x, beam), beam.cumsum(1)), BEAM, "mixes the problems"),
        (lambda x, beam: gain(x, beam), {"beam": torch.ones(3, 5)}, r"beam of shape \[1, 3, 5\]"),
        (lambda x: gain(x, 1), BEAM, r"unexpected keyword.*called as score\(x, beam=\.\.\.\)"),
        (gain, None, "missing 1 required.*needs a start in variables="),
        (gain, {"beam": torch.ones(2)}, r"batch shape \[3\].*beam.expand\(3, 2\)"),
        (gain, {"beam": torch.ones(3, 0)}, "no entries"),
        (gain, {"beam": torch.ones(3, 2, dtype=torch.bool)}, "real or complex"),
        (gain, {"beam": "ones"}, r"variables\['beam'\] must be an array"),
        (gain, [torch.ones(3, 2)], "must be a dictionary"),
    ],
)
def test_mistakes_show_their_cure(score, variables, message):
    with pytest.raises((TypeError, ValueError), match=message):
        quickly(score, (3, 20), levels=2, variables=variables)


def test_a_variable_may_not_have_the_name_of_a_table():
    with pytest.raises(ValueError, match=r"'beam' names both a variable and a table.*Rename"):
        quickly(gain, (3, 20), states={"x": [1, -1], "beam": [1, 0]}, variables=BEAM)
