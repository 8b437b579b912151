"""A step of the combiners, for any objective and any uplink of the streams.

In the uplink, stream s sends a_s c_s, and its watts a_s^2 have a price lambda_s. Row v of Z is what the users' antennas
hear of receiver v, and Z_u has the columns of the stream's user. K_u is the covariance of what that user's errors let
through. The gradient in conj(c_s), less the cost of the power, is then a_s^2 g_s with

    g_s = (E^H diag(mu) Z_u)_s / a_s - c_s (lambda_s I + K_u),
    step = g_s inv(lambda_s I + K_u + Z_u^H diag(mu e_s) Z_u).

Here e_sv is E_ss in the cell of receiver v: the part of the stream that this receiver cannot null by adapting. Without
that factor, the step leads to the downlink's MMSE receiver, as in WMMSE. But that takes the beams as fixed, and so
crawls at high SNR.
"""

import math
from typing import Self

import numpy as np

from ..._constants import LEAST_POWER, LEAST_SLACK, SWITCHED_OFF
from ..algebra import diagonalise, dot, invert, squared
from ..dual_uplink import DualUplink
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import Complexes, Complexes2, DoubleMatrix, Part, Reals, Reals2
from ..sizes import Sizes
from .combiners import Combiners, ExactRows, first_row
from .errors import Errors, find_let_through, room_for_dense


class CombinerStep(Part):
    step: Complexes2  # [U L, R]
    velocity: Complexes2  # the last step as it was taken, [U L, R]
    cost: Reals  # lambda_s a_s^2, [U L]
    let_through: Reals2  # by each antenna's errors, of each receiver, [U R, U L]
    outer: Reals  # room for finding that

    # Of one user or one stream.
    heard: Complexes2  # Z_u, [U L, R]
    unexplained: Reals  # e_s, [U L]
    error_noise: Complexes2  # K_u, [R, R]
    curvature: DoubleMatrix  # [R, R]
    gradient: Complexes  # g_s, [R]
    block: Complexes2  # of E, [L, L]
    sent: Complexes2  # sqrt(q_s) c_s, [L, R]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        antennas = sizes.user_antennas
        streams = sizes.all_streams
        return cls(
            **{name: np.zeros((streams, antennas), complex) for name in ("step", "velocity", "heard")},
            error_noise=np.zeros((antennas, antennas), complex),
            unexplained=np.zeros(streams),
            cost=np.zeros(streams),
            let_through=np.zeros((sizes.rows, streams)),
            outer=room_for_dense(sizes),
            curvature=split_matrix(antennas, antennas, np.float64),
            gradient=np.zeros(antennas, complex),
            block=np.zeros((sizes.streams, sizes.streams), complex),
            sent=np.zeros((sizes.streams, antennas), complex),
        )

    def find(self, combiners: Combiners, rows: ExactRows, errors: Errors, uplink: DualUplink) -> float:
        """After `find_multipliers`. Returns the square root of the gain in log SINR that it promises."""
        uplink.write_receivers(rows.streams, rows.receivers)
        uplink.find_power_cost(self.cost)
        if len(errors.diagonal):
            find_let_through(errors, rows.receivers, self.outer, self.let_through)
        promise = 0.0
        for s in range(len(self.step)):
            if s % combiners.streams == 0:
                self._listen(rows, first_row(combiners, s))
                if len(errors.diagonal):
                    self._find_error_noise(errors, rows.receivers, uplink.multiplier, first_row(combiners, s))
            own = self._find_own_step(combiners.vectors[s], uplink, s)
            promise += max(1 - SWITCHED_OFF / uplink.power[s], 0.0) * own
        return math.sqrt(promise)

    def take(self, combiners: Combiners, power: Reals, step_size: float, momentum: float) -> bool:
        """The momentum is dropped if it points against the step. Say whether it was kept."""
        step = self.step
        velocity = self.velocity
        agreement = 0.0
        for s in range(len(step) if momentum else 0):
            for r in range(step.shape[1]):
                agreement += power[s] * (step[s, r] * velocity[s, r].conjugate()).real
        for s in range(len(step)):
            for r in range(step.shape[1]):
                carried = momentum * velocity[s, r] if agreement > 0 else 0j
                step[s, r] = combiners.vectors[s, r] + step_size * step[s, r] + carried
                velocity[s, r] = -combiners.vectors[s, r]
            combiners.point(s, step[s])
            for r in range(step.shape[1]):
                velocity[s, r] += combiners.vectors[s, r]
        return agreement >= 0

    def decorrelate(self, combiners: Combiners, uplink: DualUplink, sweeps: int) -> None:
        """Turn each user's streams so that their errors are independent, with the strongest first.

        A user's rate is -log det of its block of E, so its streams' rates then add up to it. `receive` comes before.
        """
        block = self.block
        sent = self.sent
        for first in range(0, len(self.step), len(block)):
            for i in range(len(block)):
                for j in range(len(block)):
                    block[i, j] = get(uplink.error, first + i, first + j)
                if uplink.mse[first] > 0.5:  # E - I has the same eigenvectors, and does not cancel at low SNR
                    block[i, i] = -uplink.captured[first + i]
                for r in range(sent.shape[1]):
                    sent[i, r] = combiners.vectors[first + i, r] * math.sqrt(uplink.power[first + i])
            diagonalise(block, sent, sweeps)
            for i in range(len(block)):
                uplink.power[first + i] = max(combiners.point(first + i, sent[i]), LEAST_POWER)

    def _listen(self, rows: ExactRows, first: int) -> None:
        """Z_u, for the user whose rows begin at `first`."""
        heard = self.heard
        for v in range(len(heard)):
            for r in range(heard.shape[1]):
                heard[v, r] = dot(rows.receivers, v, rows.channel, first + r, rows.channel)

    def _find_error_noise(self, errors: Errors, receivers: DoubleMatrix, multiplier: Reals, first: int) -> None:
        noise = self.error_noise
        for i in range(len(noise)):
            for j in range(len(noise)):
                noise[i, j] = 0j
            for v in range(len(multiplier)):
                noise[i, i] += multiplier[v] * self.let_through[first + i, v]
        for m in range(errors.cross.shape[2]):
            radiated = 0.0
            for v in range(len(multiplier)):
                radiated += multiplier[v] * squared(get(receivers, v, m))
            for i in range(len(noise)):
                for j in range(len(noise)):
                    noise[i, j] += errors.cross[first + i, j, m] * radiated

    def _find_own_step(self, combiner: Complexes, uplink: DualUplink, s: int) -> float:
        """Of one stream. Returns the gain that the part of it promises which turns the combiner."""
        step = self.step[s]
        gradient = self.gradient
        curvature = self.curvature
        amplitude = uplink.amplitude[s] if uplink.amplitude[s] > 0 else 1.0  # a user may have no watts
        price = self.cost[s] / (amplitude * amplitude)
        heard = self.heard
        multiplier = uplink.multiplier
        uplink.find_unexplained(s, self.unexplained)
        for i in range(len(step)):
            benefit = 0j
            for v in range(len(heard)):
                benefit += get(uplink.error, v, s).conjugate() * multiplier[v] * heard[v, i]
            gradient[i] = benefit * (1 / amplitude) - price * combiner[i]
            for j in range(len(step)):
                gradient[i] -= combiner[j] * self.error_noise[j, i]
                entry = self.error_noise[i, j]
                for v in range(len(heard)):
                    entry += heard[v, i].conjugate() * heard[v, j] * (multiplier[v] * self.unexplained[v])
                put(curvature, i, j, entry)
            put(curvature, i, i, price + get(curvature, i, i).real * (1 + LEAST_SLACK))
        invert(curvature)
        gradient_along = step_along = 0j
        for j in range(len(step)):
            step[j] = 0j
            for i in range(len(step)):
                step[j] += gradient[i] * get(curvature, i, j)
            gradient_along += gradient[j] * combiner[j].conjugate()
            step_along += step[j] * combiner[j].conjugate()
        turning = 0.0
        for r in range(len(step)):
            across = (gradient[r] - gradient_along * combiner[r]).conjugate()
            turning += abs((across * (step[r] - step_along * combiner[r])).real)
        return turning * amplitude * amplitude
