"""A price for each limit on the antennas' power. The right prices are those that make the objective least.

Each is multiplied by its limit's load, which is what is spent over what is allowed, to the power of a *pace*:

    price <- price * load^pace,    and then scaled to a sum of 1.

The load of a limit that does not bind stays below 1, and so its price falls to a floor.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ...._constants import (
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
from ...channels import squared
from ...dual_uplink import normalise
from .layout import Network
from .priced_uplink import PricedUplink


class Pace(NamedTuple):
    """While the channel stands still, a price that keeps its direction gains pace, as in Rprop."""

    pace: Tensor | float = FIRST_PACE
    excess: Tensor | float = 0.0  # of the last round

    def adapted(self, excess: Tensor) -> "Pace":
        pace = self.pace * torch.where(excess * self.excess > 0, FASTER, torch.full_like(excess, SLOWER))
        return Pace(pace.minimum(LARGEST_NEWTON_STEP / (excess.abs() + TINY)).clamp(min=PRICE_PACE), excess)


def equal_prices(network: Network) -> Tensor:
    """At which every watt costs the same, [..., K]."""
    return network.priced_allowance.clamp(min=TINY)


class Repricing:
    """At one state of the uplink, and for the objective's `multipliers` there."""

    def __init__(self, uplink: PricedUplink, multipliers: Tensor) -> None:
        self.price = uplink.price
        gain = squared(uplink.channel).sum(-1).mean(-1) * uplink.watts
        floor = (FLOOR_LOSS / (uplink.power_slope(multipliers) + TINY)).maximum(FLOOR_PER_GAIN * gain)
        self.least = (floor.clamp(max=HIGHEST_FLOOR)[..., None] * uplink.network.priced_allowance).clamp(min=TINY)
        load = uplink.load(multipliers)
        rests = (load < 1) & (self.price < 2 * self.least)
        offset = (self.price * load.where(~rests, 1)).sum(-1, keepdim=True).log()  # those that rest keep a little
        # log(load), or 0 where the price can fall no further. At the right prices it is 0 for all.
        self.excess = (load.log() - offset).where(~rests, 0)

    def moved(self, pace: Tensor | float) -> Tensor:
        step = (pace * self.excess).clamp(-LARGEST_NEWTON_STEP, LARGEST_NEWTON_STEP)
        return normalise(self.price * step.exp()).maximum(self.least)
