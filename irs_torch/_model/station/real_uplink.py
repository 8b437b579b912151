"""The uplink in which the users really send, each under a limit of its own for the sum of its streams.

q is in parts of each user's limit, up to a common factor. A user's *load* is its sum of q over that factor, which

    under the true limits is such that the highest load is 1,
    under the smooth one of `pricing.py` is such that sum_u anchor_u load_u^SHARPNESS is 1.
"""

import torch
from torch import Tensor

from ..._constants import LEAST_POWER, SHARPNESS, TINY
from ..channels import squared
from ..dual_uplink import normalise
from .allocation import Allocation
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel


class RealUplink(ChannelUplink):
    """`allowance` is each user's part of the budget, [..., U]. A given `factor` replaces the one above.

    If `sharp`, only the user at its limit counts. Otherwise all do, by their loads and any prices, since a step may
    bring them to their limits.
    """

    def __init__(
        self,
        channel: EffectiveChannel,
        allowance: Tensor,
        allocation: Allocation,
        sharp: bool = False,
        factor: Tensor | None = None,
    ) -> None:
        self.allowance = allowance
        power = allocation.power
        self.sharp = sharp
        self.streams = power.shape[-1] // allowance.shape[-1]
        self.user_power = self._of_each_user(power)
        self.factor = self._own_factor(channel.anchor) if factor is None else factor
        self.user_load = self.user_power / self.factor
        self.price = allocation.price
        if channel.anchor is not None:
            self.price = normalise(channel.anchor * self.user_load**SHARPNESS).clamp(min=TINY)
        sent = channel.times_watts(power / self.factor * self._for_each_stream(allowance))
        super().__init__(channel, power, sent.where(sent > 0, 1).sqrt().where(sent > 0, 0))

    @property
    def budget_slope(self) -> Tensor:
        if self.channel.anchor is not None:
            assert self.price is not None
            return self._among_streams(self.price)
        if self.sharp:
            return self._among_streams(normalise((self.user_load == 1).double()))
        weight = self.user_load**SHARPNESS
        return self._among_streams(normalise(weight if self.price is None else self.price * weight))

    def cost(self, benefit: Tensor, sensitivity: Tensor) -> Tensor:
        """Below its limit a user's power is free. The price is what just stops it there."""
        harm = self.harm(sensitivity)
        gained = self._of_each_user(benefit)
        price = (gained * self.user_load - self._of_each_user(harm)).maximum(LEAST_POWER * gained)
        return harm + self._among_streams(price)

    def within_limits(self, power: Tensor) -> Tensor:
        excess = (self._of_each_user(power) / self.factor).clamp(min=1)
        return power / self._for_each_stream(excess)

    def power_cost(self, multipliers: Tensor) -> Tensor:
        worth = self._of_each_user((self.coupling * multipliers[..., None, :]).sum(-1))
        gained = self._of_each_user(multipliers * self.mse * self.captured)
        return self._among_streams(worth.maximum(LEAST_POWER * gained))

    def load(self, multipliers: Tensor) -> Tensor:
        """As the prices see it, [..., U]."""
        assert self.price is not None
        return (normalise(self.price * self.user_load**SHARPNESS) / self.price).clamp(min=TINY)

    def precoder(self) -> Tensor:
        """Each stream's receiver, with the energy that the stream sends."""
        receivers = self.receivers()
        energy = squared(receivers).sum(-1)
        return receivers.mH * (self.amplitude * energy.where(energy > 0, 1).rsqrt())[..., None, :]

    def _own_factor(self, anchor: Tensor | None) -> Tensor:
        if anchor is None:
            return self.user_power.amax(-1, keepdim=True)
        return (normalise(anchor) * self.user_power**SHARPNESS).sum(-1, keepdim=True) ** (1 / SHARPNESS)

    def _of_each_user(self, per_stream: Tensor) -> Tensor:
        return per_stream if self.streams == 1 else per_stream.unflatten(-1, (-1, self.streams)).sum(-1)

    def _for_each_stream(self, per_user: Tensor) -> Tensor:
        return per_user if self.streams == 1 else torch.repeat_interleave(per_user, self.streams, -1)

    def _among_streams(self, per_user: Tensor) -> Tensor:
        """Shared in proportion to q."""
        return per_user if self.streams == 1 else self._for_each_stream(per_user / self.user_power) * self.power
