"""The dual uplink of a channel under one budget: beyond the SINRs, its receivers, its gradient and its precoder."""

import torch
from torch import Tensor

from ..._constants import TINY
from ..channels import product, squared
from ..dual_uplink import DualUplink
from ..linear_systems import solve_system
from .effective_channel import EffectiveChannel


class ChannelUplink(DualUplink):
    """The users send `amplitude`^2 watts, which by default are the parts q of the channel's."""

    def __init__(self, channel: EffectiveChannel, power: Tensor, amplitude: Tensor | None = None) -> None:
        super().__init__(channel.gram, power, channel.times_watts(power).sqrt() if amplitude is None else amplitude)
        self.channel = channel

    def receivers(self) -> Tensor:
        """E S H, [..., U, M]. As a product with E, its derivative would be lost for dependent users above 60 dB."""
        return solve_system(self._covariance, self._column * self.channel.matrix.to(self.error.dtype))

    def slope(self, multipliers: Tensor) -> Tensor:
        """S E diag(mu) E S H, the gradient of -sum_u mu_u E_uu with respect to conj(H), [..., U, M]."""
        return product(self.error * (self._column * multipliers[..., None, :]), self.receivers())

    @property
    def unexplained(self) -> Tensor:
        """The part of user u's signal that receiver v cannot null by adapting, which is E_uu, [..., U, U or 1]."""
        return self.mse[..., None]

    def power_cost(self, multipliers: Tensor) -> Tensor:
        """What each user's power would be worth elsewhere in the budget, [..., U]."""
        return self.power_slope(multipliers)[..., None] * self.power

    def precoder(self) -> Tensor:
        """The W, [..., M, U], that spends the watts and gives the downlink this uplink's SINRs."""
        stream_power = self.decouple(self.power).clamp(min=TINY)
        precoder = self.receivers().mH * stream_power.sqrt()[..., None, :]
        energy = squared(precoder).sum((-2, -1))[..., None].clamp(min=TINY)
        return precoder * self.channel.times_watts(torch.reciprocal(energy)).sqrt()[..., None]
