"""`soft_round`, against its formula in NumPy."""

import numpy as np
import pytest
import torch
from reference import gaussian
from scipy.special import softmax

import irs_torch as irs

RNG = np.random.default_rng(0)
X = gaussian(RNG, 4, 4)
TABLE = gaussian(RNG, 4, 4, 4) / 2
SURFACES = {  # the options, and the states that they mean
    "one bit": ({"levels": 2}, np.array([1, -1])),
    "levels": ({"levels": 3}, np.exp(2j * np.pi * np.arange(3) / 3)),
    "continuous": ({"levels": None}, np.exp(2j * np.pi * np.arange(20000) / 20000)),
    "states": ({"states": TABLE[0, 0]}, TABLE[0, 0]),
    "for each element": ({"states": TABLE[0]}, TABLE[0]),
    "for each sample too": ({"states": TABLE}, TABLE),
}
EACH_SURFACE = pytest.mark.parametrize(("options", "states"), SURFACES.values(), ids=SURFACES)


@EACH_SURFACE
def test_it_is_the_mean_under_a_softmax(options, states):
    temperature = np.array([0.1, 0.5, 1, 3])[:, None]
    weights = softmax(-(abs(X[..., None] - states) ** 2) / temperature[..., None], -1)
    np.testing.assert_allclose(irs.soft_round(X, **options, temperature=temperature), (weights * states).sum(-1))


@EACH_SURFACE
def test_hard_has_the_nearest_state_and_the_soft_gradient(options, states):
    x = torch.tensor(X, requires_grad=True)
    hard, soft = (irs.soft_round(x, **options, temperature=0.5, hard=flag) for flag in (True, False))
    table = np.broadcast_to(states, (4, 4, states.shape[-1]))
    nearest = np.take_along_axis(table, abs(X[..., None] - table).argmin(-1)[..., None], -1)[..., 0]
    np.testing.assert_allclose(hard.detach(), nearest, atol=2e-4)
    np.testing.assert_allclose(irs.soft_round(X, **options, temperature=1e-9), nearest, atol=2e-4)
    torch.testing.assert_close(*(torch.autograd.grad(one, x, torch.tensor(X.T)) for one in (hard, soft)))


def test_the_gradient_is_that_of_differences():
    inputs = [torch.tensor(part, requires_grad=True) for part in (X[0], TABLE[0], np.array(0.7))]
    assert torch.autograd.gradcheck(lambda x, states, heat: irs.soft_round(x, states=states, temperature=heat), inputs)


@pytest.mark.parametrize("levels", [4, None])
def test_zero_and_large_points_are_fine_and_nan_stays_by_itself(levels):
    x = torch.tensor([0, 1e10j, torch.nan], requires_grad=True)
    found = irs.soft_round(x, levels=levels, temperature=0.1)
    torch.testing.assert_close(found[:2], torch.tensor([0, 1j]))
    assert torch.autograd.grad(found[:2].real.sum(), x)[0][:2].isfinite().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 4, "temperature": 0}, "above 0.*hard=True"),
        ({"levels": 4, "temperature": np.nan}, "above 0"),
        ({"levels": 4, "temperature": [1, 2, 3]}, "temperature"),
        ({"temperature": 1}, "give levels"),
        ({"levels": 4, "states": [1, -1], "temperature": 1}, "not both"),
        ({"states": TABLE[0, :3], "temperature": 1}, "N=4"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        irs.soft_round(X, **options)
