"""The weighted sum rate."""

import functools
import math
from collections.abc import Callable

import torch
from torch import Tensor

from ..._constants import ENTRY_LEVEL, LEAST_POWER, PATIENCE, SUM_RATE_RESERVE
from ..dual_uplink import DualUplink, normalise
from ..linear_systems import solve_system
from ..water_filling import water_level
from .objective import Objective, PowerControl, fixed_point
from .user_selection import select_users


class Wmmse(PowerControl):
    label = "sum rate", "bit/s/Hz"
    reserve = SUM_RATE_RESERVE
    selects = True
    needs_every_user = False
    adds_streams = True
    shipped_weights = "sum-rate-"

    def rate(self, sinr: Tensor) -> Tensor:
        return self.objective.value(sinr)

    def rate_slope(self, uplink: DualUplink) -> Tensor:
        return (self.weights_like(uplink.captured) * uplink.captured).sum(-1)

    def tradeoff(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        return 1 / uplink.mse, torch.ones_like(uplink.mse)

    def condition(self, uplink: DualUplink) -> Tensor:
        return (uplink.mse / self.weights_like(uplink.mse)).log()

    def imbalance(self, uplink: DualUplink) -> Tensor:
        """A weak user may yet grow, and a served one fall. Those who are off leave the others a common ratio."""
        benefit, cost = self._benefit_and_cost(uplink)
        served = self.is_served(uplink.power)
        cost = cost * benefit.where(served, 0).sum(-1, keepdim=True) / cost.where(served, 0).sum(-1, keepdim=True)
        fall = (cost - benefit) / benefit.mean(-1, keepdim=True)
        return (benefit / cost - 1).maximum(fall.where(served, 0)).amax(-1)

    def is_free(self, uplink: DualUplink) -> Tensor:
        """A user either has a benefit that meets its cost, or no power."""
        benefit, cost = self._benefit_and_cost(uplink)
        return self.is_served(uplink.power) & (1 - benefit / cost < uplink.power)

    def single_user_rate(self, like: Tensor) -> tuple[Tensor, Tensor]:
        return self.weights_like(like), like.new_ones(1)

    def reallocate(self, uplink: DualUplink) -> Tensor:
        """One WMMSE update (Shi et al., 2011) in the dual uplink. It never lowers the rate."""
        benefit, cost = self._benefit_and_cost(uplink)
        signal = benefit / uplink.mse
        growth = (signal / (signal * uplink.captured + cost)).square()
        return _with_least_power(uplink.within_limits(uplink.power * growth))

    def sensitivity(self, uplink: DualUplink) -> Tensor:
        return self.weights_like(uplink.mse) / uplink.mse

    def allocate(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        update = functools.partial(self._accelerated, boldest=None if self.rough else self._newton_update)
        return fixed_point(update, gram, self.first_guess(gram, guess), 4 if self.rough else 200)

    def first_guess(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        return select_users(gram, self.weights_like(gram.real[..., 0]), self.leap, 2 if self.rough else PATIENCE)

    def refine(self, gram: Tensor, power: Tensor, tolerance: Tensor | float) -> Tensor:
        update = functools.partial(self._accelerated, boldest=self._water_filling if self.of_streams else None)
        return fixed_point(update, gram, power, 50, tolerance)

    def residual(self, uplink: DualUplink) -> Tensor:
        """Benefit less cost, which is zero at the best q, also for a user without power."""
        benefit, cost = self._benefit_and_cost(uplink)
        return benefit - cost

    def newton_step(self, uplink: DualUplink, residual: Tensor) -> Tensor:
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

    def _benefit_and_cost(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        """Per unit of log q_u: the rate that user u gains, and what the others lose in interference and power."""
        benefit = self.weights_like(uplink.mse) * uplink.captured
        return benefit, uplink.cost(benefit, self.sensitivity(uplink))

    def leap(self, uplink: DualUplink) -> Tensor:
        """An update with WMMSE's fixed points that does not crawl at high SNR, but may overshoot."""
        benefit, cost = self._benefit_and_cost(uplink)
        entry = torch.where(benefit > cost, ENTRY_LEVEL / uplink.power.maximum(uplink.captured), 0)
        return _with_least_power(uplink.within_limits(uplink.power * entry.maximum(benefit / cost)))

    def _water_filling(self, uplink: DualUplink) -> Tensor:
        """At the present costs. It is exact for one user's streams, however weak."""
        _, cost = self._benefit_and_cost(uplink)
        width = self.weights_like(cost) * uplink.power / cost
        floor = uplink.power / uplink.sinr
        return _with_least_power((water_level(width, floor, 1.0) * width - floor).clamp(min=LEAST_POWER))

    def _newton_update(self, uplink: DualUplink) -> Tensor:
        """In q and not in its log, so that a user who is on the way out leaves at once. The other updates crawl there.

        Where the rate is not concave, Newton's step leads downhill, and so it is turned round.
        """
        residual = self.residual(uplink)
        step = self.newton_step(uplink, residual).where(self.is_served(uplink.power), 0)
        step = step * (step * residual).sum(-1, keepdim=True).sign()
        step = step / step.abs().amax(-1, keepdim=True).clamp(min=1)
        return _with_least_power(uplink.power * (1 + step))

    def _accelerated(self, uplink: DualUplink, boldest: Callable[[DualUplink], Tensor] | None) -> Tensor:
        """The boldest update that does no worse than the others."""
        updates = [self.reallocate, self.leap, *([] if boldest is None else [boldest])]
        options = torch.stack([update(uplink) for update in updates])
        rates = self.objective.value(DualUplink(uplink.gram, options).sinr)
        best, record = options[0], rates[0]
        for option, rate in zip(options[1:], rates[1:], strict=True):
            best = torch.where((rate >= record * (1 - 1e-14))[..., None], option, best)
            record = record.fmax(rate)
        return best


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


def _with_least_power(power: Tensor) -> Tensor:
    return normalise(normalise(power).clamp(min=LEAST_POWER))
