"""The base station's half of the problem, as in the model's `BaseStation`: all that follows from one channel H.

The surface's half writes H into `uplink.channel`, reads the gradient from `uplink.slope`, and otherwise only calls
these methods. (A form whose moves have rank one also updates the uplink's E itself.) The objective and the users'
combiners are behind them, and `budgets/` has the subclasses for other budgets. Values and gains are logs of the
objective.
"""

import math
from typing import Any, Self

import numpy as np

from .._constants import NOT_FINITE, OK, TINY, UNREACHABLE_USER
from .algebra import as_returned, assign, assign_rows, copy, dot, fill_gram, squared
from .combiners import Combiners
from .dual_uplink import DualUplink
from .objectives.combining import Combining
from .objectives.objective import Objective
from .runtime.lanes import aligned_zeros, get, put, split_matrix
from .runtime.records import Complexes2, Complexes3, DoubleMatrix, Matrix, Part, Reals, Reals2, Record
from .sizes import Sizes
from .task import Answer

DOMINANCE = 5.0  # of the strongest user's channel gain over the others' mean


class Allocations(Record):
    """Room to keep the state of each entry's base station."""

    power: Reals2  # q, [S, U L]
    combiners: Complexes3  # [S, U L, R]
    price: Reals2  # [S, K]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        shape = sizes.entries, sizes.all_streams
        return cls(
            power=np.zeros(shape),
            combiners=np.zeros((*shape, sizes.user_antennas), complex),
            price=np.zeros((sizes.entries, len(sizes.budget.antennas))),
        )


class Beams(Record):
    """Room for `finish`, which the entries share."""

    stream_channel: DoubleMatrix  # C H, [U L, M]
    streams: DoubleMatrix  # W^H, [U L, M]
    stream_power: Reals  # p, [U L]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        streams = split_matrix(sizes.all_streams, sizes.given_antennas, np.float64)
        stream_channel = aligned_zeros(streams.shape, np.float64)
        return cls(stream_channel=stream_channel, streams=streams, stream_power=np.zeros(sizes.all_streams))


class BaseStation(Part):
    objective: Objective
    uplink: DualUplink
    user_antennas: int  # R
    last_power: Reals  # q before an update, [U L]

    @classmethod
    def empty(cls, sizes: Sizes, kind: type[Objective], **given: Any) -> Self:
        objective = kind.empty(sizes.all_streams)
        if sizes.user_antennas > 1:
            objective = Combining.around(objective, sizes)
        uplink = given.pop("uplink", None) or DualUplink.empty(sizes)
        last_power = np.zeros(sizes.all_streams)
        return cls(
            objective=objective, uplink=uplink, user_antennas=sizes.user_antennas, last_power=last_power, **given
        )

    @staticmethod
    def optional_parts(sizes: Sizes) -> list[type]:
        """Those that only some problems need compiled."""
        return [Combiners, Combining] if sizes.user_antennas > 1 else []

    @staticmethod
    def path_to_parameters(sizes: Sizes) -> tuple[str, ...]:
        """The fields that lead to the part which takes the objective's parameters."""
        return ("objective", "inner") if sizes.user_antennas > 1 else ("objective",)

    @staticmethod
    def paths_to_limits() -> dict[str, tuple[str, ...]]:
        """The same for each array of the budget."""
        return {}

    def status(self, energy: Reals) -> int:
        """Of a channel whose rows have this energy, [U R]."""
        users = len(energy) // self.user_antennas
        unreachable = 0
        for u in range(users):
            own = 0.0
            for row in range(u * self.user_antennas, (u + 1) * self.user_antennas):
                own += energy[row]
            if not own < math.inf:
                return NOT_FINITE
            if own == 0:
                unreachable += 1
        tolerated = 0 if self.objective.needs_every_user else users - 1
        return UNREACHABLE_USER if unreachable > tolerated else OK

    def begin(self) -> None:
        """Forget the last channel."""
        self.uplink.reset(self.objective.first_fraction)

    def take_channel(self) -> None:
        """After H has changed."""
        self.uplink.find_gram(self.uplink.channel, self.uplink.gram)

    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        """H in double precision. If it is the one that was `searched`, and not reduced, an objective may read it."""
        uplink = self.uplink
        if searched:
            copy(uplink.channel, channel)
        fill_gram(channel, uplink.combiners.row_gram if uplink.combined else uplink.gram)
        if uplink.combined:
            uplink.combiners.combine_gram(uplink.gram)

    def step(self, further_updates: int, shrink: float, damping: float, emphasis: Reals, strength: float) -> None:
        """Update the state cheaply, and find the slope, with each user's multiplier times exp(strength emphasis)."""
        objective = self.objective
        uplink = self.uplink
        uplink.receive()
        for remaining in range(further_updates, -1, -1):
            assign(self.last_power, uplink.power)
            objective.reallocate(uplink, 0.0 if remaining else shrink)
            if damping != 1:
                for u in range(len(uplink.power)):
                    uplink.power[u] = self.last_power[u] * math.pow(uplink.power[u] / self.last_power[u], damping)
            uplink.receive()
        objective.find_multipliers(uplink)
        self.after_step()
        if strength:
            for u in range(len(emphasis)):
                uplink.multiplier[u] *= math.exp(strength * emphasis[u])
        objective.find_slope(uplink)

    def after_step(self) -> None:
        """Update what only the next step will see."""

    def find_slope(self) -> None:
        """After `settle`."""
        self.objective.find_slope(self.uplink)

    def gain(self, channel: Matrix, error: DoubleMatrix) -> float:
        """If H became `channel` in the present state. It sets `error` to what E would be."""
        return self.objective.gain(self.uplink, channel, error)

    def accept(self, channel: Matrix, error: DoubleMatrix) -> None:
        """Take the channel whose `gain` was asked last."""
        copy(self.uplink.channel, channel)
        copy(self.uplink.error, error)
        self.find_slope()

    def settle(self, tolerance: float, floor: float) -> float:
        """Converge from the present state, and give the value. It may stop once that is surely below `floor`."""
        return self.objective.allocate(self.uplink, tolerance, floor)

    def select(self) -> None:
        """Where the best state is one of several local optima, go near the best one."""
        self.objective.select_users(self.uplink)

    def explore(self) -> None:
        """The same, with the care that an answer deserves."""
        self.objective.explore(self.uplink)

    def start_from(self, power: Reals) -> None:
        assign(self.uplink.power, power)

    def rate(self, value: float) -> float:
        """In nats. Entries that share a setting add theirs up."""
        return self.objective.rate(value)

    def rate_slope(self) -> float:
        """How fast that grows with log SINR."""
        return self.objective.rate_slope(self.uplink)

    def power_response(self) -> tuple[float, float]:
        """How fast the rate grows with the log of the power, and the elasticity with which its marginal rate falls."""
        noise_part = self.objective.noise_part(self.uplink)
        elasticity = 2 * (1 - noise_part) + noise_part * self.objective.saturation(self.uplink)
        return self.rate_slope() * noise_part, max(elasticity, TINY)

    def is_dominated(self) -> bool:
        """By one user's channel."""
        gram = self.uplink.gram
        strongest = 0.0
        total = 0.0
        for u in range(len(gram)):
            strongest = max(strongest, get(gram, u, u).real)
            total += get(gram, u, u).real
        return strongest * (len(gram) - 1) > DOMINANCE * (total - strongest)

    def keep(self, kept: Allocations, entry: int) -> None:
        assign(kept.power[entry], self.uplink.power)
        if self.uplink.combined:
            assign_rows(kept.combiners[entry], self.uplink.combiners.vectors)

    def restore(self, kept: Allocations, entry: int) -> None:
        assign(self.uplink.power, kept.power[entry])
        if self.uplink.combined:
            assign_rows(self.uplink.combiners.vectors, kept.combiners[entry])

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """After `settle`, write the combiners, the precoder, and the SINRs of both as they are returned.

        By duality the best precoder is the uplink's MMSE receiver, with powers p that give each user its uplink SINR:

            W = H^H S E diag(sqrt(p)),    (diag(E_uu) - |E|^2) p = q,    scaled to the power that is spent.
        """
        uplink = self.uplink
        streams = beams.streams
        if uplink.combined:
            uplink.combiners.report(single, answer.combiner)
            uplink.combiners.combine(channel, beams.stream_channel)
            channel = beams.stream_channel
            fill_gram(channel, uplink.gram)
            uplink.receive()
        uplink.couple()
        uplink.decouple(uplink.power, beams.stream_power)
        uplink.times_error(uplink.amplitude, channel, streams)
        spent = TINY
        for u in range(len(streams)):
            beams.stream_power[u] = max(beams.stream_power[u], TINY)
            spent += beams.stream_power[u] * dot(streams, u, streams, u, streams).real
        self.write_precoder(beams, spent, budget, single, answer.precoder)
        for u in range(len(streams)):
            signal = 0.0
            disturbance = budget
            for v in range(len(streams)):
                received = squared(dot(channel, u, streams, v, channel))
                if v == u:
                    signal = received
                else:
                    disturbance += received
            answer.sinr[u] = signal / disturbance

    def write_precoder(self, beams: Beams, spent: float, budget: float, single: bool, precoder: Complexes2) -> None:
        """Scale the beams, which would have `spent` so many budgets. They are left as they were rounded."""
        streams = beams.streams
        power = beams.stream_power
        for u in range(len(power)):
            amplitude = math.sqrt(power[u] / spent * budget * self.uplink.fraction)
            for m in range(len(precoder)):
                precoder[m, u] = as_returned(get(streams, u, m).conjugate() * amplitude, single)
                put(streams, u, m, precoder[m, u].conjugate())
