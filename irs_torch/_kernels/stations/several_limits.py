"""What the budgets with several limits share: their prices, and how they choose whom to serve."""

import math
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from ..._constants import CLEAR_LEAD, FINAL, LEAST_POWER, MOST_PRICE_ROUNDS, SERVED_POWER, SET_TOLERANCE
from ..algebra import assign
from ..objectives.objective import Objective
from ..runtime.jit import inlined
from ..runtime.records import Mutable, Reals
from ..sizes import Sizes
from .errors import Errors
from .one_budget import OneBudget
from .prices import Prices

ROUNDS_PER_NEPER = 3.0  # of the tolerance, at most, within the search


class SeveralLimits(OneBudget):
    """The objective's own choice assumes one budget. So it is one of several starts, each judged within the limits."""

    first_power: Reals  # of the next start, [U]
    chosen: Reals  # the state of the best start so far
    chosen_value: Mutable[float] = 0.0

    @classmethod
    def around(cls, objective: Objective, sizes: Sizes, errors: Errors, **given: Any) -> Self:
        memory = {"first_power": np.zeros(sizes.rows), "chosen": np.zeros(sizes.state)}
        return super().around(objective, sizes, errors, **memory, **given)

    @abstractmethod
    def own_prices(self) -> Prices: ...

    @abstractmethod
    def find_overload(self) -> float:
        """After the multipliers, find each limit's excess. Returns the highest."""

    def begin(self) -> None:
        self.uplink.reset(self.objective.first_fraction)
        self.own_prices().reset()

    def drift(self) -> None:
        prices = self.own_prices()
        if len(prices.price) > 1:
            self.find_overload()
            prices.drift()

    def start_from(self, power: Reals) -> None:
        assign(self.uplink.power, power)
        self.own_prices().reset()

    def keep(self, state: Reals) -> None:
        power = self.uplink.power
        price = self.own_prices().price
        for at in range(len(power) + len(price)):
            state[at] = power[at] if at < len(power) else price[at - len(power)]

    def restore(self, state: Reals) -> None:
        assign(self.uplink.power, state)
        assign(self.own_prices().price, state[len(self.uplink.power) :])

    def select(self) -> None:
        """From the present state, from all users, and from the objective's choice."""
        if self.objective.needs_every_user:
            return
        self.chosen_value = -math.inf
        self._offer()
        for u in range(len(self.first_power)):
            self.first_power[u] = 1.0
        self.start_from(self.first_power)
        self._offer()
        self.start_from(self.first_power)
        self.uplink.receive()
        self.objective.select_users(self.uplink)
        self._offer()
        self.restore(self.chosen)

    def explore(self) -> None:
        """And from each user alone. Then let one user enter or leave, for as long as that gains."""
        if self.objective.needs_every_user:
            return
        self.select()
        users = len(self.first_power)
        for alone in range(users):
            for u in range(users):
                self.first_power[u] = 1.0 if u == alone else LEAST_POWER
            self.start_from(self.first_power)
            self._offer()
        idle = 0
        for attempt in range(users * users):
            served = 0
            for u in range(users):
                is_served = (self.chosen[u] > SERVED_POWER) != (u == attempt % users)
                self.first_power[u] = 1.0 if is_served else LEAST_POWER
                served += 1 if is_served else 0
            idle += 1
            if served:
                self.start_from(self.first_power)
                idle = 0 if self._offer() else idle
            if idle == users:
                break
        self.restore(self.chosen)

    def _offer(self) -> bool:
        """Settle, and say if this state is now the chosen one."""
        value = self.settle(SET_TOLERANCE, -math.inf)
        if not (value > self.chosen_value + CLEAR_LEAD or self.chosen_value == -math.inf):
            return False
        self.chosen_value = value if value > -math.inf else -math.inf  # not a NaN
        self.keep(self.chosen)
        return True


@inlined
def price_rounds(tolerance: float) -> int:
    """The most in which prices settle."""
    return MOST_PRICE_ROUNDS if tolerance < FINAL else int(-ROUNDS_PER_NEPER * math.log(tolerance))
