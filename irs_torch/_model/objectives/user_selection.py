"""Whom the sum rate serves. Its local optima differ in that, so it tries all sets of users, or searches them.

From each set the tabu search moves to the most promising one that it has not tried: a user leaves, one enters, or both.
Scaling user k's power by t changes the errors by rank one, so no candidate needs an inverse of its own:

    E'_uu = E_uu + |E_uk|^2 (t - 1) / d        E'_kk = E_kk / d        d = E_kk + t (1 - E_kk)
"""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..._constants import CLEAR_GAIN, KEY_BITS, LEAST_POWER, LEAVING_CANDIDATES, MOST_SETS, SET_UPDATES, TINY
from ..channels import squared
from ..dual_uplink import DualUplink, normalise

MOST_ENUMERATED = 5  # users. So few have about as many sets as the search would try one after another.


@torch.no_grad()
def select_users(gram: Tensor, weights: Tensor, update: Callable[[DualUplink], Tensor], patience: int) -> Tensor:
    """The q, [..., U], of the best set. `update` improves a q."""
    if gram.shape[-1] <= MOST_ENUMERATED:
        return _best_of_all_sets(gram, weights, update)
    return _search_sets(gram, weights, update, patience)


def _best_of_all_sets(gram: Tensor, weights: Tensor, update: Callable[[DualUplink], Tensor]) -> Tensor:
    users = gram.shape[-1]
    keys = torch.arange(2**users - 1, 0, -1, device=gram.device)  # all users first
    served = keys[:, None] >> torch.arange(users, device=gram.device) & 1
    batch_axes = max(gram.ndim - 2, weights.ndim - 1)
    uplink = _shared_among(served.reshape(-1, *[1] * batch_axes, users), gram, weights)
    powers = []
    rates = []
    for updates in range(SET_UPDATES + 1):
        uplink = DualUplink(gram, update(uplink)) if updates else uplink
        powers.append(uplink.power.expand_as(uplink.sinr))
        rates.append(_sum_rate(uplink, weights))
    rate = torch.cat(rates).nan_to_num(0)
    is_near_best = rate * CLEAR_GAIN >= rate.amax(0)  # so that rounding does not choose among equals
    return torch.cat(powers).take_along_dim(is_near_best.int().argmax(0, keepdim=True), 0)[0]


def _shared_among(served: Tensor, gram: Tensor, weights: Tensor) -> DualUplink:
    return DualUplink(gram, normalise(normalise(weights * served).clamp(min=LEAST_POWER)))


def _sum_rate(uplink: DualUplink, weights: Tensor) -> Tensor:
    return (weights * uplink.sinr.log1p()).sum(-1, keepdim=True)


def _search_sets(gram: Tensor, weights: Tensor, update: Callable[[DualUplink], Tensor], patience: int) -> Tensor:
    """From two starts: all users, and the strongest alone. Each ends after `patience` sets without a better rate."""
    users, alone = gram.shape[-1], weights * gram.diagonal(0, -2, -1).real.log1p()
    numbers = torch.arange(users + 1, device=gram.device)  # the last one stands for no one
    strongest = numbers[:-1] == alone.argmax(-1, keepdim=True)
    served = torch.stack([torch.ones_like(strongest), strongest])
    bits = torch.where(numbers < users, 2 ** (numbers % KEY_BITS), 0)
    tried = torch.zeros_like(served[..., :1], dtype=torch.long)  # the keys of the sets, the present one last
    best_power, best_rate, idle = torch.ones_like(alone) / users, torch.zeros_like(alone[..., :1]), tried
    for _ in range(MOST_SETS):
        uplink = _shared_among(served, gram, weights)
        leaving, rates = _estimate_changes(uplink, weights, served)
        idle = idle + 1
        for updates in range(SET_UPDATES + 1):
            uplink = DualUplink(gram, update(uplink)) if updates else uplink
            rate = _sum_rate(uplink, weights)
            better = (rate > best_rate * CLEAR_GAIN) & (idle <= patience)
            best_power, best_rate = uplink.power.where(better, best_power), rate.where(better, best_rate)
            idle = torch.where(better, 0, idle)

        keys = (tried[..., -1:, None] ^ bits[leaving][..., None] ^ bits).flatten(-2)
        barred = (keys[..., None] == tried[..., None, :]).any(-1)
        promised, choice = rates.flatten(-2).masked_fill(barred, -torch.inf).max(-1, keepdim=True)
        idle = torch.where(promised > -torch.inf, idle, patience)
        if (idle >= patience).all():
            break
        changed = (numbers == leaving.gather(-1, choice // (users + 1))) | (numbers == choice % (users + 1))
        served = served ^ (changed[..., :-1] & (idle < patience))
        tried = torch.cat([tried, keys.gather(-1, choice)], -1)
    return best_power[1].where(best_rate[1] > best_rate[0] * CLEAR_GAIN, best_power[0])


def _estimate_changes(uplink: DualUplink, weights: Tensor, served: Tensor) -> tuple[Tensor, Tensor]:
    """Who may leave, [..., L], and the rate, [..., L, U + 1], if that user does and another enters. U is no one."""
    users = served.shape[-1]
    own = torch.eye(users + 1, dtype=torch.bool, device=served.device)
    error, captured, weights = pad(uplink.error, (0, 1, 0, 1)), pad(uplink.captured, (0, 1)), pad(weights, (0, 1))
    mse, power = pad(uplink.mse, (0, 1), value=1), pad(uplink.power, (0, 1), value=LEAST_POWER)
    may_leave, may_enter = pad(served, (0, 1), value=True), pad(~served, (0, 1), value=True)

    # Row k is what remains when user k leaves.
    relief = squared(error) / mse[..., None]
    mse_left = (mse[..., None, :] - relief).masked_fill(own, 1)
    rate_left = _rate(mse_left, weights[..., None, :], 1 - power)[..., :-1].masked_fill(~served, -torch.inf)
    leaving = pad(rate_left.topk(min(LEAVING_CANDIDATES, users)).indices, (0, 1), value=users)
    relief, mse_left, column = (rows.take_along_dim(leaving[..., None], -2) for rows in (relief, mse_left, error.mT))
    pivot = mse.gather(-1, leaving)[..., None, None]
    error_left = error[..., None, :, :] - column[..., None] * column.conj()[..., None, :] / pivot

    # Then user j enters, with a share of the power in proportion to its weight.
    entering_power = weights / (weights[..., :-1] * served).sum(-1, keepdim=True)
    growth = (entering_power / power)[..., None, :]
    divisor = mse_left + growth * (captured[..., None, :] + relief)
    mse_after = mse_left[..., None, :] + squared(error_left) * ((growth - 1) / divisor)[..., None]
    mse_after = torch.where(own, (mse_left / divisor)[..., None], mse_after)
    spent = 1 - power.gather(-1, leaving)[..., None] + entering_power[..., None, :]
    rates = _rate(mse_after, weights[..., None, None, :], spent)

    remaining = served.sum(-1)[..., None, None] - (leaving < users).long()[..., None] + (~own[-1]).long()
    possible = may_leave.gather(-1, leaving)[..., None] & may_enter[..., None, :] & (remaining > 0)
    return leaving, rates.masked_fill(~possible, -torch.inf)


def _rate(mse: Tensor, weights: Tensor, spent: Tensor) -> Tensor:
    """In nats, and to first order after the total power has been scaled from `spent` back to 1."""
    mse = mse.clamp(min=TINY)
    return -(weights * mse.log()).sum(-1) - (weights * (1 - mse)).sum(-1) * spent.clamp(min=TINY).log()
