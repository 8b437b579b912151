"""Which limit covers which antenna, and which antenna serves which user."""

from typing import NamedTuple

import torch
from torch import Tensor

from ...budgets import Budget, PerStation, Uplink, limit_of_each
from ...channel_errors import ErrorCovariance


class Network(NamedTuple):
    allowance: Tensor  # each limit's part of the budget, [..., K]. In the uplink, each user's.
    antennas: tuple[int, ...]  # under each limit that has a price
    cells: tuple[int, ...] | None  # the one limit whose antennas serve each user
    error: ErrorCovariance | None  # in the units of the channel
    uplink: bool  # whether the users send
    limit_of: Tensor  # each antenna, [M]
    own_cell: Tensor | None  # whether an antenna is in a user's cell, [M, U]

    @classmethod
    def laid_out(
        cls,
        allowance: Tensor,
        antennas: tuple[int, ...],
        cells: tuple[int, ...] | None,
        error: ErrorCovariance | None,
        uplink: bool,
    ) -> "Network":
        limit_of = limit_of_each(antennas, allowance.device)
        own_cell = None if cells is None else limit_of[:, None] == torch.tensor(cells, device=allowance.device)
        return cls(allowance, antennas, cells, error, uplink, limit_of, own_cell)

    @classmethod
    def of(cls, budget: Budget | None, error: ErrorCovariance | None, like: Tensor) -> "Network":
        """`budget` is fitted, and `like` has a last axis of antennas."""
        together = (like.shape[-1],)
        if not isinstance(budget, (PerStation, Uplink)):
            return cls.laid_out(torch.ones(1, dtype=torch.float64, device=like.device), together, None, error, False)
        total = budget.watts.sum(-1, keepdim=True)
        allowance = budget.watts / total.where(total > 0, 1)
        if isinstance(budget, Uplink):
            return cls.laid_out(allowance, together, None, error, True)
        assert not isinstance(budget.antennas, int)
        return cls.laid_out(allowance, budget.antennas, budget.cells, error, False)

    @property
    def priced_allowance(self) -> Tensor:
        """Of the limits that have a price, [..., K]."""
        return self.allowance.new_ones(1) if self.uplink else self.allowance

    @property
    def covers(self) -> Tensor:
        """1 where a limit covers an antenna, [K, M]."""
        limit_of = self.limit_of
        return (torch.arange(len(self.antennas), device=limit_of.device)[:, None] == limit_of).double()

    @property
    def serves(self) -> Tensor:
        """Whether an antenna may send to a user, [..., M, U or 1]."""
        live = self.priced_allowance[..., self.limit_of, None] > 0
        return live if self.own_cell is None else live & self.own_cell

    @property
    def cooperate(self) -> Tensor:
        """Whether two antennas form one beam, [..., M, M]."""
        limit_of = self.limit_of
        live = self.priced_allowance[..., limit_of] > 0
        both = live[..., None] & live[..., None, :]
        return both if self.cells is None else both & (limit_of[:, None] == limit_of)
