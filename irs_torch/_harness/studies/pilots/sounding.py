"""What the base station hears of the users' pilots."""

import math

import torch
from torch import Tensor

from ...._model import Channels, check_one_antenna
from ...scenario import Scenario, derived_seed


class Sounding:
    """L pilots make L / U sub-frames, each under its own fixed random pattern x_t of the surface.

    In each, the users send orthogonal pilots of U symbols, which gives one look at every user's channel:
    H(x_t) plus noise of variance 1 / (U snr).

    Args:
        snr: A user's pilot power over the base station's noise power, linear.
    """

    def __init__(self, scenario: Scenario, pilots: int, snr: float, seed: int) -> None:
        sample = scenario.draw(1, seed=0)
        if not isinstance(sample, Channels):
            raise ValueError("the pilots study needs a scenario that draws Channels, not CascadedChannels")
        check_one_antenna(sample, "the pilots study")
        if pilots % sample.users:
            raise ValueError(f"a pilot length must be a multiple of the {sample.users} users, got {pilots}")
        turns = torch.rand(pilots // sample.users, sample.elements, generator=torch.Generator().manual_seed(seed))
        self.scenario, self.noise_amplitude = scenario, (sample.users * snr) ** -0.5
        self.patterns = torch.exp(2j * math.pi * turns)

    def draw(self, count: int, seed: int) -> tuple[Channels, Tensor]:
        """True channels, and the looks at them, [count, U, L / U, M]."""
        truth = self.scenario.draw(count, seed=seed).to(torch.complex64)
        assert isinstance(truth, Channels)
        by_surface = (truth.irs_user[..., None, :] * self.patterns).flatten(-3, -2) @ truth.bs_irs
        looks = truth.direct[..., None, :] + by_surface.unflatten(-2, (truth.users, -1))
        generator = torch.Generator().manual_seed(derived_seed(seed))
        return truth, looks + self.noise_amplitude * torch.randn(looks.shape, dtype=looks.dtype, generator=generator)
