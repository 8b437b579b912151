"""What the base station's half hands out: its state, and its answer."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import torch
from torch import Tensor

from ..._constants import CLEAR_LEAD
from ..solution import Solution, Status

ALLOCATION_AXES = {"power": 1, "combiner": 3, "fraction": 0, "met": 0, "price": 1}  # that follow the batch


class Allocation(NamedTuple):
    """The base station's state. Each part sets its own fields, and passes the others on.

    The surface's half carries it from call to call.
    """

    power: Tensor  # q, which sums to 1, [..., U L]
    combiner: Tensor | None = None  # [..., U, L, R], where users have several antennas
    fraction: Tensor | None = None  # of the budget, at which q counts, [...], where that need not be all
    met: Tensor | None = None  # whether that fraction is the one which just meets the targets, [...]
    price: Tensor | None = None  # of each limit, times its part of the budget, [..., K], where there are several

    @property
    def duals(self) -> Tensor | None:
        """What an answer must carry for its derivative, since a precoder does not tell the prices."""
        return None if self.price is None else torch.cat([self.power, self.price], -1)

    @staticmethod
    def of(answer: "Transmission") -> "Allocation":
        """All that an answer with duals tells without its channel."""
        assert answer.duals is not None
        streams = answer.sinr.shape[-1]
        duals = answer.duals.detach().double().clamp(min=torch.finfo(answer.duals.dtype).tiny)
        combiner = answer.combiner.detach().to(torch.complex128) if answer.combiner.shape[-1] > 1 else None
        return Allocation(duals[..., :streams], combiner, price=duals[..., streams:])

    def resuming(self, guess: "Allocation") -> "Allocation":
        """This start, with the powers, combiners and prices of the `guess` where both have them."""
        resumed = {}
        for name in ("power", "combiner", "price"):
            own, guessed = getattr(self, name), getattr(guess, name)
            if own is not None and guessed is not None:
                resumed[name] = guessed.detach().expand_as(own)
        return self._replace(**resumed)

    @staticmethod
    def stacked(allocations: list["Allocation"]) -> "Allocation":
        """Along a new first axis."""
        fields = zip(*allocations, strict=True)
        return Allocation._make(
            None if field[0] is None else torch.stack(torch.broadcast_tensors(*field)) for field in fields
        )

    def unstacked(self) -> list["Allocation"]:
        count = len(self.power)
        return [Allocation._make(None if field is None else field[at] for field in self) for at in range(count)]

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

        return Allocation._make(map(chosen, self, other, ALLOCATION_AXES.values()))

    def towards(self, updated: "Allocation", damping: Tensor | float) -> "Allocation":
        """The `updated` one, with q in proportion to q^(1 - damping) q_updated^damping."""
        log_power = torch.lerp(self.power.log(), updated.power.log(), damping)
        return updated._replace(power=log_power.softmax(-1))


class Transmission(NamedTuple):
    """An answer, in the caller's precision."""

    precoder: Tensor  # W, in square roots of watts, [..., M, U L]
    combiner: Tensor  # [..., U, L, R]
    sinr: Tensor  # of exactly these two, [..., U L]
    met: Tensor  # whether the objective's targets are, if it has any, [...]
    duals: Tensor | None = None  # of its `Allocation`, [..., U L + K]


@dataclass(eq=False, kw_only=True)
class _SolutionWithDuals(Solution):
    """They ride along to `SolverLayer`, so that it need not find the prices again in torch. No caller gets one."""

    _AXES: ClassVar = Solution._AXES | {"duals": 1}
    duals: Tensor


def with_duals(solution: Solution, duals: Tensor | None) -> Solution:
    """Or without any, for `None`. Only the base station and its twin read them."""
    if duals is None and not isinstance(solution, _SolutionWithDuals):
        return solution
    own = {name: getattr(solution, name) for name in solution._names() if name != "duals"}
    return Solution(**own) if duals is None else _SolutionWithDuals(**own, duals=duals)


def answer_in(solution: Solution, solved: Tensor) -> Transmission:
    """The base station's part of a solution, with harmless numbers for the samples that are not `solved`, [...]."""
    duals = solution.duals.where(solved[..., None], 1) if isinstance(solution, _SolutionWithDuals) else None
    precoder = solution.precoder.where(solved[..., None, None], 1)
    return Transmission(precoder, solution.combiner, solution.sinr, solution.status == Status.OK.value, duals)
