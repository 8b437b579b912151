"""The derivative of a solution, with its phases held.

The best discrete phases are piecewise constant in the channels, so almost everywhere this is the derivative of the
optimum. The precoder still follows the channels. Nothing here branches on a value, so it can be traced and mapped.
"""

from dataclasses import replace

import torch
from torch import Tensor

from ..._model import (
    Amplifier,
    ChannelForm,
    Problem,
    Solution,
    Transmission,
    amplified,
    answer_in,
    check_factored,
    for_each_row,
    has_precoder,
    only,
    soft_round,
    squared,
    states_at,
    with_parts,
)
from ..._unrolling import with_rms, within_span

BINDING = 0.95  # a budget that is used this far binds; the search on the gain may stop a little short of a corner
BUDGET_PASSES = 3


def with_gradients(solution: Solution, problem: Problem, smoothing: float, stuck: Tensor | None) -> Solution:
    """The same values, differentiable in the channels, the powers, the weights and the states of `problem`."""
    held = _Held(solution, problem)
    reflection = solution.reflection
    gain = solution.gain.double()
    power = held.power
    if problem.states is not None and solution.indices is not None:
        reflection = held.graft(reflection, states_at(problem.states, solution.indices))
    if held.problem.amplifier is not None:
        gain, power = held.within_budget(held.problem.amplifier, reflection)
    if smoothing:
        soft = soft_choice(held.ascent(reflection, gain, power), problem, smoothing, stuck)
        reflection = held.graft(reflection, soft.expand(reflection.shape))
    followed = held.followed(reflection, gain, power)
    return with_parts(
        solution,
        reflection=reflection,
        precoder=held.graft(solution.precoder, followed.precoder),
        combiner=held.graft(solution.combiner, followed.combiner),
        sinr=held.graft(solution.sinr, followed.sinr),
        gain=solution.gain if solution.amplifier is None else held.graft(solution.gain, gain),
    )


class _Held:
    """A solution's problem, with harmless values in place of the bad samples'."""

    def __init__(self, solution: Solution, problem: Problem) -> None:
        self.solution = solution
        self.shared = problem.shared_axis is not None
        self.solved = has_precoder(solution.status) & (problem.power > 0)  # an amplitude has no slope at 0 W
        self.channels = only(problem.channels, self.solved).to(torch.complex128)
        self.problem = replace(problem, channels=self.channels).with_harmless_budget(self.solved)
        self.power = self._or(problem.power, 1)
        self.answer = answer_in(solution, self.solved)
        self.precoder = self.answer.precoder.to(torch.complex128)
        self.spent = squared(self.precoder).sum((-2, -1))

    def graft(self, value: Tensor, twin: Tensor) -> Tensor:
        """`value` with the gradient of `twin`. A loss in dB sends infinity back from a bad sample, which stops here."""
        return value + self._or(twin - twin.detach(), 0).to(value.dtype)

    def followed(self, reflection: Tensor, gain: Tensor, power: Tensor) -> Transmission:
        channels, scale = self._as_received(reflection, gain)
        station = self.problem.with_error(reflection).station
        return station.follow(self._or(channels.effective(reflection) * scale, 1), power, self.answer)

    def ascent(self, reflection: Tensor, gain: Tensor, power: Tensor) -> Tensor:
        """The gradient in conj(x), [..., N]. The entries of a shared axis are weighted, and not yet added."""
        channels, scale = self._as_received(reflection, gain)
        station = self.problem.with_error(reflection).station
        ascent = station.ascent_at(self._or(channels.effective(reflection) * scale, 1), power, self.answer)
        slope = ascent.slope
        if self.shared:
            slope = slope * ascent.rate_weight.where(self.solved, 0)[..., None, None]
        return channels.adjoint(scale * slope)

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
            signal = torch.where(
                binds, relayed(self.followed(reflection, gain, power).precoder.to(torch.complex128)), 1
            )
            excess = (gain.square() * (signal + noise) / amplifier.power).log()
            excess = excess - excess.detach()
            gain = gain * (1 - excess / 2 * (binds & ~holds_back & ~at_limit))
            power = power * (1 - excess * holds_back * (1 + (noise / signal.clamp(min=1e-100)).detach()))
        return gain, power

    def _as_received(self, reflection: Tensor, gain: Tensor) -> tuple[ChannelForm, Tensor]:
        """The channels after any amplifier, and the scale of each row to unit noise, [..., U R, 1]."""
        channels = self.channels
        if self.solution.amplifier is not None:
            channels = amplified(channels, self.solution.amplifier, gain, squared(reflection))
        return channels, for_each_row(channels.noise_power, channels.user_antennas).rsqrt()[..., None]

    def _or(self, tensor: Tensor, harmless: float) -> Tensor:
        solved = self.solved.reshape((*self.solved.shape, *[1] * (tensor.ndim - self.solved.ndim)))
        return torch.where(solved, tensor, harmless)


def soft_choice(ascent: Tensor, problem: Problem, smoothing: float, stuck: Tensor | None) -> Tensor:
    """The mean of the states v under softmax(Re(g_n conj(v)) / smoothing), [..., N], for the ascent g at unit RMS."""
    polygon, held = problem.polygon, ascent.real.new_zeros(ascent.shape)
    if stuck is not None:
        held = held + (stuck.to(ascent.device) >= 0)
    ascent = ascent * (_pooled(held[..., None], problem)[..., 0] == 0)
    if problem.states is not None:
        states = problem.states.to(ascent.dtype)
        scores = _pooled((ascent[..., None] * (states - states.mean(-1, keepdim=True)).conj()).real, problem)
        # What the mean square of g would be, if the states were ideal.
        energy = scores.square().mean((-2, -1), keepdim=True) * min(states.shape[-1] - 1, 2)
        return ((scores * (energy + 1e-60).rsqrt() / smoothing).softmax(-1) * states.detach()).sum(-1)
    pooled = torch.view_as_complex(_pooled(torch.view_as_real(ascent), problem))
    return soft_round(with_rms(within_span(pooled, polygon)), levels=polygon.levels, temperature=2 * smoothing)


def _pooled(values: Tensor, problem: Problem) -> Tensor:
    """The sums of [..., N, any] over all that take one index."""
    wiring = problem.wiring
    return wiring.spread(wiring.pooled(values.movedim(-1, 0))).movedim(0, -1).contiguous()
