"""What the solver asks of an objective: how to share the uplink power q, and how much each user counts."""

import dataclasses
import math
from abc import abstractmethod
from typing import Any, ClassVar, Self

import numpy as np

from ..algebra import fill_gram
from ..dual_uplink import DualUplink
from ..runtime.lanes import get
from ..runtime.records import LATER, DoubleMatrix, Matrix, Part, Reals


class Objective(Part):
    """Each parameter of its twin in the model is a field here, with the same name and the default `LATER`."""

    reducible: ClassVar[bool] = True  # whether it depends on H H^H alone, and keeps the `gain` below
    weights: Reals = LATER  # [U]
    first_fraction: float = 1.0  # of the budget, at which the powers start
    needs_every_user: bool = True  # whether one user without a channel makes it zero
    of_streams: bool = False  # whether its users are the streams of users with several antennas

    @classmethod
    def empty(cls, users: int, **given: Any) -> Self:
        """A field with no default is working memory, by default a number for each user."""
        names = [field.name for field in dataclasses.fields(cls) if field.default is dataclasses.MISSING]  # type: ignore[arg-type]
        memory: dict[str, Any] = {name: np.zeros(users) for name in names}
        return cls(**memory | given)

    @abstractmethod
    def sensitivity(self, uplink: DualUplink) -> None:
        """Set `uplink.multiplier` to how fast the objective falls as each E_uu grows, up to a common factor."""

    @abstractmethod
    def reallocate(self, uplink: DualUplink, shrink: float) -> None:
        """One cheap update of `uplink.power`, in a joint step with this shrink. `receive` comes before and after."""

    @abstractmethod
    def allocate(self, uplink: DualUplink, tolerance: float, floor: float) -> float:
        """Optimise the powers from where they are, and return the log of the objective, good to about tolerance^2.

        It ends with `receive` and `find_multipliers`, unless it can prove early that the answer is below `floor`.
        """

    @abstractmethod
    def rate(self, value: float) -> float:
        """The rate in nats at the `value` that `allocate` returned. Entries that share a setting add theirs up."""

    @abstractmethod
    def rate_slope(self, uplink: DualUplink) -> float:
        """How fast that rate grows with log SINR, after `find_multipliers`."""

    def noise_part(self, uplink: DualUplink) -> float:
        """Of the disturbance, after `find_multipliers`. The rest grows with the power."""
        return min(uplink.power_slope(), 1.0)

    def saturation(self, uplink: DualUplink) -> float:
        """1 less the slope of log `rate_slope` in log SINR: from 0 at a low SINR to 1, after `find_multipliers`."""
        mean = 0.0
        for u in range(len(uplink.power)):
            mean += uplink.multiplier[u] * uplink.mse[u] * uplink.captured[u] * uplink.captured[u]
        return mean

    # For a caller that moves something else between the updates of the powers. `receive` comes before each.

    def value(self, sinr: Reals) -> float:
        """The log of the objective."""
        return math.nan

    def imbalance(self, uplink: DualUplink) -> float:
        """How far the powers are from their best, as a tolerance. It finds the multipliers."""
        return math.nan

    def leap(self, uplink: DualUplink) -> None:
        """The boldest update of the powers."""

    def upper_bound(self, uplink: DualUplink) -> float:
        """On the value that `allocate` would reach."""
        return math.inf

    def find_downlink_power(self, uplink: DualUplink, power: Reals) -> None:
        """The p that gives the downlink these SINRs, up to a common factor, after `imbalance`."""
        uplink.couple()
        uplink.decouple(uplink.power, power)

    def select_users(self, uplink: DualUplink) -> None:
        """Where the best powers are one of several local optima, go near the best one, whatever the powers were."""

    def find_multipliers(self, uplink: DualUplink) -> None:
        """mu, scaled so that -sum_u mu_u dE_uu is a gain in log SINR."""
        self.sensitivity(uplink)
        multiplier, scale = uplink.multiplier, 0.0
        for u in range(len(multiplier)):
            scale += multiplier[u] * uplink.mse[u] * uplink.captured[u]
        for u in range(len(multiplier)):
            multiplier[u] /= scale

    def find_slope(self, uplink: DualUplink) -> None:
        """Set `uplink.slope` to the gradient of log SINR in conj(H), after `find_multipliers`."""
        uplink.find_slope()

    def gain(self, uplink: DualUplink, channel: Matrix, error: DoubleMatrix) -> float:
        """In log SINR, if H became `channel` at the same powers: -sum_u mu_u (E'_uu - E_uu). It sets `error` to E'."""
        fill_gram(channel, error)
        uplink.find_error(error, error)
        gain = 0.0
        for u in range(len(error)):
            gain += uplink.multiplier[u] * (get(uplink.error, u, u).real - get(error, u, u).real)
        return gain
