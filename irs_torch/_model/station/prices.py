"""A price for each of several limits on the power. The right prices are those that make the objective least.

Each is multiplied by its limit's load, which is what is spent over what is allowed, to the power of a *pace*:

    price <- price * load^pace,    and then scaled to a sum of 1.

The load of a limit that does not bind stays below 1, and so its price falls to a floor.
"""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from ..._constants import (
    FASTER,
    FIRST_PACE,
    FLOOR_LOSS,
    FLOOR_PER_GAIN,
    HIGHEST_FLOOR,
    LARGEST_NEWTON_STEP,
    PRICE_PACE,
    SLOWER,
    TINY,
)
from ..channels import squared
from ..dual_uplink import normalise
from .channel_uplink import ChannelUplink
from .priced_uplink import PricedUplink
from .real_uplink import RealUplink


class Pace(NamedTuple):
    """While the channel stands still, a price that keeps its direction gains pace, as in Rprop."""

    pace: Tensor | float = FIRST_PACE
    excess: Tensor | float = 0.0  # of the last round
    least: float = PRICE_PACE

    def adapted(self, excess: Tensor) -> "Pace":
        pace = self.pace * torch.where(excess * self.excess > 0, FASTER, torch.full_like(excess, SLOWER))
        return Pace(pace.minimum(LARGEST_NEWTON_STEP / (excess.abs() + TINY)).clamp(min=self.least), excess, self.least)


def with_prices(uplink: ChannelUplink) -> PricedUplink | RealUplink:
    assert isinstance(uplink, (PricedUplink, RealUplink))
    return uplink


class Repricing:
    """Of prices whose limits have this `load`, [..., K], in an uplink with the objective's `multipliers`."""

    def __init__(self, uplink: PricedUplink | RealUplink, multipliers: Tensor, price: Tensor, load: Tensor) -> None:
        self.price = price
        gain = uplink.channel.times_watts(squared(uplink.channel.matrix).sum(-1)).mean(-1)
        self.slope = uplink.power_slope(multipliers)  # the log SINR that an overload costs, for each unit of its log
        floor = (FLOOR_LOSS / (self.slope + TINY)).maximum(FLOOR_PER_GAIN * gain)
        self.least = (floor.clamp(max=HIGHEST_FLOOR)[..., None] * uplink.allowance).clamp(min=TINY)
        self.rests = (load <= 1) & (price < 2 * self.least)
        offset = (price * load.where(~self.rests, 1)).sum(-1, keepdim=True).log()  # those that rest keep a little
        # log(load), or 0 where the price can fall no further. At the right prices it is 0 for all.
        self.excess = (load.log() - offset).where(~self.rests, 0)
        self.overload = self.excess.amax(-1)

    @classmethod
    def of(cls, uplink: PricedUplink | RealUplink, multipliers: Tensor) -> Self:
        """The uplink's own prices."""
        assert uplink.price is not None
        return cls(uplink, multipliers, uplink.price, uplink.load(multipliers))

    @classmethod
    def of_anchor(cls, uplink: PricedUplink | RealUplink, multipliers: Tensor) -> Self:
        """At the pace 1, it moves to the uplink's prices."""
        anchor = uplink.channel.anchor
        assert anchor is not None and uplink.price is not None
        return cls(uplink, multipliers, anchor, (uplink.price / anchor).clamp(min=TINY))

    def moved(self, pace: Tensor | float) -> Tensor:
        step = (pace * self.excess).clamp(-LARGEST_NEWTON_STEP, LARGEST_NEWTON_STEP)
        return torch.where(self.rests, self.least, normalise(self.price * step.exp()).maximum(self.least))
