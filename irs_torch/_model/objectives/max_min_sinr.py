"""The worst user's SINR."""

import math

import torch
from torch import Tensor

from ..._constants import LARGEST_NEWTON_STEP
from ..dual_uplink import DualUplink, normalise
from .objective import Objective, PowerControl, fixed_point


class Balancing(PowerControl):
    label = "min SINR", "dB"

    def reallocate(self, uplink: DualUplink) -> Tensor:
        return uplink.power * self.weights_like(uplink.sinr) / uplink.sinr

    def sensitivity(self, uplink: DualUplink) -> Tensor:
        return uplink.decouple(uplink.budget_slope)

    def allocate(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        return self.refine(gram, self.first_guess(gram, guess), 1e-5)  # the error is its square

    def first_guess(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        if guess is not None:
            return guess
        gain = gram.diagonal(0, -2, -1).real
        return normalise(self.weights_like(gain).detach() / gain.clamp(min=1e-100))

    def refine(self, gram: Tensor, power: Tensor, tolerance: Tensor | float) -> Tensor:
        return fixed_point(self.leap, gram, power, 60, tolerance)

    def residual(self, uplink: DualUplink) -> Tensor:
        """log(SINR / weight), which is the same for all users at the best q."""
        return (uplink.sinr / self.weights_like(uplink.sinr)).log()

    def newton_step(self, uplink: DualUplink, residual: Tensor) -> Tensor:
        spread = uplink.mse * uplink.captured
        balanced = (self.multipliers(uplink) * spread * residual).sum(-1, keepdim=True)
        step = uplink.power_change(spread * (balanced - residual))
        return step - (uplink.power * step).sum(-1, keepdim=True)

    def rate(self, sinr: Tensor) -> Tensor:
        return self.objective.value(sinr).log1p() / math.log(2)

    def rate_slope(self, uplink: DualUplink) -> Tensor:
        """A mean of SINR / (weight + SINR), in which the users agree once they are balanced."""
        importance = self.multipliers(uplink) * uplink.mse * uplink.captured
        return (importance * uplink.sinr / (self.weights_like(uplink.sinr) + uplink.sinr)).sum(-1)

    def tradeoff(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        return 1 / (uplink.mse * uplink.captured), torch.zeros_like(uplink.mse)

    def condition(self, uplink: DualUplink) -> Tensor:
        return -self.residual(uplink)

    def imbalance(self, uplink: DualUplink) -> Tensor:
        residual = self.residual(uplink)
        return residual.amax(-1) - residual.amin(-1)

    def saturation(self, uplink: DualUplink) -> Tensor:
        return self.rate_slope(uplink)

    def single_user_rate(self, like: Tensor) -> tuple[Tensor, Tensor]:
        return like.new_ones(1), self.weights_like(like)

    def leap(self, uplink: DualUplink) -> Tensor:
        """A damped step towards equal SINRs. `reallocate` alone cycles where interference dominates."""
        step = self.newton_step(uplink, self.residual(uplink))
        damping = (step.abs().amax(-1, keepdim=True) / LARGEST_NEWTON_STEP).clamp(min=1)
        return normalise(uplink.power * (step / damping).exp())


class MaxMinSinr(Objective):
    """The default objective: give the worst user the highest SINR.

    It maximises `min_u SINR_u / weights_u`. At the optimum the SINRs are in proportion to the weights.

    Args:
        weights: Positive and linear, [U] or [..., U]. By default all are 1.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=1.0, objective=irs.MaxMinSinr([1, 1, 2]))
        >>> (best.sinr[0] / best.sinr[0, 0]).round(decimals=2)
        tensor([1., 1., 2.])
    """

    name = "max_min_sinr"
    _control = Balancing

    def value(self, sinr: Tensor) -> Tensor:
        return (sinr / self._weights_like(sinr)).amin(-1)

    def loss(self, sinr: Tensor) -> Tensor:
        """The negative objective in dB, [...], of linear SINRs, [..., U]."""
        return -10 * self.value(sinr).log10()
