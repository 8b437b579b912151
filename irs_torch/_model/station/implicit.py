"""Newton's step for any root r(channel, z) = 0, with the Jacobian in z from autograd.

At the root, that step has the root's own derivative: dz = -inv(dr/dz) dr. The objectives and the antennas' prices have
closed forms in its place, since they are quicker.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._constants import TINY
from ..linear_systems import solve_system
from .effective_channel import EffectiveChannel

REGULARISATION = 1e-13  # identical users or streams can trade freely, which would make the Jacobian singular

# For a change of z, [..., n], the residual there, [..., n]. The change may have a further axis in front.
Residual = Callable[[EffectiveChannel, Tensor], Tensor]


class Root:
    """Near a `channel` without a gradient. Only the unknowns that are `free`, [..., n], change."""

    def __init__(self, residual: Residual, channel: EffectiveChannel, free: Tensor) -> None:
        self._residual = residual
        self._unchanged = torch.zeros_like(free, dtype=torch.float64)
        count = free.shape[-1]
        identity = torch.eye(count, dtype=torch.float64, device=free.device)

        # Copy i of the problem counts only residual i, so one backward pass gives all rows.
        copies = self._unchanged.new_zeros((count, *free.shape))
        residuals, backward = torch.func.vjp(lambda changes: residual(channel, changes), copies)[:2]
        own_residual = identity.reshape(count, *[1] * (free.ndim - 1), count).expand_as(residuals)
        (rows,) = backward(own_residual, create_graph=False)  # with a graph, a singular sample would raise
        jacobian = rows.detach().movedim(0, -2) * (1 + REGULARISATION * identity)
        own_effect = jacobian.diagonal(0, -2, -1).abs()
        free = free & (own_effect > TINY)  # a user without watts or without a channel changes nothing
        self._free = free
        self._scale = own_effect.where(free, 1)  # so that weak streams count alike
        self._jacobian = (jacobian / self._scale[..., None]).where(free[..., None] & free[..., None, :], identity)

    def following(self, moved: EffectiveChannel) -> Tensor:
        """A change of 0, [..., n], with the derivative of the root in the `moved` channel."""
        residual = self._residual(moved, self._unchanged)
        return self.newton_step(residual - residual.detach())

    def newton_step(self, residual: Tensor) -> Tensor:
        """The change that removes this residual, [..., n]."""
        demand = residual.where(self._free, 0) / self._scale
        return -solve_system(self._jacobian, demand[..., None])[..., 0]
