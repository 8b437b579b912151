"""The least power that guarantees SINR targets, where the channels are only estimated."""

import torch
from torch import Tensor

from ...solution import spent_power
from ..allocation import Allocation, Link, Transmission
from ..targets import raised_to_targets
from .station import NetworkStation


class LeastPowerStation(NetworkStation):
    """`power` is the ceiling. The errors grow with the power, so a target may be out of reach at any ceiling."""

    def judged(self, channel: Tensor, power: Tensor, precoder: Tensor, combiner: Tensor) -> Transmission:
        precoder, sinr, met = raised_to_targets(self.control, channel, precoder, power, self.network.error)
        return Transmission(precoder, combiner, sinr.to(precoder.real.dtype), met)

    def follow(self, channel: Tensor, power: Tensor, answer: Transmission, settled: Allocation | None = None) -> Link:
        """At the power that keeps the SINRs on their targets. Where they are missed, it is the ceiling."""
        held = spent_power(answer.precoder.detach().to(torch.complex128))
        uplink = super().follow(channel, held, answer).uplink
        excess = self.control.residual(uplink).mean(-1)
        slope = uplink.power_slope(self.control.multipliers(uplink)).detach()
        least = held * (1 - (excess - excess.detach()) / torch.where(answer.met, slope, 1))
        return super().follow(channel, least.where(answer.met, held * power / power.detach()), answer)
