"""A step of the combiners, for any objective.

In the dual uplink, stream s sends sqrt(q_s) c_s. Take Z = E S C G, and Z_u for its columns of the stream's user.
The gradient in conj(c_s), less the price lambda of power, is then q_s g_s with

    g_s = (E diag(mu) Z_u)_s / sqrt(q_s) - lambda c_s,
    step = g_s inv(lambda I + E_ss Z_u^H diag(mu) Z_u).

Without the factor E_ss, that step leads to the downlink's MMSE receiver, as in WMMSE. But that takes the other
streams' beams as fixed, and so crawls at high SNR.
"""

import math
from typing import Self

import numpy as np

from ..._constants import LEAST_POWER, LEAST_SLACK, SWITCHED_OFF
from ..algebra import diagonalise, invert
from ..combiners import first_row
from ..dual_uplink import DualUplink
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import Complexes, Complexes2, DoubleMatrix, Part
from ..sizes import Sizes


class CombinerStep(Part):
    step: Complexes2  # [U L, R]
    velocity: Complexes2  # the last step as it was taken, [U L, R]
    received: DoubleMatrix  # Z, [U L, U R]
    benefit: DoubleMatrix  # E diag(mu) Z, [U L, U R]

    # Of one user or one stream.
    interference: Complexes2  # Z_u^H diag(mu) Z_u, [R, R]
    curvature: DoubleMatrix  # [R, R]
    gradient: Complexes  # g_s / lambda, [R]
    block: Complexes2  # of E, [L, L]
    sent: Complexes2  # sqrt(q_s) c_s, [L, R]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        antennas, streams = sizes.user_antennas, sizes.all_streams
        return cls(
            **{name: np.zeros((streams, antennas), complex) for name in ("step", "velocity")},
            **{name: split_matrix(streams, sizes.rows, np.float64) for name in ("received", "benefit")},
            interference=np.zeros((antennas, antennas), complex),
            curvature=split_matrix(antennas, antennas, np.float64),
            gradient=np.zeros(antennas, complex),
            block=np.zeros((sizes.streams, sizes.streams), complex),
            sent=np.zeros((sizes.streams, antennas), complex),
        )

    def find(self, uplink: DualUplink) -> float:
        """After `find_multipliers`. Returns the square root of the gain in log SINR that it promises."""
        combiners, slope, promise = uplink.combiners, uplink.power_slope(), 0.0
        uplink.times_error(uplink.amplitude, combiners.cross_gram, self.received)
        uplink.times_error(uplink.multiplier, self.received, self.benefit)
        for s in range(len(self.step)):
            if s % combiners.streams == 0:
                self._find_interference(uplink, first_row(combiners, s))
            own = self._find_own_step(uplink, s, slope / uplink.fraction)
            promise += max(uplink.power[s] - SWITCHED_OFF, 0.0) * own
        return math.sqrt(promise * slope)

    def take(self, uplink: DualUplink, step_size: float, momentum: float) -> bool:
        """The momentum is dropped if it points against the step. Say whether it was kept."""
        combiners, step, velocity, agreement = uplink.combiners, self.step, self.velocity, 0.0
        for s in range(len(step) if momentum else 0):
            for r in range(step.shape[1]):
                agreement += uplink.power[s] * (step[s, r] * velocity[s, r].conjugate()).real
        for s in range(len(step)):
            for r in range(step.shape[1]):
                carried = momentum * velocity[s, r] if agreement > 0 else 0j
                step[s, r] = combiners.vectors[s, r] + step_size * step[s, r] + carried
                velocity[s, r] = -combiners.vectors[s, r]
            combiners.point(s, step[s])
            for r in range(step.shape[1]):
                velocity[s, r] += combiners.vectors[s, r]
        combiners.combine_gram(uplink.gram)
        return agreement >= 0

    def decorrelate(self, uplink: DualUplink, sweeps: int) -> None:
        """Turn each user's streams so that their errors are independent, with the strongest first.

        A user's rate is -log det of its block of E, so its streams' rates then add up to it. `receive` comes before.
        """
        combiners, block, sent = uplink.combiners, self.block, self.sent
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
        combiners.combine_gram(uplink.gram)

    def _find_interference(self, uplink: DualUplink, first: int) -> None:
        interference, received, multiplier = self.interference, self.received, uplink.multiplier
        for i in range(len(interference)):
            for j in range(i + 1):
                entry = 0j
                for t in range(len(received)):
                    entry += get(received, t, first + i).conjugate() * get(received, t, first + j) * multiplier[t]
                interference[i, j], interference[j, i] = entry, entry.conjugate()

    def _find_own_step(self, uplink: DualUplink, s: int, price: float) -> float:
        """Of one stream. Returns the part of its product with the gradient that turns the combiner."""
        combiner, step, gradient, curvature = uplink.combiners.vectors[s], self.step[s], self.gradient, self.curvature
        first, unit = first_row(uplink.combiners, s), 1 / (uplink.amplitude[s] * price)
        for i in range(len(step)):
            gradient[i] = get(self.benefit, s, first + i) * unit - combiner[i]
            for j in range(len(step)):
                put(curvature, i, j, self.interference[i, j] * (uplink.mse[s] / price))
            put(curvature, i, i, 1 + get(curvature, i, i).real * (1 + LEAST_SLACK))
        invert(curvature)
        gradient_along, step_along, turning = 0j, 0j, 0.0
        for j in range(len(step)):
            step[j] = 0j
            for i in range(len(step)):
                step[j] += gradient[i] * get(curvature, i, j)
            gradient_along += gradient[j] * combiner[j].conjugate()
            step_along += step[j] * combiner[j].conjugate()
        for r in range(len(step)):
            across = (gradient[r] - gradient_along * combiner[r]).conjugate()
            turning += abs((across * (step[r] - step_along * combiner[r])).real)
        return turning
