"""Limits for the antennas or the stations, cells, and errors of the channel. All three shape the uplink's noise."""

from torch import Tensor

from ..._constants import TINY
from ..objectives import PowerControl
from .allocation import Allocation, Transmission
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel
from .part import Follower, Optimum
from .priced_derivative import PricedSystem
from .priced_uplink import Coverage, PricedUplink
from .prices import Repricing, with_prices
from .several_limits import SeveralLimits


class AntennaLimits(SeveralLimits):
    """The channel's watts are the sum of all limits. With errors there may be just one."""

    def __init__(self, control: PowerControl, coverage: Coverage) -> None:
        super().__init__(control)
        self.coverage = coverage

    def first(self, channel: EffectiveChannel) -> Allocation:
        """Every watt costs the same."""
        allocation = super().first(channel)
        price = self.coverage.allowance.clamp(min=TINY)
        return allocation._replace(price=price.expand(*allocation.power.shape[:-1], -1))

    def uplink(self, channel: EffectiveChannel, allocation: Allocation) -> PricedUplink:
        return PricedUplink(channel, self.coverage, allocation)

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        """Under a smooth limit, a price answers its load `sharpness` times as much, and so needs it more exactly."""
        if channel.anchor is None:
            return super().refined(channel, allocation, tolerance)
        found = super().refined(channel, allocation, tolerance / channel.sharpness)
        assert isinstance(found.uplink, PricedUplink)
        return found._replace(value=found.value + found.uplink.anchor_gain(self.control.multipliers(found.uplink)))

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        return Allocation.of(answer)

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        system = PricedSystem(self.control, PricedUplink(channel, self.coverage.detached(), allocation))

        def follow(moved: EffectiveChannel) -> Allocation:
            power, price = system.following(self.uplink(moved, allocation))
            return allocation._replace(power=power, price=price)

        return follow

    def _exact_uplink(self, channel: EffectiveChannel, allocation: Allocation) -> PricedUplink:
        return self.uplink(channel, allocation)

    def _reached_sinr(self, uplink: ChannelUplink) -> Tensor:
        """Within the limits."""
        assert isinstance(uplink, PricedUplink)
        return uplink.feasible_sinr()

    def _repricing(self, uplink: ChannelUplink) -> Repricing | None:
        if len(self.coverage.covers) == 1:
            return None
        return Repricing.of(with_prices(uplink), self.control.multipliers(uplink))
