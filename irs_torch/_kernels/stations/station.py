"""The base station's half of the problem, as in the model's `station/`: all that follows from one channel H.

The surface's half writes H into `channel`, reads the gradient from `slope`, and otherwise only calls these methods.
Values and gains are logs of the objective.

Every part of the base station is a `Station`. The innermost has the uplink of one kind of budget, and lets the
objective set q there. `Combining` changes the rows, and asks any of those to serve the result.
"""

import math
from abc import abstractmethod
from typing import Self

import numpy as np

from ..._constants import NOT_FINITE, OK, TINY, UNREACHABLE_USER
from ..algebra import assign
from ..dual_uplink import DualUplink
from ..objectives.objective import Objective
from ..rank_one import Paths
from ..runtime.lanes import get, split_matrix
from ..runtime.records import DoubleMatrix, Matrix, Part, Reals, Record
from ..sizes import Sizes
from ..task import Answer
from .errors import Errors

DOMINANCE = 5.0  # of the strongest user's channel gain over the others' mean


class Beams(Record):
    """Room for `finish`, which the entries share."""

    streams: DoubleMatrix  # W^H, [U L, M]
    stream_power: Reals  # p, [U L]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        streams = split_matrix(sizes.all_streams, sizes.given_antennas, np.float64)
        return cls(streams=streams, stream_power=np.zeros(sizes.all_streams))


class Station(Part):
    channel: Matrix  # H, [rows, M]
    errors: Errors  # of its rows
    slope: Matrix  # the gradient of log SINR in conj(H), [rows, M]
    user_antennas: int  # R
    last_power: Reals  # q before an update, [U L]

    # What each part must do.

    @abstractmethod
    def innermost_uplink(self) -> DualUplink: ...

    @abstractmethod
    def innermost_objective(self) -> Objective: ...

    @abstractmethod
    def begin(self) -> None:
        """Forget the last channel."""

    @abstractmethod
    def take_channel(self) -> None:
        """After `channel` has changed."""

    @abstractmethod
    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        """H in double precision. If it is the one that was `searched`, and not reduced, it also becomes `channel`."""

    @abstractmethod
    def update(self, shrink: float) -> None:
        """One cheap update of the state. The uplink's `receive` comes before and after."""

    @abstractmethod
    def drift(self) -> None:
        """After a joint step, move what must change slowly. Only the next step sees that."""

    @abstractmethod
    def find_slope(self) -> None:
        """For the present multipliers, as after `settle`."""

    @abstractmethod
    def probe(self, paths: Paths, term: int) -> tuple[complex, float]:
        """The gradient and the curvature of the gain, if H gained delta g f, for the g and f of this term."""

    @abstractmethod
    def gain_of_move(self, delta: complex) -> float:
        """Of what was probed last, in the present state."""

    @abstractmethod
    def take_move(self, delta: complex, paths: Paths, term: int) -> None:
        """Of what was probed last. The slope stays as it was."""

    @abstractmethod
    def gain_of_channel(self, channel: Matrix) -> float:
        """If H became this one, in the present state."""

    @abstractmethod
    def take_gain(self, channel: Matrix) -> None:
        """Go to the channel whose gain was asked last, and find the slope."""

    @abstractmethod
    def write_streams(self, rows: Matrix, streams: Matrix) -> None:
        """What the innermost part would see of a channel with these rows, [U L, M]."""

    @abstractmethod
    def settle(self, tolerance: float, floor: float) -> float:
        """Converge from the present state, and give the value. It may stop once that is surely below `floor`."""

    @abstractmethod
    def select(self) -> None:
        """Where the best state is one of several local optima, go near the best one."""

    @abstractmethod
    def explore(self) -> None:
        """The same, with the care that an answer deserves."""

    @abstractmethod
    def start_from(self, power: Reals) -> None: ...

    @abstractmethod
    def keep(self, state: Reals) -> None:
        """Write the state into `Sizes.state` numbers: q, any prices, and any combiners."""

    @abstractmethod
    def restore(self, state: Reals) -> None:
        """A channel must then be taken."""

    @abstractmethod
    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """After `settle`, write the combiners, the precoder, and the SINRs of both as they are returned."""

    # What follows from those.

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
        tolerated = 0 if self.innermost_objective().needs_every_user else users - 1
        return UNREACHABLE_USER if unreachable > tolerated else OK

    def step(self, further_updates: int, shrink: float, damping: float, emphasis: Reals, strength: float) -> None:
        """Update the state cheaply, and find the slope, with each user's multiplier times exp(strength emphasis)."""
        uplink = self.innermost_uplink()
        uplink.receive()
        for remaining in range(further_updates, -1, -1):
            assign(self.last_power, uplink.power)
            self.update(0.0 if remaining else shrink)
            if damping != 1:
                for u in range(len(uplink.power)):
                    uplink.power[u] = self.last_power[u] * math.pow(uplink.power[u] / self.last_power[u], damping)
            uplink.receive()
        self.innermost_objective().find_multipliers(uplink)
        self.drift()
        if strength:
            for u in range(len(emphasis)):
                uplink.multiplier[u] *= math.exp(strength * emphasis[u])
        self.find_slope()

    def step_serving_all(self) -> None:
        """The same at equal powers and even prices. With the powers held, all prices but one would fall to zero."""
        for u in range(len(self.last_power)):
            self.last_power[u] = 1.0
        self.start_from(self.last_power)
        self.step(0, 0.0, 0.0, self.last_power, 0.0)

    def rate(self, value: float) -> float:
        """In nats. Entries that share a setting add theirs up."""
        return self.innermost_objective().rate(value)

    def rate_slope(self) -> float:
        """How fast that grows with log SINR."""
        return self.innermost_objective().rate_slope(self.innermost_uplink())

    def power_response(self) -> tuple[float, float]:
        """How fast the rate grows with the log of the power, and the elasticity with which its marginal rate falls."""
        objective = self.innermost_objective()
        uplink = self.innermost_uplink()
        noise_part = objective.noise_part(uplink)
        elasticity = 2 * (1 - noise_part) + noise_part * objective.saturation(uplink)
        return self.rate_slope() * noise_part, max(elasticity, TINY)

    def is_dominated(self) -> bool:
        """By one user's channel."""
        gram = self.innermost_uplink().gram
        strongest = 0.0
        total = 0.0
        for u in range(len(gram)):
            strongest = max(strongest, get(gram, u, u).real)
            total += get(gram, u, u).real
        return strongest * (len(gram) - 1) > DOMINANCE * (total - strongest)
