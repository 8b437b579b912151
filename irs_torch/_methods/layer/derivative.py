"""The derivative of a solution, with its phases held.

The best discrete phases are piecewise constant in the channels, so almost everywhere this is the derivative of the
optimum. The precoder still follows the channels. Nothing here branches on a value, so it can be traced and mapped.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import (
    Amplifier,
    ChannelForm,
    Problem,
    Solution,
    Status,
    Uplink,
    amplified,
    check_factored,
    combined,
    crosstalk,
    dual_power,
    following_combiner,
    gram_matrix,
    has_precoder,
    only,
    reception_on,
    served_streams,
    squared,
    states_at,
    with_parts,
)
from .smoothing import soft_choice

BINDING = 0.95  # a budget that is used this far binds; the search on the gain may stop a little short of a corner
BUDGET_PASSES = 3
MOST_INTERFERENCE = 1e7  # over the noise. More power changes the SINRs by less than it adds errors of rounding.


class _Link(NamedTuple):
    channels: ChannelForm  # as the users see them, after any amplifier
    scale: Tensor  # of each user's row, to unit power and noise, [..., U R, 1]
    combiner: Tensor | None  # where users have several antennas
    channel: Tensor  # H(x) in those units, with a row for each stream
    uplink: Uplink
    precoder: Tensor  # of unit power


def with_gradients(solution: Solution, problem: Problem, smoothing: float, stuck: Tensor | None) -> Solution:
    """The same values, differentiable in the channels, the powers, the weights and the states of `problem`."""
    held = _Held(solution, problem)
    reflection, gain, power = solution.reflection, solution.gain.double(), held.power
    if problem.states is not None and solution.indices is not None:
        reflection = held.graft(reflection, states_at(problem.states, solution.indices))
    if solution.amplifier is not None:
        gain, power = held.within_budget(solution.amplifier, reflection)
    if held.control.saves_power:
        power = held.least_power(reflection, gain)
    link = held.link(reflection, gain, power)
    if smoothing:
        slope = link.uplink.slope(link.channel, held.control.multipliers(link.uplink))
        slope = slope if link.combiner is None else combined(link.combiner.mH, slope)
        if problem.shared_axis is not None:
            slope = slope * (held.solved * held.control.rate_slope(link.uplink))[..., None, None]
        soft = soft_choice(link.channels.adjoint(link.scale * slope), problem, smoothing, stuck)
        reflection = held.graft(reflection, soft.expand(reflection.shape))
        power = held.least_power(reflection, gain) if held.control.saves_power else power
        link = held.link(reflection, gain, power)
    return with_parts(
        solution,
        reflection=reflection,
        precoder=held.graft(solution.precoder, link.precoder * power.sqrt()[..., None, None]),
        combiner=solution.combiner if link.combiner is None else held.graft(solution.combiner, link.combiner),
        sinr=held.graft(solution.sinr, link.uplink.sinr),  # by duality, the downlink's
        gain=solution.gain if solution.amplifier is None else held.graft(solution.gain, gain),
    )


class _Held:
    """A solution's problem, with harmless values in place of the bad samples'."""

    def __init__(self, solution: Solution, problem: Problem) -> None:
        self.solution = solution
        self.solved = has_precoder(solution.status) & (problem.power > 0)  # an amplitude has no slope at 0 W
        self.control = problem.stream_control
        self.channels = only(problem.channels, self.solved).to(torch.complex128)
        self.power = self._or(problem.power, 1)
        self.precoder = self._or(solution.precoder, 1).to(torch.complex128)
        self.spent = squared(self.precoder).sum((-2, -1))
        self.useful_share = self._useful_share() if self.control.saves_power else 1.0

    def graft(self, value: Tensor, twin: Tensor) -> Tensor:
        """`value` with the gradient of `twin`. A loss in dB sends infinity back from a bad sample, which stops here."""
        return value + self._or(twin - twin.detach(), 0).to(value.dtype)

    def link(self, reflection: Tensor, gain: Tensor, power: Tensor) -> _Link:
        amplifier = self.solution.amplifier
        channels = (
            self.channels if amplifier is None else amplified(self.channels, amplifier, gain, squared(reflection))
        )
        scale = ((power * self.useful_share)[..., None] / channels.noise_power).sqrt()[..., None]
        combiner = None
        if channels.user_antennas > 1:
            scale = scale.repeat_interleave(channels.user_antennas, -2)
            combiner = self.solution.combiner.to(torch.complex128)
        channel = self._or(channels.effective(reflection) * scale, 1)
        streams = channel if combiner is None else combined(combiner, channel)
        uplink_power = dual_power(streams.detach(), self.precoder)
        if combiner is not None:
            combiner = following_combiner(self.control, channel, combiner, uplink_power)
            streams = served_streams(self.control, channel, combiner, uplink_power)
        uplink = self.control.following(gram_matrix(streams), uplink_power)
        return _Link(channels, scale, combiner, streams, uplink, uplink.precoder(streams))

    def least_power(self, reflection: Tensor, gain: Tensor) -> Tensor:
        """The power that keeps the SINRs on their targets. Where they are missed, it is the ceiling."""
        uplink = self.link(reflection, gain, self.spent).uplink
        excess = self.control.residual(uplink).mean(-1)
        slope = uplink.power_slope(self.control.multipliers(uplink)).detach()
        met = self.solution.status == Status.OK.value
        return torch.where(met, self.spent * (1 - (excess - excess.detach()) / torch.where(met, slope, 1)), self.power)

    def within_budget(self, amplifier: Amplifier, reflection: Tensor) -> tuple[Tensor, Tensor]:
        """The gain and the transmit power, of which one gives way where the surface's own budget binds.

        If the base station holds back, its power does. Otherwise the gain does, unless it is at its limit.
        """
        channels, gain = check_factored(self.channels), self.solution.gain.double()
        passed = squared(reflection).double()
        noise = amplifier.noise_power * passed.sum(-1)

        def relayed(precoder: Tensor) -> Tensor:
            return (passed * squared(channels.bs_irs @ precoder).sum(-1)).sum(-1)

        radiated = gain.square() * (relayed(self.precoder) + noise)
        binds = self.solved & (radiated > BINDING * amplifier.power)
        at_limit = gain > amplifier.max_gain * (1 - 1e-6)
        holds_back = binds & (self.spent < torch.where(at_limit, 1 - 1e-5, BINDING) * self.power)
        power = self.spent * torch.where(holds_back, 1, self.power / self.power.detach())
        for _ in range(BUDGET_PASSES):  # the precoder's shape depends a little on both
            unit = self.link(reflection, gain, power).precoder
            signal = torch.where(binds, power * relayed(unit), 1)
            excess = (gain.square() * (signal + noise)).log()
            excess = excess - excess.detach()
            gain = gain * (1 - excess / 2 * (binds & ~holds_back & ~at_limit))
            power = power * (1 - excess * holds_back * (1 + (noise / signal.clamp(min=1e-100)).detach()))
        return gain, power

    def _useful_share(self) -> Tensor:
        """Of the ceiling that an infeasible sample spends. Beyond it, interference alone sets the SINRs."""
        received, noise_power = reception_on(self.solution, self.channels)
        interference = crosstalk(squared(received)).sum(-1)
        stream_shares = squared(self.precoder).sum(-2) / self.spent[..., None]
        mean = (stream_shares * interference / noise_power).sum(-1).detach()
        infeasible = self.solution.status == Status.INFEASIBLE.value
        return torch.where(infeasible & (mean > MOST_INTERFERENCE), MOST_INTERFERENCE / mean, 1)

    def _or(self, tensor: Tensor, harmless: float) -> Tensor:
        solved = self.solved.reshape((*self.solved.shape, *[1] * (tensor.ndim - self.solved.ndim)))
        return torch.where(solved, tensor, harmless)
