"""An active surface: alternate its common gain with any passive method."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from .._model import (
    Amplifier,
    Problem,
    Solution,
    amplified,
    amplified_noise,
    check_factored,
    downlink_sinr,
    squared,
)
from .job import Job

ROUNDS = 3
GRID, ZOOMS, REACH = 9, 4, 100.0  # the line search: points, refinements, and its span around the first guess


class _Setting(NamedTuple):
    value: Tensor  # [..., B]
    gain: Tensor  # [..., B]
    precoder: Tensor  # [..., B, M, U]
    phases: Tensor  # points of the polygon, [..., B, N]
    relaxed: Tensor  # [..., B, N]

    def best(self) -> "_Setting":
        """For each sample, the best along the first axis."""
        winner = self.value.argmax(0), torch.arange(self.value.shape[1], device=self.value.device)
        return _Setting(*(field[winner] for field in self))


def solve_active(method: Callable[[Job], Solution], job: Job, amplifier: Amplifier) -> Solution:
    """At a fixed gain the problem is a passive one, and at fixed phases the gain is a line search."""
    problem, status = job.problem.screened()
    exact = replace(problem, channels=problem.channels.to(torch.complex128))
    channels, states = check_factored(exact.channels), problem.states
    passed = torch.ones_like(job.stuck, dtype=torch.float64) * (1 if states is None else squared(states).mean(-1))
    gain, rounds = _first_gain(exact, amplifier, passed), []
    if job.start is not None:  # it competes at its own best gain: phases that beat it at another may lose to it there
        start = job.with_stuck(job.start)
        rounds.append(_best_gain(exact, amplifier, start, exact.setting(start).relaxed))
    for _ in range(ROUNDS):
        if rounds:
            gain, passed = rounds[-1].gain, squared(exact.setting(rounds[-1].phases).reflection)
        found = method(replace(job, problem=replace(exact, channels=amplified(channels, amplifier, gain, passed))))
        phases = found.reflection if states is None else problem.polygon.vertices.to(channels.direct)[found.indices]
        rounds.append(_best_gain(exact, amplifier, phases, found.relaxed))
    best = _Setting(*map(torch.stack, zip(*rounds, strict=True))).best()
    solution = problem.solution(problem.setting(best.phases)._replace(relaxed=best.relaxed), status, best.precoder)
    solution = replace(solution, gain=best.gain.to(solution.gain.dtype), amplifier=amplifier)
    return replace(solution, sinr=solution.sinr_on(problem.channels))


def _first_gain(problem: Problem, amplifier: Amplifier, passed: Tensor) -> Tensor:
    """That which spends the surface's budget under an isotropic precoder, where `passed` is |x|^2."""
    incident = problem.power[:, None] * squared(check_factored(problem.channels).bs_irs).mean(-1)
    radiated = ((incident + amplifier.noise_power) * passed).sum(-1)
    return (amplifier.power / radiated).where(radiated > 0, 1).sqrt().clamp(max=amplifier.max_gain)


def _best_gain(problem: Problem, amplifier: Amplifier, phases: Tensor, relaxed: Tensor) -> _Setting:
    channels = check_factored(problem.channels)
    reflection = problem.setting(phases).reflection.to(channels.dtype)
    reflected, passed = channels.reflected(reflection), squared(reflection)
    exposure = channels.bs_irs.mH @ (passed[..., None] * channels.bs_irs)
    guess, own_noise = _first_gain(problem, amplifier, passed), amplifier.noise_power * passed.sum(-1)
    # At this gain the surface spends its whole budget on its own noise.
    ceiling = (0.999 * amplifier.power / own_noise).sqrt().clamp(max=amplifier.max_gain)
    low, high = guess / REACH, (guess * REACH).minimum(ceiling)
    fraction = torch.linspace(0, 1, GRID, dtype=low.dtype, device=low.device)[:, None]
    points = [part.to(channels.dtype).expand(GRID, -1, -1) for part in (phases, relaxed)]
    for _ in range(ZOOMS):
        gain = high * (low / high) ** fraction
        noise = amplified_noise(channels, amplifier, gain, passed)
        channel = (channels.direct + gain[..., None, None] * reflected) * noise.rsqrt()[..., None]
        allowed = amplifier.power / gain.square() - own_noise
        # Where the surface's budget binds, the base station holds back; the second pass adapts W to that.
        power = problem.power.expand_as(gain)
        for _ in range(2):
            unit = problem.control.precoder(channel * power.sqrt()[..., None, None])
            incident = (unit.conj() * (exposure @ unit)).real.sum((-2, -1)).clamp(min=0)  # ||diag(x) F W||^2
            power = torch.minimum(problem.power, allowed / incident)
        precoder = unit * power.sqrt()[..., None, None]
        best = _Setting(problem.objective.value(downlink_sinr(channel @ precoder)), gain, precoder, *points).best()
        spacing = (high / low) ** (1 / (GRID - 1))
        low, high = low.maximum(best.gain / spacing), high.minimum(best.gain * spacing)
    return best
