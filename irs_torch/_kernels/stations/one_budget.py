"""The innermost part under one budget, whose users have one antenna each. Other budgets change its uplink."""

import math
from typing import Any, Self

import numpy as np

from ..._constants import TINY
from ..algebra import add_row, as_returned, assign, copy, dot, fill_gram, squared
from ..dual_uplink import DualUplink
from ..objectives.objective import Objective
from ..rank_one import A, B, Paths, Probe, gain_of, probed, update_error
from ..runtime.jit import inlined
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import Complexes2, DoubleMatrix, Matrix, Mutable, Reals
from ..sizes import Sizes
from ..task import Answer
from .errors import Errors
from .station import Beams, Station


class OneBudget(Station):
    objective: Objective
    uplink: DualUplink  # which has the same `channel` and `slope`
    trial_error: DoubleMatrix  # E for the channel whose gain was asked last, [U, U]

    # The `Probe` that was made last.
    vectors: DoubleMatrix  # a, b, E a and E b, [4, U]
    aa: Mutable[float] = 0.0
    bb: Mutable[float] = 0.0
    ab: Mutable[complex] = 0j
    gradient: Mutable[complex] = 0j
    curvature: Mutable[float] = 0.0

    @classmethod
    def around(cls, objective: Objective, sizes: Sizes, errors: Errors, **given: Any) -> Self:
        uplink = given.pop("uplink", None) or DualUplink.empty(sizes)
        return cls(
            channel=uplink.channel,
            errors=errors,
            slope=uplink.slope,
            user_antennas=1,
            last_power=np.zeros(sizes.rows),
            objective=objective,
            uplink=uplink,
            trial_error=split_matrix(sizes.rows, sizes.rows, np.float64),
            vectors=split_matrix(4, sizes.rows, np.float64),
            **given,
        )

    def innermost_uplink(self) -> DualUplink:
        return self.uplink

    def innermost_objective(self) -> Objective:
        return self.objective

    def begin(self) -> None:
        self.uplink.reset(self.objective.first_fraction)

    def take_channel(self) -> None:
        fill_gram(self.channel, self.uplink.gram)

    def take_exact_channel(self, channel: DoubleMatrix, searched: bool) -> None:
        if searched:
            copy(self.channel, channel)
        fill_gram(channel, self.uplink.gram)

    def update(self, shrink: float) -> None:
        self.objective.reallocate(self.uplink, shrink)

    def drift(self) -> None:
        pass

    def find_slope(self) -> None:
        self.objective.find_slope(self.uplink)

    def probe(self, paths: Paths, term: int) -> tuple[complex, float]:
        uplink = self.uplink
        vectors = self.vectors
        channel = self.channel
        amplitude = uplink.amplitude
        outgoing, incoming = paths.outgoing, paths.incoming
        for u in range(len(channel)):
            put(vectors, A, u, amplitude[u] * get(outgoing, term, u))
            put(vectors, B, u, amplitude[u] * dot(channel, u, incoming, term, incoming))
        self.aa, self.bb, self.ab, self.gradient, self.curvature = probed(vectors, uplink.error, uplink.multiplier, 1.0)
        return self.gradient, self.curvature

    def gain_of_move(self, delta: complex) -> float:
        return gain_of(_last_probe(self), delta)

    def take_move(self, delta: complex, paths: Paths, term: int) -> None:
        add_move(self.channel, delta, paths, term)
        update_error(_last_probe(self), delta, self.vectors, self.uplink.error)

    def gain_of_channel(self, channel: Matrix) -> float:
        return self.objective.gain(self.uplink, channel, self.trial_error)

    def take_gain(self, channel: Matrix) -> None:
        copy(self.channel, channel)
        copy(self.uplink.error, self.trial_error)
        self.find_slope()

    def write_streams(self, rows: Matrix, streams: Matrix) -> None:
        copy(streams, rows)

    def settle(self, tolerance: float, floor: float) -> float:
        return self.objective.allocate(self.uplink, tolerance, floor)

    def estimate(self, tolerance: float) -> float:
        """`settle`, with a value that is good to about tolerance^2, and may not be quite feasible."""
        return self.settle(tolerance, -math.inf)

    def select(self) -> None:
        self.objective.select_users(self.uplink)

    def explore(self) -> None:
        self.select()

    def start_from(self, power: Reals) -> None:
        assign(self.uplink.power, power)

    def keep(self, state: Reals) -> None:
        power = self.uplink.power
        for u in range(len(power)):
            state[u] = power[u]

    def restore(self, state: Reals) -> None:
        assign(self.uplink.power, state)

    def finish(self, channel: DoubleMatrix, budget: float, single: bool, beams: Beams, answer: Answer) -> None:
        """By duality the best precoder is the uplink's MMSE receiver, with powers p that give each user its SINR:

        W = H^H S E diag(sqrt(p)),    (diag(E_uu) - |E|^2) p = q,    scaled to the power that is spent.
        """
        uplink = self.uplink
        streams = beams.streams
        uplink.couple()
        uplink.decouple(uplink.power, beams.stream_power)
        uplink.write_receivers(channel, streams)
        spent = TINY
        for u in range(len(streams)):
            beams.stream_power[u] = max(beams.stream_power[u], TINY)
            spent += beams.stream_power[u] * dot(streams, u, streams, u, streams).real
        self.write_precoder(beams, spent, budget, single, answer.precoder)
        for u in range(len(streams)):
            answer.sinr[u] = downlink_sinr(channel, streams, u, budget)

    def write_precoder(self, beams: Beams, spent: float, budget: float, single: bool, precoder: Complexes2) -> None:
        """Scale the beams, which would have `spent` so many budgets. They are left as they were rounded."""
        streams = beams.streams
        power = beams.stream_power
        for u in range(len(power)):
            amplitude = math.sqrt(power[u] / spent * budget * self.uplink.fraction)
            for m in range(len(precoder)):
                precoder[m, u] = as_returned(get(streams, u, m).conjugate() * amplitude, single)
                put(streams, u, m, precoder[m, u].conjugate())


@inlined
def add_move(channel: Matrix, delta: complex, paths: Paths, term: int) -> None:
    """H += delta g f."""
    outgoing, incoming = paths.outgoing, paths.incoming
    for u in range(len(channel)):
        add_row(channel, u, delta * get(outgoing, term, u), incoming, term)


@inlined
def downlink_sinr(channel: DoubleMatrix, streams: DoubleMatrix, user: int, noise: float) -> float:
    """For the precoder W whose `streams` are W^H."""
    signal = 0.0
    disturbance = noise
    for v in range(len(streams)):
        received = squared(dot(channel, user, streams, v, channel))
        if v == user:
            signal = received
        else:
            disturbance += received
    return signal / disturbance


@inlined
def _last_probe(station: OneBudget) -> Probe:
    return Probe(station.aa, station.bb, station.ab, station.gradient, station.curvature)
