"""What the base station's half of a problem means for a search: how rugged it makes the problem, and what it costs."""

from typing import NamedTuple

from ..._model import PerStation, Problem, Uplink


class Workload(NamedTuple):
    streams: int  # U L
    selects: bool  # whether the objective may leave streams out
    saves_power: bool  # whether it spends only what meets its targets
    combines: bool  # whether the users have several antennas
    limits: int  # on the antennas, the stations or the users, or 1 for errors under one budget, or else 0
    has_cells: bool  # whether each user is served by one of several stations

    @classmethod
    def of(cls, problem: Problem) -> "Workload":
        limits = 0 if problem.error is None and problem.error_variance is None else 1
        if isinstance(problem.budget, (PerStation, Uplink)):
            limits = problem.budget.watts.shape[-1]
        channels = problem.channels
        control = problem.control
        streams = channels.users * problem.streams
        has_cells = isinstance(problem.budget, PerStation) and problem.budget.cells is not None and limits > 1
        return cls(streams, control.selects, control.saves_power, channels.user_antennas > 1, limits, has_cells)

    @property
    def has_choice(self) -> bool:
        """Of whom to serve."""
        return self.selects and self.streams > 1

    @property
    def setting_moves(self) -> float:
        """How many moves of annealing cost as much as scoring one whole setting."""
        moves = 4.0
        if self.has_choice:
            moves += 20 * (self.streams + 1)
        elif self.limits and not self.saves_power:
            # Under several limits each move settles the prices, and a bound rejects most settings before they do.
            moves = 0.1 if self.limits > 1 else 1.0
        return moves + 500 * self.streams if self.combines else moves

    @property
    def setting_nanoseconds(self) -> int:
        """To score one whole setting, on one Zen 4 core."""
        per_pair = 45  # of streams
        if self.selects:
            per_pair += 500 * (self.streams + 1)
        if self.combines:
            per_pair += 20_000
        if self.limits:
            per_pair *= 8 if self.has_choice else 2
        return per_pair * self.streams**2

    @property
    def enumerable_bits(self) -> int:
        """Of the most settings that may all be tried."""
        if self.combines:
            return 14
        if self.has_choice and self.limits:
            return 17
        return 20 if self.selects else 24
