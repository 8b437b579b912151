"""The dual uplink of a network. Prices merge all limits into one budget, and turn up as the uplink's noise.

The receiver of user u sees the antennas of its own cell, and there the covariance

    Q + sum_v q_v h_v^H h_v,    Q = diag(price / allowance) + sum_v q_v R_v.
"""

import torch
from torch import Tensor

from ...._constants import LEAST_POWER, LEAST_SLACK, ROUNDING_SLOPE, SHARPNESS, TINY
from ...channels import squared
from ...dual_uplink import DualUplink, normalise
from ...linear_systems import solve_system
from ...solution import crosstalk
from ..allocation import Allocation
from .layout import Network

LOADING = 1e-15  # keeps the covariance invertible at any SNR


class PricedUplink(DualUplink):
    """For a channel of unit noise, [..., U, M], and a budget of so many `watts`, [...]."""

    def __init__(self, channel: Tensor, network: Network, allocation: Allocation, watts: Tensor) -> None:
        assert allocation.price is not None
        self.network = network
        self.power = allocation.power
        self.price = allocation.price
        self.watts = watts
        self.sent = self._sent()
        self.amplitude = self.sent.where(self.sent > 0, 1).sqrt().where(self.sent > 0, 0)
        self.channel = channel.to(torch.complex128)
        self.arriving = self.amplitude[..., None] * self.channel  # S H

        allowance = network.priced_allowance
        self.antenna_noise = (self.price / allowance.where(allowance > 0, 1))[..., network.limit_of]
        covariance = self.arriving.mH @ self.arriving
        if network.error is not None:
            covariance = covariance + network.error.weighted_sum(self.sent)
        covariance = covariance * network.cooperate
        loading = LOADING * covariance.diagonal(0, -2, -1).real
        self.covariance = covariance + torch.diag_embed(self.antenna_noise + loading)
        self.receivers = solve_system(self.covariance, self.arriving.mH * network.serves)  # [..., M, U]

        # In each of these, column v is what receiver v hears.
        self.heard = self.arriving @ self.receivers
        self._leakage = crosstalk(squared(self.heard))
        if network.error is not None:
            self._leakage = self._leakage + self.sent[..., None] * network.error.let_through(self.receivers)
        self.noise_heard = network.covers @ (self.antenna_noise[..., None] * squared(self.receivers))  # [..., K, U]

        signal = squared(self.heard.diagonal(0, -2, -1))
        disturbance = self.leakage.sum(-2) + self.noise_heard.sum(-2)
        self.sinr = (signal / disturbance.clamp(min=TINY)).clamp(min=TINY)
        self.mse = 1 / (1 + self.sinr)
        self.captured = self.sinr * self.mse

    def _sent(self) -> Tensor:
        return self.power * self.watts[..., None]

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

    def load(self, multipliers: Tensor) -> Tensor:
        """What the downlink spends under each limit, over what that allows, [..., K]."""
        spent = (self.noise_heard * multipliers[..., None, :]).sum(-1)
        return (spent / (spent.sum(-1, keepdim=True) + TINY) / self.price).clamp(min=TINY)

    def channel_slope(self, multipliers: Tensor) -> Tensor:
        """The gradient of -sum_u mu_u E_uu with respect to conj(H), [..., U, M]."""
        error = torch.diag_embed(self.mse) - crosstalk(self.heard)
        return (self.amplitude[..., None] * error * multipliers[..., None, :]) @ self.receivers.mH

    def beams(self) -> Tensor:
        """The W, [..., M, U], that gives the downlink this uplink's SINRs, scaled down to its tightest limit."""
        stream_power = self.decouple(self.power).clamp(min=TINY)
        spent = (self.noise_heard * stream_power[..., None, :]).sum(-1)
        highest = (spent / self.price).amax(-1).clamp(min=TINY)
        return self.receivers * (stream_power * (self.watts / highest)[..., None]).sqrt()[..., None, :]

    def feasible_sinr(self) -> Tensor:
        """What those beams give, [..., U]."""
        stream_power = self.decouple(self.power).clamp(min=TINY)
        noise_part = (self.power / (self.mse * self.captured * stream_power + TINY)).clamp(max=1)
        overload = self.load(stream_power).amax(-1, keepdim=True) - 1
        return self.sinr / (1 + noise_part * overload)

    def is_free(self, free_users: Tensor, multipliers: Tensor) -> Tensor:
        """Which of the powers and then the prices, [..., U + K], are at no bound. A limit binds or has no price."""
        binds = 1 - self.load(multipliers) < self.price
        return torch.cat([free_users, binds], -1)


class RealUplink(PricedUplink):
    """The uplink in which the users really send, each under a limit of its own.

    Its `power` is in parts of each user's limit, up to a common factor: the highest is at its limit. If `sharp`, only
    that user has a price. Otherwise all have one that grows with their load, since a step may bring them to theirs.
    """

    def __init__(self, channel: Tensor, network: Network, allocation: Allocation, watts: Tensor, sharp: bool) -> None:
        self.sharp = sharp
        self.highest_power = allocation.power.amax(-1, keepdim=True)
        self.user_load = allocation.power / self.highest_power
        super().__init__(channel, network, allocation, watts)

    def _sent(self) -> Tensor:
        return self.user_load * self.network.allowance * self.watts[..., None]

    @property
    def budget_slope(self) -> Tensor:
        return normalise((self.user_load == 1).double() if self.sharp else self.user_load**SHARPNESS)

    def cost(self, benefit: Tensor, sensitivity: Tensor) -> Tensor:
        """Below its limit a user's power is free. The price is what just stops it there."""
        return self.harm(sensitivity).maximum(benefit * self.user_load.clamp(min=LEAST_POWER))

    def within_limits(self, power: Tensor) -> Tensor:
        return power.minimum(self.highest_power)

    def beams(self) -> Tensor:
        """Each user's receiver, with the energy that the user sends."""
        energy = squared(self.receivers).sum(-2)
        return self.receivers * (self.amplitude * energy.where(energy > 0, 1).rsqrt())[..., None, :]

    def feasible_sinr(self) -> Tensor:
        return self.sinr

    def is_free(self, free_users: Tensor, multipliers: Tensor) -> Tensor:
        is_below = (self.user_load < 1 - 1e-9).expand(self.sinr.shape)
        return torch.cat([free_users & is_below, torch.zeros_like(is_below[..., :1])], -1)


def uplink_of(
    channel: Tensor, network: Network, allocation: Allocation, watts: Tensor, sharp: bool = True
) -> PricedUplink:
    if network.uplink:
        return RealUplink(channel, network, allocation, watts, sharp)
    return PricedUplink(channel, network, allocation, watts)
