"""A limit for each user of the real uplink."""

import torch
from torch import Tensor

from ..._constants import BALANCING_PACE, LEAST_POWER, SHARPNESS, TINY
from ..channels import squared
from ..dual_uplink import normalise
from ..objectives import PowerControl
from .allocation import Allocation, Transmission
from .effective_channel import EffectiveChannel
from .implicit import Root
from .part import Follower
from .real_uplink import RealUplink
from .several_limits import SeveralLimits

STEEPNESS = 1e7  # of a log price in the log of its load. The derivative is off by about its inverse.


class UserLimits(SeveralLimits):
    """The channel's watts are the sum of all limits, and `allowance` is each user's part, [..., U]."""

    def __init__(self, control: PowerControl, allowance: Tensor) -> None:
        super().__init__(control)
        self.allowance = allowance

    def uplink(self, channel: EffectiveChannel, allocation: Allocation) -> RealUplink:
        return RealUplink(channel, self.allowance, allocation)

    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """A whole update would throw all weight from one user to another, and the surface would swing between them."""
        updated = super().updated(channel, allocation, shrink)
        return updated if self.control.selects else allocation.towards(updated, BALANCING_PACE)

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        sent = squared(answer.precoder.to(torch.complex128)).sum(-2).unflatten(-1, (self.allowance.shape[-1], -1))
        power = (sent / self.allowance.detach().clamp(min=TINY)[..., None]).flatten(-2)
        return Allocation(normalise(power.where(power > 0, LEAST_POWER * power.sum(-1, keepdim=True))))

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        if self.control.selects:
            return self._selecting_follower(channel, allocation)
        has_corner = allocation.price is not None and channel.anchor is None
        held = RealUplink(channel, self.allowance, allocation, sharp=not has_corner)

        def follow(moved: EffectiveChannel) -> Allocation:
            power = self.control.following(held, self.uplink(moved, allocation))
            return allocation._replace(power=power, price=_keeping_corner(held, power) if has_corner else None)

        return follow

    def _selecting_follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        """Each stream's benefit stays at its cost, which holds a user that has a price at its limit."""
        held = self.uplink(channel, allocation)

        def changed(log_change: Tensor) -> Allocation:
            return allocation._replace(power=allocation.power * log_change.exp())

        def residual(moved: EffectiveChannel, log_change: Tensor) -> Tensor:
            return self.control.residual(RealUplink(moved, self.allowance, changed(log_change), factor=held.factor))

        root = Root(residual, channel, self.control.is_served(allocation.power))
        return lambda moved: changed(root.following(moved))

    def _exact_uplink(self, channel: EffectiveChannel, allocation: Allocation) -> RealUplink:
        return RealUplink(channel, self.allowance, allocation, sharp=True)


def _keeping_corner(held: RealUplink, power: Tensor) -> Tensor:
    """The prices, which answer so steeply to q that the combiners will keep the users at their limits there."""
    price = held.price
    assert price is not None
    growth = (power / held.power).log()
    binds = 1 - held.user_load**SHARPNESS < price
    mean = (normalise(price.where(binds, 0)) * growth).sum(-1, keepdim=True)
    return price * (STEEPNESS * (growth - mean).where(binds, 0)).exp()
