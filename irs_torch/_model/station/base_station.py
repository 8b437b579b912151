"""The base station's half of the problem. Given the channel H, it knows the rest: objective, receivers and budget.

The surface's half moves x, and asks this of it. The kernels have a twin of the same name. This class has one budget,
and `choice.py` picks a subclass for any other.

    begin, step      a state for this H, one cheap update of it, and the gradient in H there
    ascent           that gradient in any state
    settle           the best state
    finish           the best precoder and combiners, their SINRs, and whether any targets are met
    follow           the derivative of such an answer
    status, merit    whether a channel can be served, and how good an answer is
    workload         how much work a search should expect
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..._constants import FIRST_UPDATES
from ..arguments import common_batch, is_traced
from ..dual_uplink import DualUplink, dual_power, gram_matrix
from ..features import Feature
from ..nest import parts_of
from ..objectives import MaxMinSinr, Objective, PowerControl
from ..solution import Status
from .allocation import Allocation, Link, Transmission
from .combiner_step import upright
from .operator import settled_by_operator
from .receivers import receivers_for
from .targets import meets_targets
from .workload import Workload, workload_of


@dataclass(frozen=True)
class Ascent:
    """At some state of the base station."""

    slope: Tensor  # the gradient of -sum_u mu_u E_uu in conj(H), [..., U R, M]
    multipliers: Tensor  # mu, at any common scale, [..., U L]
    control: PowerControl
    uplink: DualUplink
    allocation: Allocation | None = None  # that state, in a step. The step may go on to move its prices.

    @property
    def rate_weight(self) -> Tensor:
        """The factor that makes the slope that of the rate, [...]. It weighs the entries that share a setting."""
        uplink = self.uplink
        return self.control.rate_slope(uplink) / (self.multipliers * uplink.mse * uplink.captured).sum(-1)


class BaseStation:
    """Channels are [..., U R, M], for unit noise. Where no `power` is passed, they are for unit power too.

    If `rough`, an answer need only be good enough to compare channels by.
    """

    tone_objective: str | None = "tone_rates"  # the kernels' name of that for blocks of tones, if it suits

    def __init__(self, objective: Objective, user_antennas: int = 1, streams: int = 1, rough: bool = False) -> None:
        self.objective = objective
        self.user_antennas = user_antennas
        self.streams = streams
        self.receivers = receivers_for(objective, user_antennas, streams, rough)
        self.spending = self.receivers.spending
        self.control = self.receivers.control

    @property
    def features(self) -> list[str]:
        """That a method must support."""
        needed = {
            Feature.ANTENNAS: self.user_antennas > 1,
            Feature.MIN_POWER: self.control.saves_power,
            Feature.ANY_OBJECTIVE: not isinstance(self.objective, MaxMinSinr),
        }
        return [feature for feature, is_needed in needed.items() if is_needed]

    def workload(self, users: int) -> Workload:
        return workload_of(self.control, users * self.streams, self.user_antennas > 1)

    def parameters(self) -> list[Tensor]:
        """All its own tensors."""
        return list(parts_of(self.objective).values())

    def kernel_budget(self) -> tuple[dict[str, object], dict[str, tuple[Tensor, int]]]:
        """The fields of the kernels' `Budget`, and its arrays, each with the number of its axes after the batch."""
        return {}, {}

    def tone_power(self, power: Tensor, block: int) -> Tensor:
        """The watts that the `tone_objective` takes as its unit, where the last axis is cut into blocks."""
        return power

    def allocation_of(self, duals: Tensor) -> Allocation:
        """From those of a `Transmission`."""
        return Allocation(duals)

    def for_each_row(self, per_user: Tensor) -> Tensor:
        return per_user if self.user_antennas == 1 else per_user.repeat_interleave(self.user_antennas, -1)

    def for_each_user(self, per_row: Tensor) -> Tensor:
        """The sum over its rows."""
        return per_row.unflatten(-1, (-1, self.user_antennas)).sum(-1)

    def status(self, snr: Tensor) -> Tensor:
        """Of channels whose users have these mean SNRs, [..., U]."""
        unreachable = (snr == 0).any(-1) if self.control.needs_every_user else (snr == 0).all(-1)
        status = torch.where(unreachable, Status.UNREACHABLE_USER.value, Status.OK.value)
        return status.where(snr.isfinite().all(-1), Status.NOT_FINITE.value)

    def merit(self, sinr: Tensor, watts: Tensor, shared_axis: int | None = None) -> Tensor:
        """Of an answer, [...]. More is better. Along a shared axis, it is the entries' mean rate."""
        if shared_axis is None:
            return self.spending.merit(sinr, watts)
        return self.control.rate(sinr).mean(shared_axis, keepdim=True)

    def begin(self, channel: Tensor, damping: Tensor) -> Allocation:
        row_gram = gram_matrix(channel)
        allocation = self.receivers.equal_powers(row_gram)
        for _ in range(FIRST_UPDATES):
            allocation = allocation.towards(self.receivers.updated(row_gram, allocation, None), damping)
        return allocation

    def step(
        self, channel: Tensor, allocation: Allocation, shrink: Tensor, damping: Tensor
    ) -> tuple[Allocation, Ascent]:
        """It looks at no value."""
        row_gram = gram_matrix(channel)
        allocation = allocation.towards(self.receivers.updated(row_gram, allocation, shrink), damping)
        return allocation, self._ascent(channel, row_gram, allocation)

    def ascent(self, channel: Tensor, allocation: Allocation) -> Ascent:
        """In this state, with no update. Its powers need not sum to 1."""
        return self._ascent(channel, gram_matrix(channel), allocation)

    def _ascent(self, channel: Tensor, row_gram: Tensor, allocation: Allocation) -> Ascent:
        uplink = self.receivers.uplink(row_gram, allocation)
        streams = self.receivers.streams(channel, allocation.combiner)
        multipliers = self.control.sensitivity(uplink)
        slope = allocation.scaled(uplink.slope(streams, multipliers))
        return Ascent(self.receivers.rows(slope, allocation.combiner), multipliers, self.control, uplink, allocation)

    def settle(self, row_gram: Tensor, guess: Allocation | None = None) -> Allocation:
        """The best state for this H H^H, with no gradient. Its loops end by value, so a tracer sees one operator."""
        if is_traced(row_gram, *(part.detach() for part in self.parameters())):
            return settled_by_operator(
                self.objective, self.user_antennas, self.streams, self.control.rough, row_gram, guess
            )
        with torch.no_grad():
            return self.receivers.settled(row_gram, guess)

    def finish(
        self, channel: Tensor, power: Tensor, dtype: torch.dtype, guess: Allocation | None = None
    ) -> Transmission:
        """The answer for H in complex128 and a budget in watts, [...], differentiable in both and in the objective."""
        batch = common_batch(channel=channel.shape[:-2], power=power.shape)
        with torch.no_grad():
            answer, allocation = self.answer(channel.detach(), power.detach().expand(batch), dtype, guess)
        learned = [channel, power, *self.parameters()]
        if not (torch.is_grad_enabled() and (any(part.requires_grad for part in learned) or is_traced(*learned))):
            return answer
        link = self.follow(channel, power, answer, allocation)
        return answer._replace(
            precoder=grafted(answer.precoder, link.precoder),
            combiner=answer.combiner if link.combiner is None else grafted(answer.combiner, link.combiner),
            sinr=grafted(answer.sinr, link.uplink.sinr),
        )

    def answer(
        self, channel: Tensor, power: Tensor, dtype: torch.dtype, guess: Allocation | None
    ) -> tuple[Transmission, Allocation]:
        """The same with no gradient, and its state. `power` has the whole batch."""
        watts = self.spending.searched(power)
        scaled = channel * watts.sqrt()[..., None, None]
        allocation = self.settle(gram_matrix(scaled), guess)
        if allocation.combiner is not None:
            allocation = allocation._replace(combiner=upright(allocation.combiner))
        return self._rounded(channel, scaled, watts, allocation, power, dtype), allocation

    def best_state(self, channel: Tensor, watts: Tensor, guess: Allocation | None) -> tuple[Allocation, DualUplink]:
        """`settle` for a channel and so many watts, which have the whole batch, and the uplink there."""
        row_gram = gram_matrix(channel) * watts[..., None, None]
        allocation = self.settle(row_gram, guess)
        return allocation, self.receivers.uplink(row_gram, allocation)

    def follow(self, channel: Tensor, power: Tensor, answer: Transmission, settled: Allocation | None = None) -> Link:
        """The best `answer` once more, as it follows the channel and the power. Nothing here looks at a value."""
        precoder = answer.precoder.to(torch.complex128)
        combiner = answer.combiner.to(torch.complex128) if settled is None else settled.combiner
        streams = self.receivers.streams(channel, combiner)
        fraction = self.spending.fraction_of(streams.detach(), precoder, power.detach(), answer.met)
        if settled is None:
            watts = power.detach() if fraction is None else fraction * power.detach()
            settled = Allocation(dual_power(streams.detach() * watts.sqrt()[..., None, None], precoder))
        allocation = Allocation(settled.power, combiner, fraction)

        watts, spent = self.spending.following(streams, power, allocation, answer.met)
        combiner, streams = self.receivers.following(channel * watts.sqrt()[..., None, None], allocation)
        uplink = self.control.following(gram_matrix(streams), allocation.power)
        return Link(uplink.precoder(streams) * spent.sqrt()[..., None, None], combiner, uplink, streams, watts)

    def ascent_at(self, link: Link) -> Ascent:
        multipliers = self.control.multipliers(link.uplink)
        slope = link.uplink.slope(link.streams, multipliers)
        slope = self.receivers.rows(slope, link.combiner) * link.watts.sqrt()[..., None, None]
        return Ascent(slope, multipliers, self.control, link.uplink)

    def searched_power(self, power: Tensor, noise_power: Tensor) -> Tensor:
        """The budget that a method should be given. Its answer is then to be `judged` under the whole one."""
        return self.spending.searched(power, noise_power)

    def falls_short(self, sinr: Tensor, dtype: torch.dtype) -> Tensor | None:
        """Whether these SINRs miss a target, [...], if the objective has any."""
        return ~meets_targets(self.control, sinr, dtype) if self.control.saves_power else None

    def judged(self, channel: Tensor, power: Tensor, precoder: Tensor, combiner: Tensor) -> Transmission:
        """What these give as they were rounded. Where that misses a target, the powers are raised."""
        precoder, sinr, met = self.spending.judged(self.receivers.at_unit_noise(channel, combiner), precoder, power)
        return Transmission(precoder, combiner, sinr.to(precoder.real.dtype), met)

    @property
    def serves_any_channel(self) -> bool:
        """Whether `finish` copes with a user who has none, as the plain uplink does."""
        return self.user_antennas == 1 and not self.control.saves_power

    def watts_without_channel(self, snr: Tensor, power: Tensor) -> Tensor:
        """What such a sample spends on each stream, [..., U L]."""
        return self.spending.without_channel(snr, power).repeat_interleave(self.streams, -1)

    def _rounded(
        self, channel: Tensor, scaled: Tensor, watts: Tensor, allocation: Allocation, power: Tensor, dtype: torch.dtype
    ) -> Transmission:
        streams = self.receivers.streams(scaled, allocation.combiner)
        unit = DualUplink(allocation.scaled(gram_matrix(streams)), allocation.power).precoder(streams)
        precoder = unit * allocation.scaled(watts[..., None, None]).sqrt()
        combiner = allocation.combiner
        if combiner is None:
            combiner = precoder.new_ones(*allocation.power.shape, 1, 1)
        return self.judged(channel, power, precoder.to(dtype), combiner.to(dtype))


def grafted(value: Tensor, twin: Tensor) -> Tensor:
    """`value` with the gradient of `twin`."""
    return value + (twin - twin.detach()).to(value.dtype)
