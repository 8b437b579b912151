"""Users with several antennas. The inner part serves their streams, and the combiners follow.

For several users the combiners have many local optima. So they climb from several starts, as in the kernels.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..._constants import (
    COMBINER_STARTS,
    COMBINER_STEP,
    FIRST_GAP,
    POWER_TOLERANCE,
    ROUGH_GAP,
    SCATTER,
    SETTLING_STEPS,
)
from ..dual_uplink import normalise
from ..solution import combined
from .allocation import Allocation, Transmission
from .channel_uplink import ChannelUplink
from .combiner_step import CombinerGradient, CombinerStep, across, aligned, decorrelated, pointed, tangents, upright
from .effective_channel import EffectiveChannel
from .implicit import Root
from .part import Ascent, Follower, Optimum, Part, Wrapper

NEWTON_GAPS = 3e-3, 1e-4, 1e-6, 1e-8  # from each of which Newton's method is tried, where it has not yet succeeded
NEWTON_STEPS = 5
LAST_GAP = 1e-9
PATIENCE = 8  # steps in a row that gain less than LEAST_GAIN, after which only rounding moves the combiners
LEAST_GAIN = 1e-11


class _Point(NamedTuple):
    """Combiners, with the inner part at its best for them."""

    allocation: Allocation
    value: Tensor  # the log of the objective, [...]
    step: CombinerStep  # from there

    def where(self, condition: Tensor, other: "_Point") -> "_Point":
        step = CombinerStep(
            self.step.gradient.where(_each(condition), other.step.gradient),
            self.step.change.where(_each(condition), other.step.change),
            self.step.gap.where(condition, other.step.gap),
        )
        allocation = self.allocation.where(condition, other.allocation)
        return _Point(allocation, self.value.where(condition, other.value), step)


class Combining(Wrapper):
    """Each user has so many `user_antennas` and `streams`. If `isotropic`, the budget treats all directions alike."""

    def __init__(self, inner: Part, user_antennas: int, streams: int, isotropic: bool) -> None:
        super().__init__(inner)
        self.user_antennas = user_antennas
        self.streams = streams
        self.isotropic = isotropic

    def _changed(self, channel: EffectiveChannel, allocation: Allocation) -> EffectiveChannel:
        streams = channel.combined(allocation.combiner)
        if not torch.is_grad_enabled():
            return streams
        # A stream that is switched off may have no channel, and then any beam. So it passes no gradient.
        is_served = self.control.is_served(allocation.power)[..., None]
        return replace(streams, matrix=streams.matrix.where(is_served, streams.matrix.detach()))

    def first(self, channel: EffectiveChannel) -> Allocation:
        combiner = aligned(channel.matrix.detach().to(torch.complex128), self.user_antennas, self.streams)
        return self.inner.first(channel.combined(combiner))._replace(combiner=combiner)

    def ascent(self, channel: EffectiveChannel, allocation: Allocation) -> Ascent:
        of_streams = super().ascent(channel, allocation)
        return replace(of_streams, slope=combined(_combiner(allocation).mH, of_streams.slope))

    def updated(self, channel: EffectiveChannel, allocation: Allocation, shrink: Tensor | float | None) -> Allocation:
        """The combiners' own step has no gradient."""
        with torch.no_grad():
            allocation = self._decorrelated(channel, allocation, exactly=False)
            step = self._gradient(channel, allocation, self.uplink(channel, allocation)).step()
            allocation = _moved(allocation, COMBINER_STEP * step.change)
        return super().updated(channel, allocation, shrink)

    def refined(self, channel: EffectiveChannel, allocation: Allocation, tolerance: Tensor | float) -> Optimum:
        allocation = self._decorrelated(channel, allocation, exactly=True)
        rough = torch.as_tensor(tolerance).clamp(min=POWER_TOLERANCE * ROUGH_GAP).to(allocation.power)
        point = self._point(channel, allocation, rough)
        last_gap = self.uplink(channel, point.allocation).channel.rounding.clamp(min=tolerance)
        for gap in NEWTON_GAPS:
            point = self._climbed(channel, point, last_gap.clamp(min=gap))
            point = self._polished(channel, point, last_gap)
        allocation = self._decorrelated(channel, point.allocation, exactly=True)
        allocation = allocation._replace(combiner=upright(_combiner(allocation)))
        return self.inner.refined(self._changed(channel, allocation), allocation, tolerance)

    def settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        """The starts are compared roughly, and the winner goes on."""
        starts = self._decorrelated(channel, self.starts(channel, guess), exactly=True)
        ends = self._climbed(channel, self._point(channel, starts, POWER_TOLERANCE * FIRST_GAP), ROUGH_GAP)
        return self.refined(channel, ends.allocation.best_by(ends.value)[0], LAST_GAP).allocation

    def starts(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        """Along a new first axis: the guess, the strongest directions, and random ones about those."""
        plain = self.first(channel)
        if self.isotropic and _combiner(plain).shape[-3] == 1:  # for one user, those directions are the best
            return Allocation.stacked([plain])
        return Allocation.stacked([plain if guess is None else plain.resuming(guess), *self._scattered(channel, plain)])

    def recovered(self, channel: EffectiveChannel, answer: Transmission) -> Allocation:
        combiner = answer.combiner.to(torch.complex128)
        return self.inner.recovered(channel.combined(combiner), answer)._replace(combiner=combiner)

    def follower(self, channel: EffectiveChannel, allocation: Allocation) -> Follower:
        root, turned = self._stationarity(channel, allocation)

        def follow(moved: EffectiveChannel) -> Allocation:
            followed = turned(moved, root.following(moved))
            return followed._replace(combiner=upright(_combiner(followed)))

        return follow

    def _stationarity(
        self, channel: EffectiveChannel, allocation: Allocation
    ) -> tuple[Root, Callable[[EffectiveChannel, Tensor], Allocation]]:
        """No turn of a combiner gains, while the inner part stays at its best. A combiner can turn in R - 1 ways."""
        combiner = _combiner(allocation)
        directions = tangents(combiner)
        follow_inner = self.inner.follower(self._changed(channel, allocation), allocation)

        def turned(moved: EffectiveChannel, turn: Tensor) -> Allocation:
            own = _moved(allocation, _along(turn, directions))
            return follow_inner(self._changed(moved, own))._replace(combiner=own.combiner)

        def residual(moved: EffectiveChannel, turn: Tensor) -> Tensor:
            state = turned(moved, turn)
            gradient = across(self._gradient(moved, state, self.uplink(moved, state)).benefit, _combiner(state))
            return _as_turn(gradient, directions)

        is_served = self.control.is_served(allocation.power)
        return Root(residual, channel, is_served.repeat_interleave(2 * (self.user_antennas - 1), -1)), turned

    def _gradient(self, channel: EffectiveChannel, allocation: Allocation, uplink: ChannelUplink) -> CombinerGradient:
        return CombinerGradient(channel, _combiner(allocation), uplink, self.control.multipliers(uplink))

    def _decorrelated(self, channel: EffectiveChannel, allocation: Allocation, exactly: bool) -> Allocation:
        if self.streams == 1:
            return allocation
        combiner, power = decorrelated(self.uplink(channel, allocation), _combiner(allocation), exactly)
        return allocation._replace(power=power, combiner=combiner)

    def _point(self, channel: EffectiveChannel, allocation: Allocation, accuracy: Tensor | float) -> _Point:
        allocation, uplink, value = self.inner.refined(self._changed(channel, allocation), allocation, accuracy)
        return _Point(allocation, value, self._gradient(channel, allocation, uplink).step())

    def _climbed(self, channel: EffectiveChannel, point: _Point, tolerance: Tensor | float) -> _Point:
        """Steps with momentum. One that loses is taken back, and the momentum starts anew."""
        step_size = torch.full_like(point.value, COMBINER_STEP)
        steps = torch.zeros_like(point.value)
        velocity = torch.zeros_like(point.step.change)
        idle = torch.zeros_like(point.value)
        limit = 2 * torch.as_tensor(tolerance).clamp(max=FIRST_GAP).log().square()
        for count in range(math.ceil(limit.max()) if limit.numel() else 0):
            moving = (point.step.gap > tolerance) & (count < limit) & (idle < PATIENCE)
            if not moving.any():
                break
            change = point.step.change
            agreement = (point.allocation.power * (change * velocity.conj()).real.sum(-1).flatten(-2)).sum(-1)
            momentum = torch.where(agreement > 0, steps / (steps + 3), 0)
            moved = _moved(point.allocation, _each(step_size) * change + _each(momentum) * velocity)
            velocity = _combiner(moved) - _combiner(point.allocation)

            accuracy = (POWER_TOLERANCE * point.step.gap.clamp(max=FIRST_GAP)).where(moving, math.inf)
            trial = self._point(channel, moved, accuracy)
            # A step without momentum must truly gain, or one that overshoots could swing to and fro within the error.
            gained = trial.value > point.value - accuracy.square().where(momentum > 0, 0) - 1e-12
            idle = torch.where(moving & (trial.value > point.value + LEAST_GAIN), 0, idle + 1)
            point = trial.where(moving & gained, point)
            step_size = torch.where(~gained & (momentum == 0), step_size / 2, step_size)
            steps = torch.where(gained, torch.where(agreement >= 0, steps + 1, 1), 0)
        return point

    def _polished(self, channel: EffectiveChannel, point: _Point, tolerance: Tensor) -> _Point:
        """Newton's steps with one Jacobian, for as long as each comes clearly nearer and loses nothing."""
        moving = point.step.gap > tolerance
        if not moving.any():
            return point

        def accuracy() -> Tensor:
            return (point.step.gap.square() / 10).clamp(min=LAST_GAP).where(moving, math.inf)

        exact = self._point(channel, self._decorrelated(channel, point.allocation, exactly=True), accuracy())
        point = exact.where(moving, point)
        root, _ = self._stationarity(channel, point.allocation)
        directions = tangents(_combiner(point.allocation))
        for _ in range(NEWTON_STEPS):
            change = _along(root.newton_step(_as_turn(point.step.gradient, directions)), directions)
            trial = self._point(channel, _moved(point.allocation, change), accuracy())
            moving = moving & (trial.step.gap < point.step.gap / 2) & (trial.value > point.value - 1e-10)
            point = trial.where(moving, point)
            moving = moving & (point.step.gap > tolerance)
            if not moving.any():
                break
        return point

    def _scattered(self, channel: EffectiveChannel, plain: Allocation) -> list[Allocation]:
        """Each with its streams selected. In every other one, the combiners settle before that.

        That choice assumes an isotropic budget. Under any other, each start is also tried without it.
        """
        offsets = torch.from_numpy(scattering(*_combiner(plain).shape[-3:])).to(plain.power.device)
        starts = [_moved(plain, offset) for offset in offsets]
        settling = Allocation.stacked(starts[1::2])
        for _ in range(SETTLING_STEPS):
            settling = self.updated(channel, settling, 0.5)
            settling = settling._replace(power=normalise(settling.power))
        starts[1::2] = settling.unstacked()
        every = Allocation.stacked(starts)
        power = self.control.first_guess(self._changed(channel, every).gram_at_watts, every.power)
        selected = every._replace(power=power).unstacked()
        return selected + starts if self.control.selects and not self.isotropic else selected


@functools.cache
def scattering(users: int, streams: int, antennas: int) -> np.ndarray:
    """What each start adds to the aligned combiners, [starts, U, L, R]. The kernels draw the same numbers."""
    state = 0
    uniform = []
    for _ in range(2 * (COMBINER_STARTS - 1) * users * streams * antennas):
        state = (state * 6364136223846793005 + 1442695040888963407) % 2**64
        uniform.append((state >> 11) / 2**53)
    offsets = (np.array(uniform) - 0.5).view(complex).reshape(-1, users, streams, antennas)
    return np.concatenate([0 * offsets[:1], offsets]) * (SCATTER / math.sqrt(antennas))


def _combiner(allocation: Allocation) -> Tensor:
    assert allocation.combiner is not None
    return allocation.combiner


def _moved(allocation: Allocation, change: Tensor) -> Allocation:
    return allocation._replace(combiner=pointed(_combiner(allocation), _combiner(allocation) + change))


def _along(turn: Tensor, directions: Tensor) -> Tensor:
    """From the real and imaginary parts of a turn in each direction, [..., 2 U L (R - 1)], to [..., U, L, R]."""
    parts = turn.unflatten(-1, (*directions.shape[-4:-1], 2))
    return (torch.complex(parts[..., 0], parts[..., 1])[..., None] * directions).sum(-2)


def _as_turn(change: Tensor, directions: Tensor) -> Tensor:
    """The adjoint of that."""
    return torch.view_as_real((change[..., None, :] * directions.conj()).sum(-1)).flatten(-4)


def _each(per_sample: Tensor) -> Tensor:
    return per_sample[..., None, None, None]
