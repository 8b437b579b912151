"""The method of multipliers around the combiners, under several limits.

By its combiner a user can relieve the tightest limit and load another, until both bind. So the optimum is often a
corner, and steps that see only the tightest limit stop short of it. Here the combiners climb under one smooth limit,

    sum_k anchor_k load_k^sharpness <= 1,

which allows a little more than the true ones. The *anchor* then moves to the prices that this gave. Where it has
stopped, no limit is exceeded, and its prices are the true ones.

A user with several streams can also move power between them, and does so in one step for the present prices. Under a
sharp limit the prices would answer too strongly, and both would swing. So that limit is softer.
"""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..._constants import (
    ANCHOR_PATIENCE,
    ANCHOR_TOLERANCE,
    FINAL,
    FIRST_GAP,
    MOST_PRICE_ROUNDS,
    POWER_TOLERANCE,
    PRICE_ACCURACY,
    ROUGH_GAP,
    SHARPNESS,
    STREAMS_SHARPNESS,
    TINY,
)
from .allocation import Allocation, Transmission
from .combining import Combining
from .effective_channel import EffectiveChannel
from .part import Follower, Optimum, Wrapper
from .prices import Pace, Repricing, with_prices
from .several_limits import SeveralLimits


class Pricing(Wrapper):
    """`allowance` is each limit's part of the budget, [..., K]. `innermost` ends the chain that `inner` begins."""

    inner: Combining

    def __init__(self, inner: Combining, innermost: SeveralLimits, allowance: Tensor) -> None:
        super().__init__(inner)
        self.innermost = innermost
        self.allowance = allowance
        self.sharpness = STREAMS_SHARPNESS if inner.streams > 1 else SHARPNESS

    def _changed(self, channel: EffectiveChannel, allocation: Allocation) -> EffectiveChannel:
        """The anchor exists only while it settles."""
        return channel

    def first(self, channel: EffectiveChannel) -> Allocation:
        allocation = self.inner.first(channel)
        price = self.allowance.detach().clamp(min=TINY)
        return allocation._replace(price=price.expand(*allocation.power.shape[:-1], -1))

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        anchor = allocation.price
        least_loss = torch.full_like(allocation.power[..., 0], math.inf)
        accuracy = torch.full_like(least_loss, POWER_TOLERANCE * FIRST_GAP)
        idle = torch.zeros_like(accuracy)
        value = torch.zeros_like(accuracy)
        pace = Pace(least=1.0)
        for _ in range(MOST_PRICE_ROUNDS):
            smooth = replace(channel, anchor=anchor, sharpness=self.sharpness)
            # The prices follow the anchor first, or the combiners would see no reason to move.
            repriced = self.innermost.refined(self.uplink(smooth, allocation).channel, allocation, accuracy)
            found = self.inner.refined(smooth, repriced.allocation, accuracy)
            uplink = with_prices(found.uplink)
            allocation = found.allocation._replace(price=uplink.price).where(accuracy.isfinite(), allocation)
            value = found.value.where(accuracy.isfinite(), value)
            repricing = Repricing.of_anchor(uplink, self.control.multipliers(uplink))
            loss = repricing.slope * repricing.overload / self.sharpness
            idle = torch.where(loss < least_loss / 2, 0, idle + 1)
            least_loss = loss.where(idle == 0, least_loss)
            reachable = uplink.channel.rounding.clamp(min=tolerance)
            # An answer also waits for the prices that fall. They cost nothing, but its precoder depends on them.
            unrest = (repricing.slope * repricing.excess.abs().amax(-1) / self.sharpness).where(reachable < FINAL, loss)
            arrived = (unrest < reachable) & (accuracy <= reachable)
            moving = accuracy.isfinite() & ~arrived & (idle < ANCHOR_PATIENCE) & loss.isfinite()
            if not moving.any():
                break
            pace = pace.adapted(repricing.excess)
            anchor = repricing.moved(pace.pace)
            allocation = allocation._replace(price=anchor).where(moving, allocation)
            accuracy = (PRICE_ACCURACY * loss.clamp(max=FIRST_GAP)).clamp(min=tolerance).where(moving, math.inf)
        return Optimum(allocation, uplink, value)

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        """The end is exact for its combiners, even where the anchor has not stopped."""
        first = self.first(channel)
        price = (first if guess is None else first.resuming(guess)).price
        starts = [start._replace(price=price) for start in self.inner.starts(channel, guess).unstacked()]
        ends, _, values = self.refined(channel, Allocation.stacked(starts), ROUGH_GAP)
        best = self.refined(channel, ends.best_by(values)[0], ANCHOR_TOLERANCE).allocation
        return self.innermost.exact(self.uplink(channel, best).channel, best)

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        return Allocation.of(answer)

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        return self.inner.follower(channel, allocation)
