"""Entries that draw on one budget, by water-filling.

An entry's rate grows with the log of its power P by a *gain* g. Its marginal rate g / P falls with an *elasticity*

    e = 2 (1 - n) + n s,

where n is the part of noise in the disturbance and s the objective's saturation. That is exact for one user, and for
one beam that interferes with itself. Taking P / g as linear in P, all marginal rates become equal at

    P' = max(level g / e - P (1 / e - 1), 0).
"""

import math

import torch
from torch import Tensor

from ..._constants import ENTRY_RESERVE, LEAST_FRACTION, MOST_FILLINGS, TINY
from ..arguments import surely
from ..dual_uplink import DualUplink
from ..solution import spent_power
from .allocation import Allocation, Link, Transmission
from .base_station import Ascent, BaseStation
from .workload import Workload

TOLERANCE = 1e-8
TRACED_FILLINGS = 12  # where no loop can end by a value
SWITCHED_OFF = 100 * LEAST_FRACTION


class PooledStation(BaseStation):
    """Around the base station of each entry. `power` is the mean along the `axis`, counted from the batch's end.

    The entries that are not `solved`, [...], leave their part to the others.
    """

    def __init__(self, each: BaseStation, axis: int, solved: Tensor | None) -> None:
        super().__init__(each.objective, each.user_antennas, each.streams)
        self.each = each
        self.axis = axis
        self.solved = solved
        self.tone_objective = each.tone_objective and "filled_tone_rates"

    def workload(self, users: int) -> Workload:
        return self.each.workload(users)

    def tone_power(self, power: Tensor, block: int) -> Tensor:
        """The mean of the blocks' sums."""
        return power * power.shape[-1] / math.ceil(power.shape[-1] / block)

    def kernel_budget(self) -> tuple[dict[str, object], dict[str, tuple[Tensor, int]]]:
        layout, limits = self.each.kernel_budget()
        return layout | {"pooled": True}, limits

    def parameters(self) -> list[Tensor]:
        return self.each.parameters()

    def allocation_of(self, duals: Tensor) -> Allocation:
        return self.each.allocation_of(duals)

    def begin(self, channel: Tensor, damping: Tensor) -> Allocation:
        allocation = self.each.begin(channel, damping)
        return allocation._replace(fraction=torch.ones_like(allocation.power[..., 0]))

    def step(
        self, channel: Tensor, allocation: Allocation, shrink: Tensor, damping: Tensor
    ) -> tuple[Allocation, Ascent]:
        allocation, ascent = self.each.step(channel, allocation, shrink, damping)
        assert allocation.fraction is not None
        least = (shrink * ENTRY_RESERVE).clamp(min=LEAST_FRACTION).reshape(shrink.shape[:-1])
        return allocation._replace(fraction=self._filled(ascent.uplink, allocation.fraction, least)), ascent

    def ascent(self, channel: Tensor, allocation: Allocation) -> Ascent:
        return self.each.ascent(channel, allocation)

    def answer(
        self, channel: Tensor, power: Tensor, dtype: torch.dtype, guess: Allocation | None
    ) -> tuple[Transmission, Allocation]:
        fraction = torch.ones_like(power)
        if guess is not None and guess.fraction is not None:
            fraction = guess.fraction.detach().expand(power.shape)
        moving = torch.ones_like(fraction, dtype=torch.bool)
        for filling in range(MOST_FILLINGS):
            found, uplink = self.each.best_state(channel, power * fraction, guess)
            guess = found if filling == 0 or guess is None else found.where(moving, guess)
            filled = self._filled(uplink, fraction, LEAST_FRACTION)
            change = (filled - fraction).square().mean(self.axis, keepdim=True).sqrt()
            fraction = filled.where(moving, fraction)
            moving = moving & (change > TOLERANCE)
            if not surely(moving.any()) and (surely(~moving.any()) or filling == TRACED_FILLINGS):
                break
        return self.each.answer(channel, power * fraction, dtype, guess)

    def follow(self, channel: Tensor, power: Tensor, answer: Transmission, settled: Allocation | None = None) -> Link:
        """The entries that have power keep one marginal rate, and the mean stays at its limit."""
        held = self._spent(answer, power.detach())
        is_on = held > SWITCHED_OFF * power.detach()
        is_on = is_on if self.solved is None else is_on & self.solved

        def log_marginal(channel: Tensor, log_watts: Tensor) -> Tensor:
            uplink = self.each.follow(channel, log_watts.exp(), answer, settled).uplink
            return self._gain_and_noise_part(uplink)[0].clamp(min=TINY).log() - log_watts

        elasticity = -torch.func.grad(lambda log_watts: log_marginal(channel.detach(), log_watts).sum())(held.log())
        response = torch.where(is_on, held / elasticity.detach().where(is_on, 1), 0)  # -dP / d(log marginal)
        marginal = log_marginal(channel, held.log())
        wanted = response * (marginal - marginal.detach())
        surplus = (power - power.detach() - wanted).sum(self.axis, keepdim=True)
        total = response.sum(self.axis, keepdim=True)
        watts = held + wanted + surplus * response / total.where(total != 0, 1)
        return self.each.follow(channel, watts, answer, settled)

    def ascent_at(self, link: Link) -> Ascent:
        return self.each.ascent_at(link)

    def judged(self, channel: Tensor, power: Tensor, precoder: Tensor, combiner: Tensor) -> Transmission:
        return self.each.judged(channel, power, precoder, combiner)

    def _spent(self, answer: Transmission, mean: Tensor) -> Tensor:
        return spent_power(answer.precoder.detach().to(torch.complex128)).maximum(LEAST_FRACTION * mean)

    def _gain_and_noise_part(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        noise_part = uplink.power_slope(self.control.multipliers(uplink))
        return self.control.rate_slope(uplink) * noise_part, noise_part

    def _filled(self, uplink: DualUplink, fraction: Tensor, least: Tensor | float) -> Tensor:
        """Each entry's next fraction of the mean power, at the `least`."""
        axis = self.axis
        if not fraction.numel():
            return fraction
        gain, noise_part = self._gain_and_noise_part(uplink)
        noise_part = noise_part.clamp(max=1)
        elasticity = (2 * (1 - noise_part) + noise_part * self.control.saturation(uplink)).clamp(min=TINY)
        solved = torch.ones_like(gain, dtype=torch.bool) if self.solved is None else self.solved
        width = (gain / elasticity).where(solved, 0)
        ground = (fraction * (1 / elasticity - 1)).where(solved, 0)

        # The level is the lowest of those that the first so many entries would reach, in the order in which they fill.
        order = (ground / width.clamp(min=TINY)).where(solved, torch.inf).argsort(axis)
        entries = gain.shape[axis]
        water = entries + ground.gather(axis, order).cumsum(axis)
        level = (water / width.gather(axis, order).cumsum(axis).clamp(min=TINY)).amin(axis, keepdim=True)
        filled = (level * width - ground).clamp(min=least)
        total = filled.where(solved, 0).sum(axis, keepdim=True)
        return (filled * entries / total.where(total > 0, 1)).where(solved, 1)
