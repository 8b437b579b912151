"""Take the status of any method's answer from the SINRs that it returns, and raise its power where they fall short."""

from collections.abc import Callable
from dataclasses import replace

import torch

from ..._model import Solution, Status, has_precoder, only, surely, with_parts
from ..job import Job


def judged(method: Callable[[Job], Solution], job: Job) -> Solution:
    """OK means that every target is met. An INFEASIBLE sample spends the ceiling."""
    problem = job.problem
    station = problem.station
    searched = station.searched_power(problem.power, problem.channels.noise_power)
    solution = method(replace(job, problem=replace(problem, power=searched)))
    short = station.falls_short(solution.sinr, problem.channels.dtype)
    if short is None or surely(~(short := short & has_precoder(solution.status)).any()):
        return solution
    channel = replace(problem, channels=only(problem.channels, short)).channel_at(solution.reflection)
    raised = station.judged(channel, problem.power, solution.precoder, solution.combiner)
    status = torch.where(raised.met, Status.OK.value, Status.INFEASIBLE.value)
    return with_parts(
        solution,
        precoder=raised.precoder.where(short[..., None, None], solution.precoder),
        sinr=raised.sinr.where(short[..., None], solution.sinr),
        status=status.where(short, solution.status),
    )
