"""How the best powers and prices follow the channel: at a root, a Newton step has the root's own derivative.

Powers and prices are alike, as the weights t_j of the terms A_j of the uplink's covariance. The root is

    F_j / t_j = constant,    F_j = sum_v mu_v dE_vv / d(log t_j),

for each t_j that is at no bound, together with the objective's own condition on E and the multipliers mu. For a price,
F_j / t_j is its limit's load.
"""

import torch
from torch import Tensor

from ..dual_uplink import normalise
from ..linear_systems import solve_system
from ..objectives import PowerControl
from .priced_uplink import PricedUplink
from .prices import Repricing

REGULARISATION = 1e-10  # identical users or antennas can trade freely, which would make the system singular


class PricedSystem:
    """That root's linear system, for an uplink that is `held` at its best state without a gradient."""

    def __init__(self, control: PowerControl, held: PricedUplink) -> None:
        self.control = control
        self.weights = torch.cat([held.power, held.price], -1)
        self.multipliers = control.multipliers(held).detach()
        binds = 1 - held.load(self.multipliers) < held.price  # a limit binds or has no price
        if held.channel.anchor is not None:
            binds = ~Repricing.of(held, self.multipliers).rests
        self.free = torch.cat([control.is_free(held), binds], -1)
        self.jacobian = _jacobian(control, held, self.weights, self.multipliers, self.free).detach()

    def following(self, uplink: PricedUplink) -> tuple[Tensor, Tensor]:
        """q and the prices, for an uplink in the same state that has the gradient of all else."""
        users = uplink.sinr.shape[-1]
        stationarity = (_mse_slopes(uplink) * self.multipliers[..., None, :]).sum(-1) / self.weights
        stationarity = stationarity.where(self.free, 0)
        residual = torch.cat(
            [stationarity, self.control.condition(uplink), torch.zeros_like(stationarity[..., :1])], -1
        )
        step = -solve_system(self.jacobian, (residual - residual.detach())[..., None])
        followed = self.weights * step[..., : self.weights.shape[-1], 0].exp()
        scale = uplink.price.sum(-1, keepdim=True)  # which the floor leaves a little above 1
        return normalise(followed[..., :users]), scale * normalise(followed[..., users:])


def _mse_slopes(uplink: PricedUplink) -> Tensor:
    """dE_vv / d(log t_j), [..., U + K, U]."""
    return torch.cat([-uplink.coupling, uplink.noise_heard], -2)


def _jacobian(
    control: PowerControl, uplink: PricedUplink, weights: Tensor, multipliers: Tensor, free: Tensor
) -> Tensor:
    """The unknowns are the changes of log t, of log mu, and of the level that all users' conditions share."""
    slopes = _mse_slopes(uplink)
    identity = torch.eye(weights.shape[-1], dtype=weights.dtype, device=weights.device)
    in_weights = _curvature(uplink, slopes, multipliers) / weights[..., None]
    if uplink.channel.anchor is not None:
        in_weights = in_weights - _pull_of_anchor(uplink, multipliers)
    in_weights = in_weights - REGULARISATION * identity * in_weights.abs().amax(-1, keepdim=True)
    in_multipliers = slopes * multipliers[..., None, :] / weights[..., None]
    no_level = torch.zeros_like(weights[..., None])
    stationarity = torch.cat([in_weights, in_multipliers, no_level], -1)
    at_bound = torch.cat([identity.expand_as(in_weights), torch.zeros_like(in_multipliers), no_level], -1)
    stationarity = stationarity.where(free[..., None], at_bound)

    of_mse, of_multiplier = control.tradeoff(uplink)
    level = -torch.ones_like(of_mse[..., None])
    conditions = torch.cat([of_mse[..., None] * slopes.mT, torch.diag_embed(of_multiplier), level], -1)

    importance = normalise(multipliers * uplink.mse * uplink.captured)  # it fixes the scale, which is arbitrary
    scale = torch.cat([torch.zeros_like(weights), importance, torch.zeros_like(importance[..., :1])], -1)
    return torch.cat([stationarity, conditions, scale[..., None, :]], -2)


def _pull_of_anchor(uplink: PricedUplink, multipliers: Tensor) -> Tensor:
    """Under a smooth limit, how the load that each price asks for grows with the log of each, [..., U + K, U + K]."""
    price = uplink.price
    asked = (uplink.noise_heard * multipliers[..., None, :]).sum(-1) / price / (uplink.channel.sharpness - 1)
    users = multipliers.shape[-1]
    return torch.nn.functional.pad(
        torch.diag_embed(asked) - asked[..., None] * price[..., None, :], (users, 0, users, 0)
    )


def _curvature(uplink: PricedUplink, slopes: Tensor, multipliers: Tensor) -> Tensor:
    """t_j d(F_j / t_j) / d(log t_i) at fixed mu, [..., U + K, U + K]. With b_v for a receiver and T = inv(covariance),

    L_jv = t_j b_v^H A_j b_v,    dL_jv / d(log t_i) = (delta_ij + delta_iv) L_jv - 2 t_i t_j Re(b_v^H A_i T A_j b_v).
    """
    coverage = uplink.coverage
    error = uplink.channel.error
    users = multipliers.shape[-1]
    receivers = uplink.beams
    # t_j A_j b_v, [..., U + K, M, U]
    of_users = uplink.arriving.conj()[..., None] * uplink.heard[..., None, :]
    if error is not None:
        of_users = of_users + uplink.sent[..., None, None] * error.applied(receivers)
    of_limits = coverage.covers[..., None] * (uplink.antenna_noise[..., None] * receivers)[..., None, :, :]
    terms = torch.cat([of_users, of_limits], -3) * coverage.serves[..., None, :, :]
    columns = terms.transpose(-3, -2).flatten(-2)
    solved = solve_system(uplink.covariance, columns).unflatten(-1, (-1, users)).transpose(-3, -2)
    second = ((terms.conj() * multipliers[..., None, None, :]).flatten(-2) @ solved.flatten(-2).mT).real

    limits = slopes.shape[-2] - users
    own_signal = torch.nn.functional.pad(torch.diag_embed(uplink.captured), (0, 0, 0, limits))
    first = torch.nn.functional.pad((slopes + own_signal) * multipliers[..., None, :], (0, limits))
    return first + first.mT - 2 * second
