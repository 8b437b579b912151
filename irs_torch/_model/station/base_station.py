"""The base station's half of the problem. Given the channel H, it knows the rest: objective, receivers and budget.

The surface's half moves x, and asks only this of it:

    begin, step    a state for this H, one cheap update of it, and the gradient in H there
    ascent         that gradient in any state
    finish         the best precoder and combiners, their SINRs, and whether any targets are met
    judged         the same figures for a precoder that is given
    follow         the derivative of a best answer, which may have come from the kernels
    ascent_at      the gradient in H there

Behind it is a chain of the parts that `part.py` lists. `_chain` picks them, and none knows which surround it.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual

from ..._constants import FIRST_UPDATES
from ..arguments import common_batch, is_traced
from ..budgets import (
    Budget,
    MeanPower,
    PerStation,
    Uplink,
    allowance_of,
    budget_features,
    budget_from,
    plain_budget,
    split_power,
    stations_of,
)
from ..channel_errors import ErrorCovariance
from ..channels import squared
from ..features import Asked, Feature
from ..nest import parts_of
from ..objectives import (
    Objective,
    for_streams,
    objective_features,
    objective_from,
    plain_objective,
    power_control,
)
from ..operators import Batched, Call, as_operator, batched_parts
from ..solution import downlink_sinr, spent_power, uplink_sinr
from .allocation import ALLOCATION_AXES, Allocation, Transmission
from .antenna_limits import AntennaLimits
from .combining import Combining
from .effective_channel import EffectiveChannel
from .least_power import LeastPower
from .mean_power import WaterFilling
from .one_budget import OneBudget
from .part import Ascent, Part
from .priced_uplink import Coverage
from .pricing import Pricing
from .several_limits import SeveralLimits
from .targets import raised_to_targets
from .user_limits import UserLimits


class BaseStation:
    """Channels are [..., U R, M], for unit noise. Where no `power` is passed, they are for unit power too.

    Args:
        budget: One that is fitted to the channel. The `power` is then the sum of its limits.
        error: The covariance of each row's errors, in the channel's units.
        shared_axis, solved: Of a `MeanPower`: its axis, and the entries that take part, [...].
        rough: Whether an answer need only be good enough to compare channels by.
    """

    def __init__(
        self,
        objective: Objective,
        user_antennas: int = 1,
        streams: int = 1,
        budget: Budget | None = None,
        error: ErrorCovariance | None = None,
        shared_axis: int | None = None,
        solved: Tensor | None = None,
        rough: bool = False,
    ) -> None:
        self._objective = objective
        self._user_antennas = user_antennas
        self._streams = streams
        self._budget = budget
        self._error = error
        self._shared_axis = shared_axis
        self._solved = solved
        self._control = power_control(for_streams(objective, streams), rough, of_streams=user_antennas > 1)
        self._parts = self._chain()

    def _chain(self) -> Part:
        """From the inside out."""
        budget = self._budget
        part = innermost = self._innermost()
        isotropic = not isinstance(innermost, AntennaLimits)
        if self._control.saves_power:
            part = LeastPower(part)
        if self._user_antennas > 1:
            part = Combining(part, self._user_antennas, self._streams, isotropic)
            if price_count(self._objective, self._user_antennas, budget, has_errors=False) > 1:
                assert budget is not None and isinstance(innermost, SeveralLimits)
                part = Pricing(part, innermost, allowance_of(budget))
        if isinstance(budget, MeanPower):
            assert self._shared_axis is not None
            part = WaterFilling(part, self._shared_axis, self._solved)
        return part

    def _innermost(self) -> Part:
        budget = self._budget
        if isinstance(budget, Uplink):
            return UserLimits(self._control, allowance_of(budget))
        if isinstance(budget, PerStation):
            return AntennaLimits(self._control, Coverage.of(allowance_of(budget), *stations_of(budget, self._streams)))
        if self._error is not None:
            like = next(iter(parts_of(self._error).values())).real
            return AntennaLimits(self._control, Coverage.of(like.new_ones(1), (like.shape[-1],), None))
        return OneBudget(self._control)

    def begin(self, channel: Tensor, damping: Tensor) -> Allocation:
        effective = EffectiveChannel(channel, self._error)
        allocation = self._parts.first(effective)
        for _ in range(FIRST_UPDATES):
            allocation = allocation.towards(self._parts.updated(effective, allocation, None), damping)
        return allocation

    def step(
        self, channel: Tensor, allocation: Allocation, shrink: Tensor, damping: Tensor
    ) -> tuple[Allocation, Ascent]:
        """It looks at no value."""
        effective = EffectiveChannel(channel, self._error)
        allocation = allocation.towards(self._parts.updated(effective, allocation, shrink), damping)
        ascent = self._parts.ascent(effective, allocation)
        return self._parts.drifted(ascent, shrink), ascent

    def ascent(self, channel: Tensor, allocation: Allocation) -> Ascent:
        """In this state, with no update. Its powers need not sum to 1."""
        return self._parts.ascent(EffectiveChannel(channel, self._error), allocation)

    def finish(
        self, channel: Tensor, power: Tensor, dtype: torch.dtype, guess: Allocation | None = None
    ) -> Transmission:
        """The answer for H in complex128 and a budget in watts, [...]. It has a gradient in all that it depends on."""
        batch = common_batch(channel=channel.shape[:-2], power=power.shape)
        channel = channel if channel.shape[:-2] == batch else channel.expand(*batch, -1, -1)
        effective = EffectiveChannel(channel, self._error, self._control.searched_power(power.expand(batch)))
        held = effective.detached()
        with torch.no_grad():
            allocation = self._settled(held, guess)
            precoder = self._parts.uplink(held, allocation).precoder().to(dtype)
            combiner = allocation.combiner
            combiner = precoder.new_ones(*allocation.power.shape, 1, 1) if combiner is None else combiner.to(dtype)
            answer = self.judged(channel, power, precoder, combiner)._replace(duals=allocation.duals)
        if not self.needs_gradient(channel, power):
            return answer
        if allocation.met is not None:  # the precoder may since have been raised to the targets or the ceiling
            return self.follow(channel, power, answer)
        return self._with_gradient(answer, effective, self._parts.follower(held, allocation)(effective))

    def needs_gradient(self, channel: Tensor, power: Tensor) -> bool:
        """In reverse or in forward mode. It may, where a tracer hides that."""
        learned = [channel, power, *self._tensors()]
        if torch.is_grad_enabled() and (any(part.requires_grad for part in learned) or is_traced(*learned)):
            return True
        return not torch.compiler.is_compiling() and any(unpack_dual(part).tangent is not None for part in learned)

    def judged(self, channel: Tensor, power: Tensor, precoder: Tensor, combiner: Tensor) -> Transmission:
        """What these give as they were rounded. Where that misses a target, the powers are raised."""
        streams = EffectiveChannel(channel, self._error)
        if self._user_antennas > 1:
            exact = combiner.to(torch.complex128)
            streams = streams.combined(exact * squared(exact).sum(-1, keepdim=True).rsqrt())
        if self._control.saves_power:
            precoder, sinr, met = raised_to_targets(self._control, streams, precoder, power)
        else:
            sinr = self._sinr(streams, precoder.to(torch.complex128))
            met = torch.ones_like(sinr[..., 0], dtype=torch.bool)
        return Transmission(precoder, combiner, sinr.to(precoder.real.dtype), met)

    def follow(self, channel: Tensor, power: Tensor, answer: Transmission) -> Transmission:
        """The same best `answer`, with its derivative. Nothing here looks at a value."""
        return self._with_gradient(answer, *self._following(channel, power, answer))

    def ascent_at(self, channel: Tensor, power: Tensor, answer: Transmission) -> Ascent:
        """At a best `answer`, which follows the channel."""
        return self._parts.ascent(*self._following(channel, power, answer))

    def _following(self, channel: Tensor, power: Tensor, answer: Transmission) -> tuple[EffectiveChannel, Allocation]:
        effective = EffectiveChannel(channel.expand(*answer.met.shape, -1, -1), self._error, power)
        held = effective.detached()
        return effective, self._parts.follower(held, self._parts.recovered(held, answer))(effective)

    def _with_gradient(self, answer: Transmission, channel: EffectiveChannel, followed: Allocation) -> Transmission:
        uplink = self._parts.uplink(channel, followed)
        precoder = uplink.precoder()
        if self._control.saves_power:  # a miss spends more than the power at which its derivative is taken
            spent = spent_power(answer.precoder.to(precoder.dtype))
            precoder = precoder * (spent / spent_power(precoder)).detach().sqrt()[..., None, None]
        return answer._replace(
            precoder=_grafted(answer.precoder, precoder),
            combiner=answer.combiner if followed.combiner is None else _grafted(answer.combiner, followed.combiner),
            sinr=_grafted(answer.sinr, uplink.sinr),  # by duality, the downlink's
        )

    def _sinr(self, streams: EffectiveChannel, precoder: Tensor) -> Tensor:
        received = streams.matrix @ precoder
        if isinstance(self._budget, Uplink):
            return uplink_sinr(received, precoder)
        return downlink_sinr(
            received, 1.0 if streams.error is None else 1 + streams.error.let_through(precoder).sum(-1)
        )

    def _tensors(self) -> list[Tensor]:
        nests: list[Any] = [self._objective, self._budget, self._error]
        return [part for nest in nests if nest is not None for part in parts_of(nest).values()]

    def _settled(self, channel: EffectiveChannel, guess: Allocation | None) -> Allocation:
        """Its loops end by value, so a tracer sees one operator."""
        assert channel.watts is not None
        if not is_traced(channel.matrix, channel.watts, *(part.detach() for part in self._tensors())):
            return self._parts.settled(channel, guess)
        like = self._parts.first(channel)
        call: Call = {
            "channel": Batched(channel.matrix, 2),
            "watts": Batched(channel.watts, 0),
            "guess": None if guess is None else _plain_allocation(guess),
            "like": _plain_allocation(like),
            "objective": plain_objective(self._objective),
            "user_antennas": self._user_antennas,
            "streams": self._streams,
            "budget": None if self._budget is None else plain_budget(self._budget),
            "error": None if self._error is None else batched_parts(self._error),
            "shared_axis": self._shared_axis,
            "solved": None if self._solved is None else Batched(self._solved, 0),
            "rough": self._control.rough,
        }
        return Allocation(**dict(zip(call["like"], _settle(call, channel.watts.ndim), strict=True)))


def station_features(objective: Objective, user_antennas: int, power: object) -> Asked:
    """What a method must support for such a base station."""
    antennas = {Feature.ANTENNAS: f"user_antennas={user_antennas}"} if user_antennas > 1 else {}
    return antennas | objective_features(objective) | budget_features(power)


def price_count(objective: Objective, user_antennas: int, budget: Budget | None, has_errors: bool) -> int:
    """K, under a fitted budget. An answer has duals if there are any prices."""
    if isinstance(budget, PerStation):
        return budget.watts.shape[-1]
    # Otherwise the uplink's limits only cut the powers, which the objective does by itself.
    if isinstance(budget, Uplink) and user_antennas > 1 and power_control(objective).needs_every_user:
        return budget.watts.shape[-1] if budget.watts.shape[-1] > 1 else 0
    return 1 if has_errors else 0


def _grafted(value: Tensor, twin: Tensor) -> Tensor:
    """`value` with the gradient of `twin`."""
    return value.detach() + (twin - twin.detach()).to(value.dtype)


def _plain_allocation(allocation: Allocation) -> dict[str, Batched]:
    fields = allocation._asdict().items()
    return {name: Batched(field, ALLOCATION_AXES[name]) for name, field in fields if field is not None}


def _run_settle(call: Call) -> list[Tensor]:
    channel = call["channel"]
    budget = None if call["budget"] is None else budget_from(call["budget"])
    if budget is not None:
        users = channel.shape[-2] // call["user_antennas"]
        _, budget = split_power(budget, users, channel.shape[-1], channel.device, shared=True)
    error = None if call["error"] is None else ErrorCovariance(**call["error"])
    plain = {name: call[name] for name in ("user_antennas", "streams", "shared_axis", "solved", "rough")}
    station = BaseStation(objective_from(call["objective"]), budget=budget, error=error, **plain)
    guess = None if call["guess"] is None else Allocation(**call["guess"])
    found = station._parts.settled(EffectiveChannel(channel, error, call["watts"]), guess)
    return [getattr(found, name).clone(memory_format=torch.contiguous_format) for name in call["like"]]


_settle = as_operator(
    "settle", _run_settle, lambda call: [like.new_empty(like.shape) for like in call["like"].values()]
)
