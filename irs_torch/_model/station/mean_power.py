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
from ..dual_uplink import DualUplink
from ..solution import spent_power
from ..water_filling import water_level
from .allocation import Allocation, Transmission
from .effective_channel import EffectiveChannel
from .part import Ascent, Follower, Optimum, Part, Wrapper

TOLERANCE = 1e-8
SWITCHED_OFF = 100 * LEAST_FRACTION
ROUGH_TOLERANCE = 1e-3  # of the fractions at which each entry chooses whom to serve
CHOICES = 3  # of that kind, since the choice moves the fractions in turn


class WaterFilling(Wrapper):
    """The channel's watts are the mean along the `axis`, which is counted from the batch's end.

    The entries that are not `solved`, [...], leave their part to the others.
    """

    def __init__(self, inner: Part, axis: int, solved: Tensor | None) -> None:
        super().__init__(inner)
        self.axis = axis
        self.solved = solved

    def _changed(self, channel: EffectiveChannel, allocation: Allocation) -> EffectiveChannel:
        return channel.at_fraction(allocation.fraction)

    def first(self, channel: EffectiveChannel) -> Allocation:
        allocation = self.inner.first(channel)
        return allocation._replace(fraction=torch.ones_like(allocation.power[..., 0]))

    def drifted(self, ascent: Ascent, shrink: Tensor) -> Allocation:
        allocation = self.inner.drifted(ascent, shrink)
        least = (shrink * ENTRY_RESERVE).clamp(min=LEAST_FRACTION).reshape(shrink.shape[:-1])
        return allocation._replace(fraction=self._filled(ascent.uplink, allocation.fraction, least))

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        accuracy = torch.zeros_like(allocation.power[..., 0]) + tolerance
        for _ in range(MOST_FILLINGS):
            found = self.inner.refined(self._changed(channel, allocation), allocation, accuracy)
            allocation = found.allocation.where(accuracy.isfinite(), allocation)
            filled = self._filled(found.uplink, allocation.fraction, LEAST_FRACTION)
            assert allocation.fraction is not None
            change = (filled - allocation.fraction).square().mean(self.axis, keepdim=True).sqrt()
            accuracy = accuracy.where(change > tolerance, math.inf)
            if not accuracy.isfinite().any():
                break
            allocation = allocation._replace(fraction=filled.where(accuracy.isfinite(), allocation.fraction))
        return found._replace(allocation=allocation)

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        start = self.first(channel)
        assert start.fraction is not None
        fraction = (
            start.fraction if guess is None or guess.fraction is None else guess.fraction.expand_as(start.fraction)
        )
        for tolerance in (*[ROUGH_TOLERANCE] * (CHOICES - 1), TOLERANCE):
            chosen = self.inner.settled(channel.at_fraction(fraction), guess)
            guess = self.refined(channel, chosen._replace(fraction=fraction), tolerance).allocation
            assert guess.fraction is not None
            fraction = guess.fraction
        assert guess is not None
        return guess

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        assert channel.watts is not None
        fraction = (spent_power(answer.precoder.to(torch.complex128)) / channel.watts).clamp(min=LEAST_FRACTION)
        return self.inner.recovered(channel.at_fraction(fraction), answer)._replace(fraction=fraction)

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        """The entries that have power keep one marginal rate, and the mean stays at its limit.

        Only that level couples them, so this needs no Jacobian of all entries.
        """
        held = self._changed(channel, allocation)
        follow_inner = self.inner.follower(held, allocation)
        watts = held.watts
        assert watts is not None and allocation.fraction is not None
        is_on = allocation.fraction > SWITCHED_OFF
        is_on = is_on if self.solved is None else is_on & self.solved

        def log_marginal(moved: EffectiveChannel, log_watts: Tensor) -> Tensor:
            moved = moved.with_watts(log_watts.exp())
            gain, _ = self._gain_and_noise_part(self.inner.uplink(moved, follow_inner(moved)))
            return gain.clamp(min=TINY).log() - log_watts

        elasticity = -torch.func.grad(lambda log_watts: log_marginal(channel, log_watts).sum())(watts.log())
        response = torch.where(is_on, watts / elasticity.detach().where(is_on, 1), 0)  # -dP / d(log marginal)
        total = response.sum(self.axis, keepdim=True)

        def follow(moved: EffectiveChannel) -> Allocation:
            mean = moved.watts
            assert mean is not None
            marginal = log_marginal(moved, watts.log())
            wanted = response * (marginal - marginal.detach())
            surplus = (mean - mean.detach() - wanted).sum(self.axis, keepdim=True)
            followed = watts + wanted + surplus * response / total.where(total != 0, 1)
            return follow_inner(moved.with_watts(followed))._replace(fraction=followed / mean)

        return follow

    def _gain_and_noise_part(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        noise_part = uplink.power_slope(self.control.multipliers(uplink))
        return self.control.rate_slope(uplink) * noise_part, noise_part

    def _filled(self, uplink: DualUplink, fraction: Tensor | None, least: Tensor | float) -> Tensor:
        """Each entry's next fraction of the mean power, at the `least`."""
        assert fraction is not None
        if not fraction.numel():
            return fraction
        gain, noise_part = self._gain_and_noise_part(uplink)
        noise_part = noise_part.clamp(max=1)
        elasticity = (2 * (1 - noise_part) + noise_part * self.control.saturation(uplink)).clamp(min=TINY)
        solved = torch.ones_like(gain, dtype=torch.bool) if self.solved is None else self.solved
        width = (gain / elasticity).where(solved, 0)
        ground = (fraction * (1 / elasticity - 1)).where(solved, 0)
        entries = gain.shape[self.axis]
        filled = (water_level(width, ground, entries, self.axis) * width - ground).clamp(min=least)
        total = filled.where(solved, 0).sum(self.axis, keepdim=True)
        return (filled * entries / total.where(total > 0, 1)).where(solved, 1)
