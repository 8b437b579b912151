"""`maximize` on scores as people write them, against `solve` and Adam, and its status where there is no maximum."""

import functools

import pytest
import torch
from scales import by_adam_with_variables_held, excess_db, free_shares, maximized, multiplied_out, one_user

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")
quickly = functools.partial(irs.maximize, effort="fast")


@pytest.mark.parametrize(
    ("problem", "form"),
    [
        (one_user, "amplitude"),
        (one_user, "watts"),
        (one_user, "dB"),
        (multiplied_out, "dBm"),
        (multiplied_out, "entries"),
    ],
)
def test_the_least_power_is_found_from_a_start_of_any_size(problem, form):
    written = problem(form)
    best = maximized(written, effort="fast")
    assert (best.status == irs.Status.OK).all() and excess_db(written, best).abs().max() < 0.3


@pytest.mark.parametrize("effort", ["fast", "balanced"])
def test_free_shares_give_no_less_than_equal_ones(effort):
    written = free_shares()
    free = maximized(written, effort=effort).value
    held = irs.maximize(
        functools.partial(written.score, **written.variables), written.shape, levels=None, effort=effort
    )
    assert (free > 0.995 * held.value).all() and free.mean() > by_adam_with_variables_held(written).mean()


def test_a_score_without_a_maximum_is_unsettled():
    """Only the second problem pays for its power."""
    price = torch.tensor([0.0, 1.0])

    def score(x, amplitude):
        return torch.log(1 + amplitude.square() * x.sum(-1).abs().square()) - price * amplitude.square()

    with pytest.warns(RuntimeWarning, match="UNSETTLED at 0"):
        best = quickly(score, (2, 8), levels=2, variables={"amplitude": 1.0})
    assert best.status.tolist() == [irs.Status.UNSETTLED, irs.Status.OK]
    assert best.variables["amplitude"][1].square() == pytest.approx(1 - 1 / 64, rel=1e-3)
    assert best.value.equal(score(best.reflection, **best.variables))


@pytest.mark.parametrize("start", [0.0, 1.0, -40.0])
def test_a_variable_whose_best_value_is_zero_has_settled(start):
    def score(x, floor):
        return floor, (x.real.mean(-1) - 1 - floor)[..., None]

    best = quickly(score, 8, levels=2, variables={"floor": start})
    assert best.status == irs.Status.OK and best.value == pytest.approx(0, abs=1e-3)


def test_a_score_may_refuse_absurd_sizes():
    def score(x, length):
        assert (length.abs() < 1e3).all()
        return x.real.sum(-1) - (length - 3).square()

    best = quickly(score, 8, levels=2, variables={"length": 1.0})
    assert best.status == irs.Status.OK and best.variables["length"] == pytest.approx(3, abs=1e-2)
