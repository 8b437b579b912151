"""The dual uplink of one channel H, for unit power and noise, as in the model's `DualUplink`.

With the users' powers q and S = diag(sqrt(q)), the MMSE receiver has the error covariance

    E = inv(I + A),    A = S H H^H S,    SINR_u = (1 - E_uu) / E_uu.

To first order, any objective gains -sum_u mu_u dE_uu from a change of H, for its own multipliers mu.
"""

import math
from typing import Any, Self

import numpy as np

from .._constants import LEAST_POWER, LEAST_SLACK, LOADING, TINY
from .algebra import copy, invert, multiply, squared
from .runtime.jit import inlined
from .runtime.lanes import NARROW, WIDTH, fma, get, load, narrow_load, narrow_zeros, put, split_matrix, store, zeros
from .runtime.records import DoubleMatrix, Integers, Matrix, Mutable, Part, Reals
from .sizes import Sizes

STEEPEST = 1e30  # where there is next to no channel, a slope would overflow and spoil every sum over the entries


class DualUplink(Part):
    channel: Matrix  # H, [U, M]
    gram: DoubleMatrix  # H H^H, [U, U]
    power: Reals  # q, [U], as parts of what is spent
    fraction: Mutable[float]  # of the budget that is spent

    # Set by `receive`.
    amplitude: Reals  # sqrt(q)
    error: DoubleMatrix  # E, [U, U]
    mse: Reals  # E_uu
    captured: Reals  # 1 - E_uu

    # Set by the objective.
    multiplier: Reals  # mu
    slope: Matrix  # S E diag(mu) E S H, the gradient in conj(H), [U, M]

    coupling: DoubleMatrix  # inv(diag(E_uu) - |E|^2), set by `couple`, [U, U]
    gram_slope: DoubleMatrix  # E diag(mu) E, the gradient in A, [U, U]
    slope_factor: Matrix  # S E diag(mu) E S, transposed, [U, U]
    users: Integers  # 0 to U - 1

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        users = sizes.rows
        memory: dict[str, Any] = {name: split_matrix(users, sizes.antennas) for name in ("channel", "slope")}
        memory |= {name: split_matrix(users, users, np.float64) for name in ("gram", "error", "coupling", "gram_slope")}
        memory |= {name: np.zeros(users) for name in ("power", "amplitude", "mse", "captured", "multiplier")}
        return cls(
            fraction=1.0,
            slope_factor=split_matrix(users, users),
            users=np.arange(users),
            **memory | given,
        )

    def reset(self, fraction: float) -> None:
        """Equal powers, at this `fraction` of the budget."""
        for u in range(len(self.power)):
            self.power[u] = 1
        self.fraction = fraction

    def find_error(self, gram: DoubleMatrix, error: DoubleMatrix) -> None:
        """Set `error` to E for this `gram`, at the present powers. The two may be one matrix."""
        amplitude = self.amplitude
        for u in range(len(gram)):
            for v in range(len(gram)):
                put(error, u, v, get(gram, u, v) * (amplitude[u] * amplitude[v]))
            put(error, u, u, 1 + get(error, u, u).real * (1 + LOADING))
        invert(error)

    def receive(self) -> None:
        """Scale the powers to a sum of 1, and find E for them."""
        normalise(self.power)
        for u in range(len(self.power)):
            self.amplitude[u] = math.sqrt(self.power[u] * self.fraction)
        find_mse(self)

    def couple(self) -> None:
        """Invert diag(E_uu) - |E|^2, which says how each E_uu falls as each log q grows."""
        error, coupling = self.error, self.coupling
        for u in range(len(error)):
            leakage = 0.0
            for v in range(len(error)):
                put(coupling, u, v, -squared(get(error, u, v)))
                leakage += squared(get(error, u, v)) if v != u else 0.0
            put(coupling, u, u, max(self.mse[u] * self.captured[u], leakage * (1 + LEAST_SLACK)))
        invert(coupling)

    def decouple(self, source: Reals, target: Reals) -> None:
        """Solve (diag(E_uu) - |E|^2) target = source, after `couple`."""
        _times_real(self.coupling, source, target)

    def find_power_change(self, fall: Reals, change: Reals) -> None:
        """The change of log q that makes each E_uu `fall` by so much, after `couple`."""
        _times_real(self.coupling, fall, change)

    def find_balancing_multipliers(self) -> None:
        """Those of max-min SINR, up to a common factor."""
        self.couple()
        _times_real(self.coupling, self.power, self.multiplier)

    def find_harm(self, harm: Reals) -> None:
        """What the others lose for each unit of log q_u, by the multipliers."""
        for u in range(len(harm)):
            total = 0.0
            for v in range(len(harm)):
                total += squared(get(self.error, u, v)) * self.multiplier[v] if v != u else 0.0
            harm[u] = total

    def find_cost(self, benefit: Reals, cost: Reals) -> None:
        """That harm and the price of the power, for users who each have this `benefit` from it."""
        self.find_harm(cost)
        benefits = harms = 0.0
        for u in range(len(cost)):
            benefits += benefit[u]
            harms += cost[u]
        price = max(benefits - harms, LEAST_POWER * benefits)
        for u in range(len(cost)):
            cost[u] += price * self.power[u]

    def cut_to_limits(self, power: Reals) -> None:
        """Cut an update of q to what each user may have."""

    def find_unexplained(self, user: int, unexplained: Reals) -> None:
        """The part of this user's signal that each receiver cannot null by adapting, which is E_uu."""
        for v in range(len(unexplained)):
            unexplained[v] = self.mse[user]

    def write_error_in_cell(self, user: int, error: DoubleMatrix) -> None:
        """All of the E from which this user's receiver comes."""
        copy(error, self.error)

    def find_power_cost(self, cost: Reals) -> None:
        """What each user's power would be worth elsewhere in the budget, after `find_multipliers`."""
        slope = self.power_slope()
        for u in range(len(cost)):
            cost[u] = slope * self.power[u]

    def power_slope(self) -> float:
        """How fast log SINR grows with the log of the power, sum_u mu_u (E - E^2)_uu, after `find_multipliers`."""
        slope = 0.0
        for u in range(len(self.error)):
            spread = own = self.mse[u] * self.captured[u]
            for v in range(len(self.error)):
                spread -= squared(get(self.error, u, v)) if v != u else 0.0
            slope += self.multiplier[u] * max(spread, LEAST_SLACK * own)
        return slope

    def loading_slope(self) -> float:
        """The part of `power_slope` that is due to LOADING, sum_u mu_u (E diag(LOADING A) E)_uu.

        It acts as a faint antenna for each user alone. With enough power it parts users whom no precoder can.
        """
        slope = 0.0
        for v in range(len(self.error)):
            loading = LOADING * get(self.gram, v, v).real * self.amplitude[v] * self.amplitude[v]
            for u in range(len(self.error)):
                slope += self.multiplier[u] * squared(get(self.error, u, v)) * loading
        return slope

    def write_receivers(self, channel: DoubleMatrix, receivers: DoubleMatrix) -> None:
        """The MMSE receivers E S H, for H in double precision."""
        times_error(self, channel, receivers)

    def find_slope(self) -> None:
        """From E and the multipliers."""
        error = self.error
        gram_slope = self.gram_slope
        amplitude = self.amplitude
        multiplier = self.multiplier
        largest = STEEPEST
        for u in range(len(amplitude)):
            for column in range(0, len(amplitude), NARROW):
                lanes = narrow_zeros(error)
                for v in range(len(amplitude)):
                    lanes = fma(get(error, u, v) * multiplier[v], narrow_load(error, v, column), lanes)
                store(gram_slope, u, column, lanes)
            largest = max(largest, get(gram_slope, u, u).real * amplitude[u] * amplitude[u])
        for u in range(len(amplitude)):
            for v in range(len(amplitude)):
                scale = amplitude[u] * amplitude[v] * (STEEPEST / largest)
                put(self.slope_factor, v, u, get(gram_slope, u, v) * scale)
        multiply(self.slope_factor, self.channel, self.users, self.slope, False)


@inlined
def normalise(power: Reals) -> None:
    spent = 0.0
    for u in range(len(power)):
        spent += power[u]
    for u in range(len(power)):
        power[u] = power[u] / spent if 0 < spent < math.inf else 1 / len(power)


@inlined
def find_mse(uplink: DualUplink) -> None:
    """E and its diagonal, at the present amplitudes."""
    gram = uplink.gram
    error = uplink.error
    amplitude = uplink.amplitude
    uplink.find_error(gram, error)
    for u in range(len(amplitude)):
        uplink.mse[u] = get(error, u, u).real
        captured = 1 - uplink.mse[u]
        if captured < 1e-3:  # the difference has cancelled, so take (E A)_uu
            captured = 0.0
            for v in range(len(amplitude)):
                captured += (get(error, u, v) * get(gram, u, v).conjugate()).real * amplitude[u] * amplitude[v]
        uplink.captured[u] = max(captured, TINY)


@inlined
def times_error(uplink: DualUplink, source: DoubleMatrix, target: DoubleMatrix) -> None:
    """target = E S source."""
    error = uplink.error
    amplitude = uplink.amplitude
    for u in range(len(source)):
        for column in range(0, source.shape[2], WIDTH):
            lanes = zeros(target)
            for v in range(len(source)):
                lanes = fma(get(error, u, v) * amplitude[v], load(source, v, column), lanes)
            store(target, u, column, lanes)


@inlined
def _times_real(matrix: DoubleMatrix, source: Reals, target: Reals) -> None:
    for u in range(len(target)):
        total = 0.0
        for v in range(len(source)):
            total += get(matrix, u, v).real * source[v]
        target[u] = total


@inlined
def sum_rate(uplink: DualUplink, weights: Reals) -> float:
    """In nats, after `receive`."""
    nats = 0.0
    for u in range(len(uplink.power)):
        nats += weights[u] * math.log1p(uplink.captured[u] / uplink.mse[u])
    return nats
