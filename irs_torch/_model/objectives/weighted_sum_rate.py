"""The weighted sum rate."""

import math

import torch
from torch import Tensor

from ..._constants import ENTRY_LEVEL, LEAST_POWER, PATIENCE, SUM_RATE_RESERVE
from ..linear_systems import solve_system
from ..uplink import Uplink, normalise
from .objective import Objective, PowerControl, fixed_point
from .user_selection import select_users


class Wmmse(PowerControl):
    label = "sum rate", "bit/s/Hz"
    reserve = SUM_RATE_RESERVE
    selects = True
    needs_every_user = False
    adds_streams = True

    def rate_slope(self, uplink: Uplink) -> Tensor:
        return (self.weights_like(uplink.captured) * uplink.captured).sum(-1)

    def tradeoff(self, uplink: Uplink) -> tuple[Tensor, Tensor]:
        return 1 / uplink.mse, torch.ones_like(uplink.mse)

    def single_user_rate(self, like: Tensor) -> tuple[Tensor, Tensor]:
        return self.weights_like(like), like.new_ones(1)

    def reallocate(self, uplink: Uplink) -> Tensor:
        """One WMMSE update (Shi et al., 2011) in the dual uplink. It never lowers the rate."""
        benefit, cost = self._benefit_and_cost(uplink)
        signal = benefit / uplink.mse
        return _share(uplink.power * (signal / (signal * uplink.captured + cost)).square())

    def sensitivity(self, uplink: Uplink) -> Tensor:
        return self.weights_like(uplink.mse) / uplink.mse

    def allocate(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        start = select_users(
            gram, self.weights_like(gram.real[..., 0]), self.leap, patience=2 if self.rough else PATIENCE
        )
        return fixed_point(self._accelerated, gram, start, limit=4 if self.rough else 200)

    def residual(self, uplink: Uplink) -> Tensor:
        """Benefit less cost, which is zero at the best q, also for a user without power."""
        benefit, cost = self._benefit_and_cost(uplink)
        return benefit - cost

    def newton_step(self, uplink: Uplink, residual: Tensor) -> Tensor:
        # The rate's Hessian in log q follows from dE/d(log q_k) = E P E - (E P + P E) / 2, with P = e_k e_k^T.
        # Every term of row u has a factor q_u, so nothing cancels for a user who is switched off.
        error, power = uplink.error, uplink.power[..., None]
        sensitivity, (benefit, cost) = self.sensitivity(uplink)[..., None, :], self._benefit_and_cost(uplink)
        crosstalk = error - torch.diag_embed(error.diagonal(0, -2, -1))
        harm = uplink.leakage * sensitivity
        direct = torch.diag_embed(self.weights_like(uplink.mse)) - harm / uplink.mse[..., None, :]
        hessian = direct @ uplink.coupling + harm + torch.diag_embed(harm.sum(-1))
        hessian = hessian - 2 * (error * ((error * sensitivity) @ crosstalk).mT).real
        # Identical users can trade power freely, which without the last term would make the system singular.
        spent = cost - harm.sum(-1) + 1e-10 * benefit
        jacobian = hessian - power * hessian.sum(-2, keepdim=True) - torch.diag_embed(spent)
        return -solve_system(jacobian / power, residual[..., None] / power)[..., 0]

    def _benefit_and_cost(self, uplink: Uplink) -> tuple[Tensor, Tensor]:
        """Per unit of log q_u: the rate that user u gains, and what the others lose in interference and power."""
        benefit = self.weights_like(uplink.mse) * uplink.captured
        harm = (uplink.leakage * self.sensitivity(uplink)[..., None, :]).sum(-1)
        price = torch.maximum((benefit - harm).sum(-1, keepdim=True), LEAST_POWER * benefit.sum(-1, keepdim=True))
        return benefit, harm + price * uplink.power

    def leap(self, uplink: Uplink) -> Tensor:
        """An update with WMMSE's fixed points that does not crawl at high SNR, but may overshoot."""
        benefit, cost = self._benefit_and_cost(uplink)
        entry = torch.where(benefit > cost, ENTRY_LEVEL / uplink.power.maximum(uplink.captured), 0)
        return _share(uplink.power * entry.maximum(benefit / cost))

    def _accelerated(self, uplink: Uplink) -> Tensor:
        options = torch.stack([self.reallocate(uplink), self.leap(uplink)])
        wmmse, leap = self.objective.value(Uplink(uplink.gram, options).sinr)
        return torch.where((leap >= wmmse * (1 - 1e-14))[..., None], options[1], options[0])


class WeightedSumRate(Objective):
    """An objective: the highest weighted sum of the users' rates.

    It maximises `sum_u weights_u log2(1 + SINR_u)`, in bit/s/Hz, and may leave weak users without power. A user with
    several antennas has the sum of its streams' rates, which is the log det of MIMO.

    Args:
        weights: Positive, [U] or [..., U]. By default all are 1.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> objective = irs.WeightedSumRate()
        >>> best = irs.solve(channels, levels=4, power=1.0, objective=objective)
        >>> torch.allclose(objective.value(best.sinr), best.rate.sum(-1))
        True
    """

    name = "weighted_sum_rate"
    _control = Wmmse

    def value(self, sinr: Tensor) -> Tensor:
        """In bit/s/Hz, [...], of the linear SINRs of the users, [..., U], or of their streams, [..., U L]."""
        nats = sinr.log1p()
        if self.weights is not None and sinr.shape[-1] % (users := max(self.weights.shape[-1], 1)) == 0:
            nats = nats.unflatten(-1, (users, -1)).sum(-1)
        return (self._weights_like(nats) * nats).sum(-1) / math.log(2)

    def loss(self, sinr: Tensor) -> Tensor:
        """The negative objective."""
        return -self.value(sinr)


def _share(power: Tensor) -> Tensor:
    return normalise(normalise(power).clamp(min=LEAST_POWER))
