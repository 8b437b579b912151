"""The best powers and prices for one channel."""

import torch
from torch import Tensor

from ...._constants import CLEAR_LEAD, LEAST_POWER, MOST_PRICE_ROUNDS, PRICE_PATIENCE, SERVED_POWER, SET_TOLERANCE
from ...dual_uplink import gram_matrix, normalise
from ...objectives import PowerControl
from ..allocation import Allocation
from ..spending import LeastPower
from .layout import Network
from .priced_uplink import PricedUplink, uplink_of
from .prices import Pace, Repricing, equal_prices

TOLERANCE = 1e-9
SET_ROUNDS = 25  # before sets of users are compared


class Settling:
    """`channel` is for unit noise, and it and `watts` have the whole batch."""

    def __init__(self, control: PowerControl, network: Network, channel: Tensor, watts: Tensor) -> None:
        self.control = control
        self.network = network
        self.channel = channel
        self.watts = watts

    def best(self, guess: Allocation | None) -> Allocation:
        start = self._from(self.watts.new_ones(self.channel.shape[:-1]))
        if self.control.saves_power:
            return self._least(start)
        if guess is not None and guess.price is not None:
            start = Allocation(guess.power.expand(start.power.shape), price=guess.price.expand(*self.watts.shape, -1))
        if self.control.selects and self.channel.shape[-2] > 1:
            start = self._with_users_chosen(start)
        return self.converged(start, TOLERANCE, MOST_PRICE_ROUNDS)[0]

    def converged(self, allocation: Allocation, tolerance: float, rounds: int) -> tuple[Allocation, Tensor]:
        """One leap of the prices and one of the powers in turn. Each sample stops by itself, or keeps its best round.

        It also returns the log of the objective, for a precoder within the limits.
        """
        best = allocation
        record = torch.full_like(allocation.power[..., 0], -torch.inf)
        moving = torch.ones_like(record, dtype=torch.bool)
        idle = torch.zeros_like(record)
        pace = Pace()
        for _ in range(rounds):
            uplink = self._uplink(allocation)
            repricing = Repricing(uplink, self.control.multipliers(uplink))
            value = self.control.objective.value(uplink.feasible_sinr()).log()
            arrived = (self.control.imbalance(uplink) < tolerance) & (repricing.excess.amax(-1) < tolerance)
            taken = moving & (arrived | (value > record))
            best = allocation.where(taken, best)
            record = value.where(taken, record)
            idle = torch.where(taken, 0, idle + 1)
            moving = moving & ~arrived & (idle < PRICE_PATIENCE)
            if not moving.any():
                break
            if len(self.network.antennas) > 1:
                pace = pace.adapted(repricing.excess)
                allocation = allocation._replace(price=repricing.moved(pace.pace))
                uplink = self._uplink(allocation)
            allocation = allocation._replace(power=self.control.leap(uplink))
        return best, record

    def _least(self, start: Allocation) -> Allocation:
        """With the fraction of the watts that meets the targets."""
        spending = LeastPower(self.control)

        def balanced(power: Tensor, fraction: Tensor, moving: Tensor) -> PricedUplink:
            settling = Settling(self.control, self.network, self.channel, self.watts * fraction)
            found, _ = settling.converged(start._replace(power=power), TOLERANCE, MOST_PRICE_ROUNDS)
            return settling._uplink(start._replace(power=found.power.where(moving[..., None], power)))

        first = start._replace(fraction=spending.first_fraction(self.watts))
        return spending.least(balanced, first, TOLERANCE)[0]

    def _with_users_chosen(self, start: Allocation) -> Allocation:
        """From this start, all users, the choice under one budget and each user alone. Then one enters or leaves."""
        users = self.channel.shape[-2]
        everyone = torch.ones_like(start.power)
        selected = self.control.first_guess(gram_matrix(self.channel) * self.watts[..., None, None], None)
        toggled = torch.eye(users, dtype=torch.bool, device=everyone.device).reshape(users, *[1] * self.watts.ndim, -1)
        alone = everyone.where(toggled, LEAST_POWER)
        others = self._from(torch.stack([everyone, selected, *alone]))
        chosen, record = self._best_of(Allocation.stacked([start, *others.unstacked()]))
        for _ in range(users):
            served = (chosen.power > SERVED_POWER) ^ toggled
            found, value = self._best_of(self._from(everyone.where(served, LEAST_POWER)))
            gains = value > record + CLEAR_LEAD
            if not gains.any():
                break
            chosen = found.where(gains, chosen)
            record = value.where(gains, record)
        return chosen

    def _best_of(self, starts: Allocation) -> tuple[Allocation, Tensor]:
        """Of the starts along the first axis."""
        ends, values = self.converged(starts, SET_TOLERANCE, SET_ROUNDS)
        return ends.best_by(values)

    def _from(self, power: Tensor) -> Allocation:
        return Allocation(normalise(power), price=equal_prices(self.network).expand(*power.shape[:-1], -1))

    def _uplink(self, allocation: Allocation) -> PricedUplink:
        return uplink_of(self.channel, self.network, allocation, self.watts)
