"""An active surface: alternate its common gain with any passive method."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import Amplifier, Problem, Solution, amplified, squared
from ..job import Job
from .gain_search import GainSearch, best_of, first_gain

ROUNDS = 3


class _Round(NamedTuple):
    value: Tensor  # [B]
    gain: Tensor  # [B]
    power: Tensor  # that the base station sends, [B]
    precoder: Tensor  # [B, M, U]
    phases: Tensor  # points of the polygon, [B, N]
    relaxed: Tensor  # [B, N]


def solve_active(method: Callable[[Job], Solution], job: Job) -> Solution:
    """At a fixed gain the problem is a passive one, and at fixed phases the gain is a line search."""
    problem, status = job.problem.screened()
    amplifier = problem.amplifier
    assert amplifier is not None
    problem = replace(problem, amplifier=None)
    exact, states = replace(problem, channels=problem.channels.to(torch.complex128)), problem.states
    passed = torch.ones_like(job.stuck, dtype=torch.float64) * (1 if states is None else squared(states).mean(-1))
    gain, power, rounds = first_gain(exact, amplifier, passed), problem.power, []
    if job.start is not None:  # it competes at its own best gain: phases that beat it at another may lose to it there
        start = job.with_stuck(job.start)
        rounds.append(_with_best_gain(exact, amplifier, start, exact.setting(start).relaxed))
    for _ in range(ROUNDS):
        if rounds:
            gain, power = rounds[-1].gain, rounds[-1].power
            passed = squared(exact.setting(rounds[-1].phases).reflection)
        channels = amplified(exact.channels, amplifier, gain, passed)
        found = method(replace(job, problem=replace(exact, channels=channels, power=power)))
        phases = found.reflection if states is None else problem.polygon.vertices.to(channels.direct)[found.indices]
        rounds.append(_with_best_gain(exact, amplifier, phases, found.relaxed))
    best = best_of(_Round._make(map(torch.stack, zip(*rounds, strict=True))))
    solution = problem.solution(problem.setting(best.phases)._replace(relaxed=best.relaxed), status, best.precoder)
    solution = replace(solution, gain=best.gain.to(solution.gain.dtype), amplifier=amplifier)
    return replace(solution, sinr=solution.sinr_on(problem.channels))


def _with_best_gain(problem: Problem, amplifier: Amplifier, phases: Tensor, relaxed: Tensor) -> _Round:
    dtype = problem.channels.dtype
    with problem.few_threads():
        best = GainSearch(problem, amplifier, problem.setting(phases).reflection.to(dtype)).best()
    return _Round(best.value, best.gain, best.power, best.precoder, phases.to(dtype), relaxed.to(dtype))
