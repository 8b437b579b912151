"""One budget for all antennas, and exact channels. The objective then needs only H H^H."""

import torch
from torch import Tensor

from ..dual_uplink import dual_power
from .allocation import Allocation, Transmission
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel
from .part import Follower, Optimum, Sharing


class OneBudget(Sharing):
    def uplink(self, channel: EffectiveChannel, allocation: Allocation) -> ChannelUplink:
        return ChannelUplink(channel, allocation.power)

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        power = self.control.refine(channel.gram_at_watts, allocation.power, tolerance)
        uplink = ChannelUplink(channel, power)
        return Optimum(allocation._replace(power=power), uplink, self.control.objective.value(uplink.sinr).log())

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        return Allocation(self.control.allocate(channel.gram_at_watts, None if guess is None else guess.power))

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        assert channel.watts is not None
        at_watts = channel.matrix * channel.watts.sqrt()[..., None, None]
        return Allocation(dual_power(at_watts, answer.precoder.to(torch.complex128)))

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        held = self.uplink(channel, allocation)
        return lambda moved: allocation._replace(power=self.control.following(held, self.uplink(moved, allocation)))
