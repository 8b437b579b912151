"""The least power that meets SINR targets. They are the weights of max-min SINR, at the one power where its value is 1.

Linearly dependent users soon gain nothing from more power. The fraction then stops short of where the uplink's loading
would rule, and `targets.py` spends the rest.
"""

import math

import torch
from torch import Tensor

from ..._constants import FIRST_FRACTION, LARGEST_OVERSHOOT, MOST_SPURIOUS, TINY
from ..channels import squared
from ..dual_uplink import normalise
from ..solution import crosstalk, spent_power
from .allocation import Allocation, Transmission
from .effective_channel import EffectiveChannel
from .part import Follower, Optimum, Wrapper

MOST_NEWTON_STEPS = 60
TOLERANCE = 1e-9
MOST_INTERFERENCE = 1e7  # over the noise. More power changes the SINRs by less than it adds errors of rounding.


class LeastPower(Wrapper):
    """The channel's watts are the ceiling."""

    def _changed(self, channel: EffectiveChannel, allocation: Allocation) -> EffectiveChannel:
        return channel.at_fraction(allocation.fraction)

    def first(self, channel: EffectiveChannel) -> Allocation:
        allocation = self.inner.first(channel)
        fraction = torch.full_like(allocation.power[..., 0], FIRST_FRACTION)
        return allocation._replace(fraction=fraction, met=torch.zeros_like(fraction, dtype=torch.bool))

    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """Balancing multiplies each power by what its SINR lacks, so their sum is the growth that is needed."""
        updated = super().updated(channel, allocation, shrink)
        assert updated.fraction is not None
        fraction = _capped(updated.fraction * updated.power.sum(-1))
        return updated._replace(power=normalise(updated.power), fraction=fraction)

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        """Newton's method in the log of the power. The value is -log(fraction), or else the log of the miss."""
        fraction = allocation.fraction
        assert fraction is not None
        ceiling = torch.ones_like(fraction)
        moving = torch.ones_like(fraction, dtype=torch.bool)
        for _ in range(MOST_NEWTON_STEPS):
            accuracy = (torch.zeros_like(fraction) + tolerance).where(moving, math.inf)
            allocation = allocation._replace(fraction=fraction)
            allocation, uplink, _ = self.inner.refined(self._changed(channel, allocation), allocation, accuracy)
            multipliers = self.control.multipliers(uplink)
            excess = (multipliers * uplink.mse * uplink.captured * self.control.residual(uplink)).sum(-1)
            slope = uplink.power_slope(multipliers)
            spurious = uplink.loading_slope(multipliers)

            # The true part of the slope falls as 1 / power, and the spurious part grows as the power.
            too_high = spurious > MOST_SPURIOUS * slope
            cut = (MOST_SPURIOUS * (slope / spurious - 1).clamp(min=0)).sqrt().clamp(0.01, 0.5)
            reach = excess.abs() + LARGEST_OVERSHOOT
            saving = (excess / slope).clamp(-reach, reach)
            missed = (excess <= 0) & (fraction == ceiling)
            value = torch.where(missed, excess, saving - fraction.log())
            arrived = (saving.abs() < tolerance) & (value >= 0)

            moving = moving & (too_high | ~(missed | arrived))
            ceiling = torch.where(moving & too_high, _capped(fraction * cut), ceiling)
            if not moving.any():
                break
            fraction = torch.where(too_high, ceiling, _capped((-value).exp()).minimum(ceiling)).where(moving, fraction)
        return Optimum(allocation._replace(met=~missed), uplink, value)

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        start = self.first(channel)
        power = self.control.first_guess(channel.gram, None).expand(start.power.shape)
        return self.refined(channel, start._replace(power=power), TOLERANCE).allocation

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        """Where the targets are missed, only so much of the ceiling counts that interference does not set the SINRs."""
        assert channel.watts is not None
        precoder = answer.precoder.to(torch.complex128)
        spent = spent_power(precoder)
        interference = crosstalk(squared(channel.matrix @ precoder)).sum(-1)
        mean = (squared(precoder).sum(-2) * (interference / spent[..., None])).sum(-1)
        useful = (MOST_INTERFERENCE / mean).clamp(max=1)
        fraction = spent / channel.watts * torch.where(answer.met, 1, useful)
        return self.inner.recovered(channel.at_fraction(fraction), answer)._replace(fraction=fraction, met=answer.met)

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        """The watts keep the SINRs on their targets. Where those are missed, they follow the ceiling."""
        held = self._changed(channel, allocation)
        follow_inner = self.inner.follower(held, allocation)
        uplink = self.inner.uplink(held, allocation)
        assert allocation.met is not None and allocation.fraction is not None
        met = allocation.met
        held_fraction = allocation.fraction
        slope = uplink.power_slope(self.control.multipliers(uplink)).detach().where(met, 1)

        def follow(moved: EffectiveChannel) -> Allocation:
            assert held.watts is not None and moved.watts is not None
            at_held_watts = moved.with_watts(held.watts)
            excess = self.control.residual(self.inner.uplink(at_held_watts, follow_inner(at_held_watts))).mean(-1)
            least = held.watts * (1 - (excess - excess.detach()) / slope)
            fraction = torch.where(met, least / moved.watts, held_fraction)
            return follow_inner(moved.at_fraction(fraction))._replace(fraction=fraction)

        return follow


def _capped(fraction: Tensor) -> Tensor:
    return fraction.nan_to_num(1).clamp(TINY, 1)
