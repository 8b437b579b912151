"""Judge any method's answer by what it returns: its status by its SINRs, and its errors by its own setting."""

from collections.abc import Callable
from dataclasses import replace

import torch

from ..._model import Proposal, Solution, Status, duals_of, has_precoder, only, surely, with_parts
from ..job import Job


def judged(method: Callable[[Job], Solution], job: Job) -> Solution:
    """OK means that every target is met. An INFEASIBLE sample spends the ceiling."""
    problem = job.problem
    station = problem.station
    searched = station.searched_power(problem.power, problem.channels.noise_power)
    solution = method(job if searched is problem.power else replace(job, problem=replace(problem, power=searched)))
    short = station.falls_short(solution.sinr, problem.channels.dtype)
    if short is None or surely(~(short := short & has_precoder(solution.status)).any()):
        return solution
    channel = replace(problem, channels=only(problem.channels, short)).channel_at(solution.reflection)
    raised = problem.station_at(solution.reflection).judged(
        channel, problem.power, solution.precoder, solution.combiner
    )
    status = torch.where(raised.met, Status.OK.value, Status.INFEASIBLE.value)
    return with_parts(
        solution,
        precoder=raised.precoder.where(short[..., None, None], solution.precoder),
        sinr=raised.sinr.where(short[..., None], solution.sinr),
        status=status.where(short, solution.status),
    )


def at_own_loss(solution: Solution, job: Job) -> Solution:
    """A method weighs the errors by the mean loss of each element's states. Its answer has a loss of its own."""
    duals = duals_of(solution)
    if job.problem.states is None or job.problem.error is None or duals is None:
        return solution
    problem, status = job.problem.screened()
    status = status.where(solution.status != Status.NOT_FINITE.value, solution.status)  # as a network may make it
    guess = problem.station.allocation_of(duals.where(has_precoder(status)[..., None], 1))
    with problem.few_threads():
        exact = problem.solution(Proposal(solution.reflection, solution.relaxed, guess, None, solution.indices), status)
    return replace(exact, history=solution.history)
