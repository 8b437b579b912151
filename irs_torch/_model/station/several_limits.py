"""What the budgets with several limits share: the powers settle by leaps, and whom to serve is judged within them."""

import math
from abc import abstractmethod

import torch
from torch import Tensor

from ..._constants import (
    CLEAR_LEAD,
    LEAST_POWER,
    MOST_PRICE_ROUNDS,
    PRICE_PACE,
    PRICE_PATIENCE,
    SERVED_POWER,
    SET_TOLERANCE,
)
from ..dual_uplink import normalise
from .allocation import Allocation
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel
from .part import Ascent, Optimum, Sharing
from .prices import Pace, Repricing, with_prices

TOLERANCE = 1e-9
ROUNDING_MARGIN = 10  # without it, each of the many calls of `refined` would wait out its patience at a high SNR
REFINING_ROUNDS = 30  # an outer part asks again and again, and each call goes on from the last
SET_ROUNDS = 25  # before sets of users are compared


class SeveralLimits(Sharing):
    @abstractmethod
    def _exact_uplink(self, channel: EffectiveChannel, allocation: Allocation) -> ChannelUplink:
        """Whose multipliers are those of the optimum."""

    def _reached_sinr(self, uplink: ChannelUplink) -> Tensor:
        """By which the rounds are compared."""
        return uplink.sinr

    def _repricing(self, uplink: ChannelUplink) -> Repricing | None:
        """If prices settle together with the powers."""
        return None

    def drifted(self, ascent: Ascent, shrink: Tensor) -> Allocation:
        allocation = ascent.allocation
        if allocation.price is None or allocation.price.shape[-1] == 1:
            return allocation
        return allocation._replace(price=Repricing.of(with_prices(ascent.uplink), ascent.multipliers).moved(PRICE_PACE))

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        """The value is that at the present prices, after one more leap. Its error is then of the second order."""
        reachable = (ROUNDING_MARGIN * channel.rounding).clamp(min=tolerance)
        allocation, _ = self._converged(channel, allocation, reachable, REFINING_ROUNDS, for_value=True)
        uplink = self._exact_uplink(channel, allocation)
        nearer = self._exact_uplink(channel, allocation._replace(power=self.control.leap(uplink)))
        value = self.control.objective.value(uplink.sinr).fmax(self.control.objective.value(nearer.sinr))
        return Optimum(allocation, uplink, value.log())

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        start = self.first(channel)
        start = start if guess is None else start.resuming(guess)
        if self.control.selects and channel.matrix.shape[-2] > 1:
            start = self._with_users_chosen(channel, start)
        return self.exact(channel, start)

    def exact(self, channel: EffectiveChannel, allocation: Allocation) -> Allocation:
        """The nearest optimum, with the care that an answer deserves."""
        return self._converged(channel, allocation, TOLERANCE, MOST_PRICE_ROUNDS)[0]

    def _converged(
        self,
        channel: EffectiveChannel,
        allocation: Allocation,
        tolerance: Tensor | float,
        rounds: int,
        for_value: bool = False,
    ) -> tuple[Allocation, Tensor]:
        """One leap of the prices and one of the powers in turn. A sample that does not arrive keeps its best round.

        It also returns the log of the objective, for a precoder within the limits. If only that matters, `for_value`,
        the prices need not settle where interference makes them cheap.
        """
        best = allocation
        record = torch.full_like(allocation.power[..., 0], -math.inf)
        moving = torch.ones_like(record, dtype=torch.bool)
        idle = torch.zeros_like(record)
        pace = Pace()
        for _ in range(rounds):
            uplink = self._exact_uplink(channel, allocation)
            repricing = self._repricing(uplink)
            value = self.control.objective.value(self._reached_sinr(uplink)).log()
            gap = self.control.imbalance(uplink)
            if repricing is not None:
                gap = gap.maximum(repricing.slope * repricing.overload if for_value else repricing.overload)
            arrived = gap < tolerance
            taken = moving & (arrived | (value > record))
            best = allocation.where(taken, best)
            record = value.where(taken, record)
            idle = torch.where(taken, 0, idle + 1)
            moving = moving & ~arrived & (idle < PRICE_PATIENCE)
            if not moving.any():
                break
            if repricing is not None:
                pace = pace.adapted(repricing.excess)
                allocation = allocation._replace(price=repricing.moved(pace.pace))
                uplink = self._exact_uplink(channel, allocation)
            allocation = allocation._replace(power=self.control.leap(uplink))
        return best, record

    def _with_users_chosen(self, channel: EffectiveChannel, start: Allocation) -> Allocation:
        """From this start, all users, the choice under one budget and each user alone. Then one enters or leaves."""
        fresh = self.first(channel)
        users = fresh.power.shape[-1]
        everyone = torch.ones_like(fresh.power)
        toggled = torch.eye(users, dtype=torch.bool, device=everyone.device)
        toggled = toggled.reshape(users, *[1] * (everyone.ndim - 1), users)

        def starts_at(powers: Tensor) -> list[Allocation]:
            return [fresh._replace(power=power) for power in normalise(powers)]

        def best_of(starts: list[Allocation]) -> tuple[Allocation, Tensor]:
            ends, values = self._converged(channel, Allocation.stacked(starts), SET_TOLERANCE, SET_ROUNDS)
            return ends.best_by(values)

        selected = self.control.first_guess(channel.gram_at_watts, None)
        alone = everyone.where(toggled, LEAST_POWER)
        chosen, record = best_of([start, *starts_at(torch.stack([everyone, selected, *alone]))])
        for _ in range(users):
            served = (chosen.power > SERVED_POWER) ^ toggled
            found, value = best_of(starts_at(everyone.where(served, LEAST_POWER)))
            gains = value > record + CLEAR_LEAD
            if not gains.any():
                break
            chosen = found.where(gains, chosen)
            record = value.where(gains, record)
        return chosen
