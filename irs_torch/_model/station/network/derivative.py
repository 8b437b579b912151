"""How the best powers and prices follow the channel: at a root, a Newton step has the root's own derivative.

Powers and prices are alike, as the weights t_j of the terms A_j of the uplink's covariance. The root is

    F_j / t_j = constant,    F_j = sum_v mu_v dE_vv / d(log t_j),

for each t_j that is at no bound, together with the objective's own condition on E and the multipliers mu. For a price,
F_j / t_j is its limit's load.
"""

import torch
from torch import Tensor

from ...dual_uplink import normalise
from ...linear_systems import solve_system
from ...objectives import PowerControl
from ..allocation import Allocation
from .priced_uplink import PricedUplink

REGULARISATION = 1e-10  # identical users or antennas can trade freely, which would make the system singular


def following(control: PowerControl, uplink: PricedUplink, held: PricedUplink) -> Allocation:
    """`uplink` is at the best state and has the gradient of all else. `held` is the same without any."""
    users = held.sinr.shape[-1]
    weights = torch.cat([held.power, held.price], -1)
    multipliers = control.multipliers(held).detach()
    if held.network.uplink and not control.selects:  # they enter no condition here, and some may be 0
        multipliers = 1 / (held.mse * held.captured)
    free = held.is_free(control.is_free(held), multipliers)

    stationarity = (_mse_slopes(uplink) * multipliers[..., None, :]).sum(-1) / weights
    stationarity = stationarity.where(free, 0)
    residual = torch.cat([stationarity, control.condition(uplink), torch.zeros_like(stationarity[..., :1])], -1)
    jacobian = _jacobian(control, held, weights, multipliers, free)
    step = -solve_system(jacobian, (residual - residual.detach())[..., None])[..., : weights.shape[-1], 0]
    followed = weights * step.exp()
    price = followed[..., users:]
    scale = held.price.sum(-1, keepdim=True)  # which the floor leaves a little above 1
    return Allocation(normalise(followed[..., :users]), price=scale * normalise(price))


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


def _curvature(uplink: PricedUplink, slopes: Tensor, multipliers: Tensor) -> Tensor:
    """t_j d(F_j / t_j) / d(log t_i) at fixed mu, [..., U + K, U + K]. With b_v for a receiver and T = inv(covariance),

    L_jv = t_j b_v^H A_j b_v,    dL_jv / d(log t_i) = (delta_ij + delta_iv) L_jv - 2 t_i t_j Re(b_v^H A_i T A_j b_v).
    """
    network = uplink.network
    users = multipliers.shape[-1]
    receivers = uplink.receivers
    # t_j A_j b_v, [..., U + K, M, U]
    of_users = uplink.arriving.conj()[..., None] * uplink.heard[..., None, :]
    if network.error is not None:
        of_users = of_users + uplink.sent[..., None, None] * network.error.applied(receivers)
    of_limits = network.covers[..., None] * (uplink.antenna_noise[..., None] * receivers)[..., None, :, :]
    terms = torch.cat([of_users, of_limits], -3) * network.serves[..., None, :, :]
    columns = terms.transpose(-3, -2).flatten(-2)
    solved = solve_system(uplink.covariance, columns).unflatten(-1, (-1, users)).transpose(-3, -2)
    second = ((terms.conj() * multipliers[..., None, None, :]).flatten(-2) @ solved.flatten(-2).mT).real

    limits = slopes.shape[-2] - users
    own_signal = torch.nn.functional.pad(torch.diag_embed(uplink.captured), (0, 0, 0, limits))
    first = torch.nn.functional.pad((slopes + own_signal) * multipliers[..., None, :], (0, limits))
    return first + first.mT - 2 * second
