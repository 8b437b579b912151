"""The dual uplink of a network. Prices merge all limits into one budget, and turn up as the uplink's noise.

The receiver of user u sees the antennas of its own cell, and there the covariance

    Q + sum_v q_v h_v^H h_v,    Q = diag(price / allowance) + sum_v q_v R_v.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._constants import LEAST_SLACK, ROUNDING_SLOPE, TINY
from ..budgets import limit_of_each
from ..channels import squared
from ..dual_uplink import normalise
from ..linear_systems import solve_system
from ..solution import crosstalk
from .allocation import Allocation
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel

LOADING = 1e-15  # keeps the covariance invertible at any SNR


class Coverage(NamedTuple):
    """Which limit covers which antenna, and which antenna serves which user."""

    allowance: Tensor  # each limit's part of the budget, [..., K]
    limit_of: Tensor  # each antenna, [M]
    covers: Tensor  # 1 where a limit covers an antenna, [K, M]
    serves: Tensor  # whether an antenna may send to a user, [..., M, U or 1]
    cooperate: Tensor  # whether two antennas form one beam, [..., M, M]

    @classmethod
    def of(cls, allowance: Tensor, antennas: tuple[int, ...], cells: tuple[int, ...] | None) -> "Coverage":
        """For so many `antennas` under each limit. `cells` names the one limit that serves each user."""
        limit_of = limit_of_each(antennas, allowance.device)
        covers = torch.arange(len(antennas), device=limit_of.device)[:, None] == limit_of
        live = allowance[..., limit_of] > 0
        serves = live[..., None]
        cooperate = serves & live[..., None, :]
        if cells is not None:
            serves = serves & (limit_of[:, None] == torch.tensor(cells, device=limit_of.device))
            cooperate = cooperate & (limit_of[:, None] == limit_of)
        return cls(allowance, limit_of, covers.double(), serves, cooperate)

    def detached(self) -> "Coverage":
        return self._replace(allowance=self.allowance.detach())


class PricedUplink(ChannelUplink):
    """Column v of `error` is that in the cell of user v, so it is not Hermitian."""

    def __init__(self, channel: EffectiveChannel, coverage: Coverage, allocation: Allocation) -> None:
        assert allocation.price is not None
        self.channel = channel
        self.coverage = coverage
        self.allowance = coverage.allowance
        self.power = allocation.power
        self.price = allocation.price
        self.sent = channel.times_watts(self.power)
        self.amplitude = self.sent.sqrt()
        self._column = self.amplitude[..., None]
        self.arriving = self._column * channel.matrix.to(torch.complex128)  # S H

        self.antenna_noise = (self.price / self.allowance.where(self.allowance > 0, 1))[..., coverage.limit_of]
        covariance = self.arriving.mH @ self.arriving
        if channel.error is not None:
            covariance = covariance + channel.error.weighted_sum(self.sent)
        covariance = covariance * coverage.cooperate
        loading = LOADING * covariance.diagonal(0, -2, -1).real
        self.covariance = covariance + torch.diag_embed(self.antenna_noise + loading)
        self.beams = solve_system(self.covariance, self.arriving.mH * coverage.serves)  # [..., M, U]

        # In each of these, column v is what receiver v hears.
        self.heard = self.arriving @ self.beams
        self._leakage = crosstalk(squared(self.heard))
        if channel.error is not None:
            self._leakage = self._leakage + self.sent[..., None] * channel.error.let_through(self.beams)
        self.noise_heard = coverage.covers @ (self.antenna_noise[..., None] * squared(self.beams))  # [..., K, U]

        signal = squared(self.heard.diagonal(0, -2, -1))
        disturbance = self.leakage.sum(-2) + self.noise_heard.sum(-2)
        self.sinr = (signal / disturbance.clamp(min=TINY)).clamp(min=TINY)
        self.mse = 1 / (1 + self.sinr)
        self.captured = self.sinr * self.mse

    @property
    def error(self) -> Tensor:  # type: ignore[override]
        return torch.diag_embed(self.mse) - crosstalk(self.heard)

    @property
    def coupling(self) -> Tensor:
        """Minus the derivative of E_vv in log q_u, [..., U, U]."""
        leakage = crosstalk(self.leakage)
        interference = leakage.sum(-2)
        noise = self.noise_heard.sum(-2).maximum(LEAST_SLACK * interference).clamp(min=TINY)
        return torch.diag_embed(interference + noise) - leakage

    def power_change(self, fall: Tensor) -> Tensor:
        return solve_system(self.coupling.mT, fall[..., None])[..., 0]

    def power_slope(self, multipliers: Tensor) -> Tensor:
        return (multipliers * self.coupling.sum(-2)).sum(-1)

    def loading_slope(self, multipliers: Tensor) -> Tensor:
        return torch.full_like(multipliers[..., 0], ROUNDING_SLOPE)

    def receivers(self) -> Tensor:
        return self.beams.mH

    @property
    def unexplained(self) -> Tensor:
        """E_uu in the cell of user v."""
        serves = self.coverage.serves
        if serves.shape[-1] == 1:
            return self.mse[..., None]
        by_antenna = (self.arriving * solve_system(self.covariance, self.arriving.mH).mT).real
        in_own_cell = serves.mT.double() @ serves.double() > 0
        return torch.where(in_own_cell, self.mse[..., None], (1 - by_antenna @ serves.double()).clamp(min=0))

    def load(self, multipliers: Tensor) -> Tensor:
        """What the downlink spends under each limit, over what that allows at its price, [..., K]."""
        spent = (self.noise_heard * multipliers[..., None, :]).sum(-1)
        return (spent / (spent.sum(-1, keepdim=True) + TINY) / self.price / self._stretch()).clamp(min=TINY)

    def anchor_gain(self, multipliers: Tensor) -> Tensor:
        """The log SINR that a smooth limit allows beyond the budget which these prices merge, [...]."""
        mean = (normalise(self.price) * self._stretch()).sum(-1)
        return self.power_slope(multipliers) * mean.log() * (1 - 1 / self.channel.sharpness)

    def _stretch(self) -> Tensor | float:
        """A smooth limit allows more where a price is above its anchor."""
        anchor = self.channel.anchor
        return 1.0 if anchor is None else (self.price / anchor) ** (1 / (self.channel.sharpness - 1))

    def precoder(self) -> Tensor:
        """It is scaled down to its tightest limit."""
        stream_power = self.decouple(self.power).clamp(min=TINY)
        spent = (self.noise_heard * stream_power[..., None, :]).sum(-1)
        highest = (spent / self.price).amax(-1, keepdim=True).clamp(min=TINY)
        return self.beams * self.channel.times_watts(stream_power / highest).sqrt()[..., None, :]

    def feasible_sinr(self) -> Tensor:
        """What that precoder gives, [..., U]."""
        stream_power = self.decouple(self.power).clamp(min=TINY)
        noise_part = (self.power / (self.mse * self.captured * stream_power + TINY)).clamp(max=1)
        overload = self.load(stream_power).amax(-1, keepdim=True) - 1
        return self.sinr / (1 + noise_part * overload)
