"""What every part of the base station does. Each changes the channel in one way, and asks the next part to serve that.

    part            its state    changes                   file
    WaterFilling    fraction     the watts of each entry   mean_power.py
    Pricing         price        the limits, to one smooth pricing.py
    Combining       combiner     the rows: H becomes C H   combining.py
    LeastPower      fraction     the watts                 least_power.py

The innermost part is a `Sharing`. It has the uplink of one kind of budget, and lets the objective set q there.

    OneBudget                                              one_budget.py
    AntennaLimits   price        the noise of the uplink   antenna_limits.py
    UserLimits                   what each user may send   user_limits.py
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from ..objectives import PowerControl
from .allocation import Allocation, Transmission
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel

# For a channel with the values of a given one, the best state there, with its derivative in that channel.
Follower = Callable[[EffectiveChannel], Allocation]


@dataclass(frozen=True)
class Ascent:
    """At some state of the base station."""

    slope: Tensor  # the gradient of -sum_u mu_u E_uu in conj(H), [..., U R, M]
    sensitivity: Tensor  # mu, at any common scale, [..., U L]
    control: PowerControl
    uplink: ChannelUplink
    allocation: Allocation  # that state

    @property
    def multipliers(self) -> Tensor:
        """mu, in units of log SINR."""
        return self.uplink.per_log_sinr(self.sensitivity)

    @property
    def rate_weight(self) -> Tensor:
        """The factor that makes the slope that of the rate, [...]. It weighs the entries that share a setting."""
        uplink = self.uplink
        return self.control.rate_slope(uplink) / (self.sensitivity * uplink.mse * uplink.captured).sum(-1)


class Optimum(NamedTuple):
    allocation: Allocation
    uplink: ChannelUplink  # in that state
    value: Tensor  # the log of the objective, [...]


class Part(ABC):
    """Only `refined` and `settled` may look at a value. They have no gradient, and each sample stops by itself."""

    control: PowerControl

    @abstractmethod
    def first(self, channel: EffectiveChannel) -> Allocation:
        """A state from which to start."""

    @abstractmethod
    def uplink(self, channel: EffectiveChannel, allocation: Allocation) -> ChannelUplink:
        """That of the streams, in this state."""

    @abstractmethod
    def ascent(self, channel: EffectiveChannel, allocation: Allocation) -> Ascent:
        """The gradient in H, in this state."""

    @abstractmethod
    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """One cheap update, but for a common factor on q. With a `shrink`, each stream keeps some power in reserve."""

    @abstractmethod
    def drifted(self, ascent: Ascent, shrink: Tensor) -> Allocation:
        """After a joint step, with a move of what must change slowly. The next step's q then follows it."""

    @abstractmethod
    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        """The nearest optimum, whose value is good to about tolerance^2. A sample whose tolerance is inf may stay."""

    @abstractmethod
    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        """The best state that it can find."""

    @abstractmethod
    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        """The state that gave this answer, which may have come from the kernels."""

    @abstractmethod
    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        """For the best state of a channel without a gradient."""


class Sharing(Part):
    """The innermost part."""

    def __init__(self, control: PowerControl) -> None:
        self.control = control

    def first(self, channel: EffectiveChannel) -> Allocation:
        shape = channel.matrix.shape[:-1]
        return Allocation(channel.matrix.real.new_full(shape, 1 / shape[-1], dtype=torch.float64))

    def ascent(self, channel: EffectiveChannel, allocation: Allocation) -> Ascent:
        uplink = self.uplink(channel, allocation)
        sensitivity = self.control.sensitivity(uplink)
        return Ascent(uplink.slope(sensitivity), sensitivity, self.control, uplink, allocation)

    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        power = self.control.reallocate(self.uplink(channel, allocation))
        return allocation._replace(power=power if shrink is None else self.control.with_reserve(power, shrink))

    def drifted(self, ascent: Ascent, shrink: Tensor) -> Allocation:
        return ascent.allocation


class Wrapper(Part):
    """It passes on all that it does not change."""

    def __init__(self, inner: Part) -> None:
        self.inner = inner
        self.control = inner.control

    @abstractmethod
    def _changed(self, channel: EffectiveChannel, allocation: Allocation) -> EffectiveChannel:
        """What the inner part is to serve."""

    def uplink(self, channel: EffectiveChannel, allocation: Allocation) -> ChannelUplink:
        return self.inner.uplink(self._changed(channel, allocation), allocation)

    def ascent(self, channel: EffectiveChannel, allocation: Allocation) -> Ascent:
        return self.inner.ascent(self._changed(channel, allocation), allocation)

    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        return self.inner.updated(self._changed(channel, allocation), allocation, shrink)

    def drifted(self, ascent: Ascent, shrink: Tensor) -> Allocation:
        return self.inner.drifted(ascent, shrink)
