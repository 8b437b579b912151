"""The users' receivers, which turn the rows of H into streams: one antenna each, or a combiner for each stream."""

import torch
from torch import Tensor

from ..._constants import COMBINER_STEP, SETTLING_STEPS
from ..channels import squared
from ..dual_uplink import DualUplink, gram_matrix, normalise
from ..objectives import Objective, for_streams, power_control
from ..solution import combined
from .allocation import Allocation
from .combiner_newton import combiner_residual, newton_step
from .combiner_search import CombinerSearch, scattering
from .combiner_step import aligned, combiner_step, decorrelated, pointed, stream_gram, upright
from .spending import FullPower, LeastPower


class OneAntenna:
    """Each row is a stream. `row_gram` is H H^H for the whole budget and unit noise, [..., U R, U R]."""

    def __init__(self, spending: FullPower) -> None:
        self.spending = spending
        self.control = spending.control

    def equal_powers(self, row_gram: Tensor) -> Allocation:
        return self._equal(row_gram, row_gram.shape[-1], None)

    def streams(self, rows: Tensor, combiner: Tensor | None) -> Tensor:
        """C rows, [..., U L, any]."""
        return rows

    def rows(self, streams: Tensor, combiner: Tensor | None) -> Tensor:
        """The adjoint of that."""
        return streams

    def at_unit_noise(self, channel: Tensor, combiner: Tensor) -> Tensor:
        """The streams behind combiners that were rounded, and so are not quite of unit norm."""
        return channel

    def uplink(self, row_gram: Tensor, allocation: Allocation) -> DualUplink:
        return DualUplink(allocation.scaled(row_gram), allocation.power)

    def updated(self, row_gram: Tensor, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """One cheap update, but for a common factor on q. With a `shrink`, each stream keeps some power in reserve."""
        allocation = self.spending.reallocated(self.uplink(row_gram, allocation), allocation)
        if shrink is None:
            return allocation
        return allocation._replace(power=self.control.with_reserve(allocation.power, shrink))

    def settled(self, row_gram: Tensor, guess: Allocation | None) -> Allocation:
        return self.spending.settled(row_gram, None if guess is None else guess.power)

    def following(self, channel: Tensor, allocation: Allocation) -> tuple[Tensor | None, Tensor]:
        """The best combiners and their streams, with their derivatives in H, which is for unit power and noise."""
        return None, channel

    def _equal(self, row_gram: Tensor, streams: int, combiner: Tensor | None) -> Allocation:
        power = row_gram.real.new_full((*row_gram.shape[:-2], streams), 1 / streams)
        return Allocation(power, combiner, self.spending.first_fraction(power[..., 0]))


class Combining(OneAntenna):
    """Users with several antennas. The objective shares the power among the streams, and the combiners follow."""

    def __init__(self, spending: FullPower, user_antennas: int, streams: int) -> None:
        super().__init__(spending)
        self.user_antennas = user_antennas
        self.streams_each = streams

    def equal_powers(self, row_gram: Tensor) -> Allocation:
        users = row_gram.shape[-1] // self.user_antennas
        return self._equal(row_gram, users * self.streams_each, aligned(row_gram.detach(), users, self.streams_each))

    def streams(self, rows: Tensor, combiner: Tensor | None) -> Tensor:
        assert combiner is not None
        return combined(combiner, rows)

    def rows(self, streams: Tensor, combiner: Tensor | None) -> Tensor:
        assert combiner is not None
        return combined(combiner.mH, streams)

    def at_unit_noise(self, channel: Tensor, combiner: Tensor) -> Tensor:
        exact = combiner.to(torch.complex128)
        return combined(exact * squared(exact).sum(-1, keepdim=True).rsqrt(), channel)

    def uplink(self, row_gram: Tensor, allocation: Allocation) -> DualUplink:
        assert allocation.combiner is not None
        return super().uplink(stream_gram(allocation.combiner, row_gram), allocation)

    def updated(self, row_gram: Tensor, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """The combiners' own step has no gradient."""
        with torch.no_grad():
            allocation = self._with_combiners_moved(row_gram, allocation)
        return super().updated(row_gram, allocation, shrink)

    def settled(self, row_gram: Tensor, guess: Allocation | None) -> Allocation:
        """The best from several starts: the guess, the strongest directions, and random ones about those."""
        plain = self.equal_powers(row_gram)
        assert plain.combiner is not None
        starts = [plain]
        if plain.combiner.shape[-3] > 1:  # for one user, the strongest directions are the best
            first = plain if guess is None else plain._replace(power=guess.power, combiner=guess.combiner)
            starts = [first, *self._selected(row_gram, self._scattered(row_gram, plain))]
        return CombinerSearch(self.spending, row_gram).best(Allocation.stacked(starts))

    def following(self, channel: Tensor, allocation: Allocation) -> tuple[Tensor | None, Tensor]:
        """At a root, a Newton step has the root's own derivative."""
        combiner = allocation.combiner
        assert combiner is not None
        streams = self._served(channel, combiner, allocation.power)
        uplink = self.control.following(gram_matrix(streams), allocation.power)
        residual = combiner_residual(self.control, uplink, streams @ channel.mH, combiner)
        held = DualUplink(uplink.gram.detach(), allocation.power)
        change = newton_step(self.control, held, gram_matrix(channel.detach()), combiner, residual - residual.detach())
        combiner = upright(combiner + change)
        return combiner, self._served(channel, combiner, allocation.power)

    def _served(self, channel: Tensor, combiner: Tensor, power: Tensor) -> Tensor:
        """C H, with no gradient for a stream that is switched off. It may have no channel, and then any beam."""
        streams = combined(combiner, channel)
        return streams.where(self.control.is_served(power)[..., None], streams.detach())

    def _with_combiners_moved(self, row_gram: Tensor, allocation: Allocation) -> Allocation:
        combiner = allocation.combiner
        assert combiner is not None
        if self.streams_each > 1:
            combiner, power = decorrelated(self.uplink(row_gram, allocation), combiner, exactly=False)
            allocation = allocation._replace(power=power, combiner=combiner)
        uplink = self.uplink(row_gram, allocation)
        step = combiner_step(uplink, self.control.multipliers(uplink), allocation.scaled(row_gram), combiner)
        return allocation._replace(combiner=pointed(combiner, combiner + COMBINER_STEP * step.change))

    def _scattered(self, row_gram: Tensor, plain: Allocation) -> list[Allocation]:
        """In every other start, the combiners settle before the streams are selected."""
        assert plain.combiner is not None
        offsets = torch.from_numpy(scattering(*plain.combiner.shape[-3:])).to(row_gram.device)
        starts = [plain._replace(combiner=pointed(plain.combiner, plain.combiner + offset)) for offset in offsets]
        settling = Allocation.stacked(starts[1::2])
        for _ in range(SETTLING_STEPS):
            settling = self.updated(row_gram, settling, 0.5)
            settling = settling._replace(power=normalise(settling.power))
        starts[1::2] = settling.unstacked()
        return starts

    def _selected(self, row_gram: Tensor, starts: list[Allocation]) -> list[Allocation]:
        every = Allocation.stacked(starts)
        assert every.combiner is not None
        power = self.control.first_guess(stream_gram(every.combiner, row_gram), every.power)
        return every._replace(power=power).unstacked()


def receivers_for(objective: Objective, user_antennas: int, streams: int, rough: bool) -> OneAntenna:
    """Around the way in which the objective spends the budget, which is around the way in which it shares it."""
    control = power_control(for_streams(objective, streams), rough)
    spending = LeastPower(control) if control.saves_power else FullPower(control)
    return OneAntenna(spending) if user_antennas == 1 else Combining(spending, user_antennas, streams)
