"""The gradients of a scenario's draws, against differences with the fading held."""

import math

import pytest
import torch
from geometry import CARRIER, isotropic, scenario

import irs_torch as irs

pytestmark = pytest.mark.filterwarnings("error")
# Each number, and a step that is small for it.
NUMBERS = {
    "station": ([9.0, 1.0, 3.0], 1e-4),
    "surface": ([0.0, 0.5, 1.0], 1e-4),
    "users": ([[4.0, -2.0, 0.0], [3.0, 2.0, 0.5]], 1e-4),
    "user_radius": (0.5, 1e-4),
    "turns": ([0.2, -0.1, 0.3], 1e-3),
    "offsets": ([[0.0, 0.0, 0.0], [0.0, 0.5, 0.0]], 1e-3),
    "spacing": (0.5, 1e-3),
    "loss_db": ([30.0, 22.0], 1e-2),
    "rician_factor": (2.0, 1e-2),
    "delay_spread": (2e-8, 1e-10),
    "blockage_db": (3.0, 1e-2),
    "carrier": (CARRIER, 1e5),
    "frequencies": ([-1e7, 2e7], 1e4),
    "noise_dbm": (-40.0, 1e-2),
    "power_dbm": (30.0, 1e-2),
}


def score(numbers, element, scattering):
    """A random mixture of all that it draws."""
    link = irs.Link(numbers["loss_db"], numbers["rician_factor"], delay_spread=numbers["delay_spread"], **scattering)
    board = irs.AntennaArray.planar(2, 2, spacing=numbers["spacing"]).turned(*numbers["turns"])
    made = scenario(
        stations=[irs.Site(numbers["station"], irs.AntennaArray(numbers["offsets"]))],
        surfaces=[irs.Site(numbers["surface"], board, element=element)],
        **dict.fromkeys(["direct", "bs_irs", "irs_user"], link),
        **{
            name: numbers[name] for name in ("users", "user_radius", "blockage_db", "carrier", "noise_dbm", "power_dbm")
        },
    )
    drawn = made.draw(2, fades=2, frequencies=numbers["frequencies"])
    entries = torch.cat([part.flatten() for part in (drawn.direct, drawn.bs_irs, drawn.irs_user)]).cdouble()
    weights = torch.randn(len(entries), dtype=torch.cdouble, generator=torch.Generator().manual_seed(0))
    return (entries @ weights).real * (made.power / drawn.noise_power[0]).sqrt()


@pytest.mark.parametrize(
    ("element", "scattering"), [(None, {}), ("aperture", {"correlated": True}), ("aperture", {"paths": 3})], ids=str
)
def test_every_number_has_its_gradient(element, scattering):
    numbers = {name: torch.tensor(value, dtype=torch.double) for name, (value, _) in NUMBERS.items()}
    gradients = torch.func.grad(score)(numbers, element, scattering)
    generator = torch.Generator().manual_seed(1)
    for name, (_, size) in NUMBERS.items():
        step = size * torch.randn(numbers[name].shape, dtype=torch.double, generator=generator).sign()
        up, down = (score(numbers | {name: numbers[name] + way}, element, scattering) for way in (step, -step))
        assert (gradients[name] * step).sum().item() == pytest.approx((up - down).item() / 2, rel=0.01), name


@pytest.mark.parametrize("spacing", [0.5, 0.1])
def test_a_turn_changes_no_correlation(spacing):
    """Such a board's correlation has equal eigenvalues, and at a tenth of a wavelength many that are 0."""
    yaw = torch.tensor(0.3, requires_grad=True)
    board = irs.AntennaArray.planar(8, 8, spacing=spacing).turned(yaw=yaw)
    drawn = scenario(surfaces=[isotropic((9, 0, 0), board)], irs_user=irs.Link((0, 0), correlated=True)).draw(2)
    drawn.irs_user.real.sum().backward()
    assert abs(yaw.grad) < 1e-4


def test_a_user_behind_an_aperture_sends_back_no_gradient_and_no_nan():
    users = torch.tensor([[25.0, 0, 0], [20, 0, 0], [15, 0, 0]], requires_grad=True)
    surface = irs.Site((20, 4, 0), element="aperture")
    scenario(surfaces=[surface], users=users, irs_user=irs.Link((30, 22), 3)).draw(2).irs_user.real.sum().backward()
    assert users.grad[0, :2].all() and not users.grad[1:].any()


@pytest.mark.parametrize("levels", [2, None])
def test_through_the_solver_a_position_has_the_slope_over_a_metre(levels):
    """A ripple at each wavelength would be a hundred times as steep."""
    link = irs.Link((30, 22), 3)

    def reached(y):
        surface = irs.Site((20, y, 0), {"rows": 6, "columns": 6, "yaw": -math.pi / 2}, element="aperture")
        channels = scenario(surfaces=[surface], direct=None, bs_irs=link, irs_user=link).draw(32)
        return irs.SolverLayer(levels)(channels, power=1.0).min_sinr_db.mean()

    slope = torch.func.grad(reached)(torch.tensor(15.0))
    assert slope.item() == pytest.approx((reached(15.5) - reached(14.5)).item(), rel=0.15)


@pytest.mark.parametrize("first_mode", [torch.no_grad, torch.inference_mode])
def test_earlier_draws_take_no_gradient_from_later_ones(first_mode):
    spread = torch.tensor(1e-8, requires_grad=True)
    height = torch.tensor(3.0, requires_grad=True)
    link = irs.Link((30, 22), 1, True, delay_spread=spread)
    made = scenario(stations=[irs.Site((0, 0, height), {"columns": 2, "spacing": 0.3})], bs_irs=link)
    with first_mode():
        assert not made.draw(1).bs_irs.requires_grad
    slopes = [torch.autograd.grad(made.draw(1).bs_irs.real.sum(), height)[0] for _ in range(2)]
    assert slopes[0] == slopes[1] != 0
    assert torch.autograd.grad(made.draw(1, frequencies=[0, 1e7]).bs_irs.real.sum(), spread)[0] != 0


def test_a_scenario_that_was_first_drawn_under_a_transform_draws_as_ever():
    made, fresh = (scenario(bs_irs=irs.Link((30, 22), 1, True)) for _ in range(2))
    for _ in range(2):
        slope = torch.func.grad(lambda scale: (scale * made.draw(1).bs_irs).real.sum())(torch.tensor(1.0))
        assert slope == fresh.draw(1).bs_irs.real.sum()
    assert (made.draw(1).bs_irs.numpy() == fresh.draw(1).bs_irs.numpy()).all()
