"""What the base stations with several limits share: how they choose whom to serve."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import CLEAR_LEAD, LEAST_POWER, SERVED_POWER, SET_TOLERANCE
from ..algebra import assign
from ..objectives.objective import Objective
from ..runtime.records import Mutable, Reals
from ..sizes import Sizes
from ..station import BaseStation


class LimitedStation(BaseStation):
    """The objective's own choice assumes one budget. So it is one of several starts, each judged within the limits."""

    first_power: Reals  # of the next start, [U]
    chosen_power: Reals  # of the best start so far
    chosen_value: Mutable[float] = 0.0

    @classmethod
    def empty(cls, sizes: Sizes, kind: type[Objective], **given: Any) -> Self:
        return super().empty(sizes, kind, first_power=np.zeros(sizes.rows), chosen_power=np.zeros(sizes.rows), **given)

    def choose(self) -> None:
        assign(self.chosen_power, self.uplink.power)

    def return_to_chosen(self) -> None:
        assign(self.uplink.power, self.chosen_power)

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
        self.return_to_chosen()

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
                is_served = (self.chosen_power[u] > SERVED_POWER) != (u == attempt % users)
                self.first_power[u] = 1.0 if is_served else LEAST_POWER
                served += 1 if is_served else 0
            idle += 1
            if served:
                self.start_from(self.first_power)
                idle = 0 if self._offer() else idle
            if idle == users:
                break
        self.return_to_chosen()

    def _offer(self) -> bool:
        """Settle, and say if this state is now the chosen one."""
        value = self.settle(SET_TOLERANCE, -math.inf)
        if not (value > self.chosen_value + CLEAR_LEAD or self.chosen_value == -math.inf):
            return False
        self.chosen_value = value if value > -math.inf else -math.inf  # not a NaN
        self.choose()
        return True
