"""Judge any method's answer by what it returns: its status by its SINRs, and its errors by its own setting."""

from collections.abc import Callable
from dataclasses import replace

import torch

from ..._model import (
    Allocation,
    Proposal,
    Solution,
    Status,
    answer_in,
    has_precoder,
    meets_targets,
    only,
    surely,
    with_parts,
)
from ..job import Job


def judged(method: Callable[[Job], Solution], job: Job) -> Solution:
    """OK means that every target is met. An INFEASIBLE sample spends the ceiling."""
    problem = job.problem
    control = problem.control
    if not control.saves_power:
        return method(job)
    searched = control.searched_power(problem.power, problem.channels.noise_power)
    solution = method(replace(job, problem=replace(problem, power=searched)))
    short = ~meets_targets(control, solution.sinr, problem.channels.dtype) & has_precoder(solution.status)
    if surely(~short.any()):
        return solution
    raised = replace(problem, channels=only(problem.channels, short)).judged(solution)
    status = torch.where(raised.met, Status.OK.value, Status.INFEASIBLE.value)
    return with_parts(
        solution,
        precoder=raised.precoder.where(short[..., None, None], solution.precoder),
        sinr=raised.sinr.where(short[..., None], solution.sinr),
        status=status.where(short, solution.status),
    )


def at_own_loss(solution: Solution, job: Job) -> Solution:
    """A method weighs the errors by the mean loss of each element's states. Its answer has a loss of its own."""
    if job.problem.states is None or job.problem.error is None:
        return solution
    problem, status = job.problem.screened(solution.status == Status.NOT_FINITE.value)  # as a network may make it
    guess = Allocation.of(answer_in(solution, has_precoder(status)))
    with problem.few_threads():
        exact = problem.solution(Proposal(solution.reflection, solution.relaxed, guess, None, solution.indices), status)
    return replace(exact, history=solution.history)
