"""What the base station's half hands out: its state, and what follows from it."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._constants import CLEAR_LEAD
from ..dual_uplink import DualUplink


class Allocation(NamedTuple):
    """The base station's state. The surface's half carries it from call to call, and never looks inside."""

    power: Tensor  # q, which sums to 1, [..., U L]
    combiner: Tensor | None = None  # [..., U, L, R], where users have several antennas
    fraction: Tensor | None = None  # of the budget, at which q counts, [...], where that need not be all
    price: Tensor | None = None  # of each limit, times its part of the budget, [..., K], where there are several

    @staticmethod
    def stacked(allocations: list["Allocation"]) -> "Allocation":
        """Along a new first axis."""
        parts = zip(*allocations, strict=True)
        return Allocation._make(
            None if part[0] is None else torch.stack(torch.broadcast_tensors(*part)) for part in parts
        )

    def unstacked(self) -> list["Allocation"]:
        return [Allocation._make(None if part is None else part[at] for part in self) for at in range(len(self.power))]

    def best_by(self, values: Tensor) -> tuple["Allocation", Tensor]:
        """Of those along the first axis, the best for each sample, and its value. A later one must lead clearly."""
        best, *others = self.unstacked()
        record = values[0]
        for other, value in zip(others, values[1:], strict=True):
            better = (value > record + CLEAR_LEAD) | record.isnan()
            best = other.where(better, best)
            record = value.where(better, record)
        return best, record

    def where(self, condition: Tensor, other: "Allocation") -> "Allocation":
        """This one for the samples, [...], that meet the `condition`, and the `other` for the rest."""

        def chosen(own: Tensor | None, theirs: Tensor | None, axes: int) -> Tensor | None:
            if own is None or theirs is None:
                return None
            return torch.where(condition.reshape(condition.shape + (1,) * axes), own, theirs)

        return Allocation(
            torch.where(condition[..., None], self.power, other.power),
            chosen(self.combiner, other.combiner, 3),
            chosen(self.fraction, other.fraction, 0),
            chosen(self.price, other.price, 1),
        )

    def towards(self, updated: "Allocation", damping: Tensor) -> "Allocation":
        """The `updated` one, with q in proportion to q^(1 - damping) q_updated^damping."""
        log_power = torch.lerp(self.power.log(), updated.power.log(), damping)
        return updated._replace(power=log_power.softmax(-1))

    def scaled(self, gram: Tensor) -> Tensor:
        """A Gram matrix for the whole budget becomes that for the power which is spent."""
        return gram if self.fraction is None else gram * self.fraction[..., None, None]


class Transmission(NamedTuple):
    """An answer, in the caller's precision."""

    precoder: Tensor  # W, in square roots of watts, [..., M, U L]
    combiner: Tensor  # [..., U, L, R]
    sinr: Tensor  # of exactly these two, [..., U L]
    met: Tensor  # whether the objective's targets are, if it has any, [...]
    duals: Tensor | None = None  # q and then the prices, where the precoder does not tell them, [..., U + K]


class Link(NamedTuple):
    """The best transmission for a channel in double precision, with its derivative."""

    precoder: Tensor  # [..., M, U L]
    combiner: Tensor | None
    uplink: DualUplink  # whose SINRs are the downlink's
    streams: Tensor  # C H for unit power and noise, [..., U L, M]
    watts: Tensor  # the power that counts as that unit, [...]
