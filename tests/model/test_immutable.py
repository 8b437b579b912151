"""Scenarios, sites and budgets stay what they were made as."""

import copy
import pickle

import numpy as np
import pytest
import torch
from geometry import FRIIS, isotropic, scenario
from lightning.pytorch.core.saving import save_hparams_to_yaml
from reference import draw
from saved import STORED

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")
MAKERS = {
    "position": irs.Site,
    "users": lambda values: scenario(users=values[None]),
    "watts": irs.PerAntenna,
    "power": lambda values: irs.Amplifier(values, 0),
}
CASES = [
    *MAKERS.items(),
    ("watts", irs.Uplink),
    ("watts", irs.MeanPower),
    ("watts", lambda watts: irs.PerStation(watts, 1)),
]
EACH = pytest.mark.parametrize(("name", "make"), CASES)


@EACH
@pytest.mark.parametrize("kind", [np.array, torch.tensor])
def test_it_has_its_own_copy_and_changes_only_into_another(name, make, kind):
    values = kind(np.array([1.0, 2, 3]))
    made = make(values)
    values *= 2
    changed = made.replace(**{name: 3 * getattr(made, name)})
    for kept in (made, copy.deepcopy(made), pickle.loads(pickle.dumps(made))):
        assert getattr(kept, name).flatten().tolist() == [1, 2, 3]
    assert type(changed) is type(made) and getattr(changed, name).flatten().tolist() == [3, 6, 9]
    for attribute in (name, "misspelt"):
        with pytest.raises(AttributeError, match=rf"replace\({attribute}=...\)"):
            setattr(made, attribute, values)
    with pytest.raises(AttributeError):
        delattr(made, name)
    with pytest.raises(TypeError, match="misspelt"):
        made.replace(misspelt=1)


@EACH
def test_a_gradient_at_a_point_that_was_left_is_refused(name, make):
    values = torch.tensor([1.0, 2, 3], dtype=torch.double, requires_grad=True)
    made = make(values)
    getattr(made, name).sum().backward()
    assert values.grad.tolist() == [1, 1, 1]
    torch.optim.SGD([values], 0.1).step()
    with pytest.raises(RuntimeError, match="anew in each step"):
        getattr(made, name).sum().backward()


def test_a_budget_is_the_same_after_a_solve():
    budget = irs.PerStation(1.0, 2, [0, 1, 1])
    irs.solve(draw(3, 6, 4), levels=2, power=budget, method="random")
    assert repr(budget.replace(cells=None)) == "PerStation(watts=[1.0], antennas=2, cells=None)"


def test_the_lists_of_a_scenario_cannot_change():
    sites = [isotropic((20, 4, 0))]
    made = scenario(surfaces=sites)
    sites.clear()
    assert len(made.surfaces) == 1
    for parts in (made.stations, made.surfaces, made.direct, made.bs_irs, made.bs_irs[0], made.irs_user):
        with pytest.raises(TypeError):
            parts[0] = None


def test_a_site_has_its_own_array():
    offsets = np.eye(3)
    array = irs.AntennaArray(offsets)
    site = irs.Site((0, 0, 0), array)
    offsets *= 2
    array.offsets = None
    assert site.array.offsets.tolist() == np.eye(3).tolist()


@pytest.mark.parametrize(
    "reach",
    [
        lambda made: made.users,
        lambda made: made.surfaces[0].position,
        lambda made: made.stations[0].array.offsets,
        lambda made: made.direct[0].rician_factor[None],
    ],
)
def test_a_change_in_place_is_not_ignored(reach):
    made = scenario(direct=irs.Link((30, 22), torch.tensor(1.0)))
    reach(made).numpy()[0] += 1
    with pytest.raises(ValueError, match=r"changed in place.*replace"):
        made.draw(1)


def test_a_draw_may_be_changed():
    made = scenario(direct=FRIIS, bs_irs=FRIIS, blockage_db=3)
    first = copy.deepcopy(made.draw(1))
    made.draw(1).bs_irs.zero_()
    assert made.draw(1).bs_irs.equal(first.bs_irs) and made.draw(1).direct.equal(first.direct)


def test_a_changed_scenario_draws_as_a_new_one():
    kept = {"user_radius": 1, "irs_user": {"loss_db": [30, 22], "rician_factor": 2}}
    changes = {"surfaces": [isotropic((9, 9, 0)), isotropic((5, 9, 0))], "users": [(1, 1, 0)] * 3}
    first = scenario(**kept)
    first.draw(2)
    torch.testing.assert_close(
        vars(first.replace(**changes).draw(2)), vars(scenario(**kept, **changes).draw(2)), atol=0, rtol=0
    )


@pytest.mark.filterwarnings("ignore:Skipping")
def test_lightning_takes_them_as_hyperparameters(tmp_path):
    save_hparams_to_yaml(tmp_path / "hparams.yaml", {"scenario": scenario(), "power": irs.PerAntenna(1.0)})
    assert "scenario" in (tmp_path / "hparams.yaml").read_text()


def test_a_scenario_and_an_active_answer_that_release_6fd81fd_pickled():
    """The station is behind its surface. The path loss was that between the sites' positions, centimetres away."""
    stored = torch.load(STORED / "scenario-6fd81fd.pt", weights_only=False)
    assert stored["scenario"].surfaces[0].element == "isotropic"
    torch.testing.assert_close(vars(stored["scenario"].draw(2)), vars(stored["channels"]), atol=0, rtol=5e-3)
    assert stored["solution"].amplifier == irs.Amplifier(0.1, 1e-12, 10.0)
    torch.testing.assert_close(stored["solution"].sinr_on(stored["channels"]), stored["solution"].sinr)
