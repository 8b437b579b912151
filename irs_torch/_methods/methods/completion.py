"""What the kernel does around its search, for the methods that run in torch."""

from collections.abc import Callable
from dataclasses import replace

from ..._model import Proposal, Solution, frozen
from ..job import Job


def completed(propose: Callable[[Job], Proposal], job: Job) -> Solution:
    """Hand `propose` good samples, let the start compete, and add the precoder."""
    with job.problem.few_threads():
        problem, status = job.problem.screened()
        if not status.numel():
            nothing = problem.setting(job.circle_start)
            return problem.solution(nothing._replace(trail=nothing.reflection[None] if job.history else None), status)
        found = propose(replace(job, problem=problem))
        if job.start is not None:
            found = problem.better(found, problem.setting(job.with_stuck(job.start)))
        return problem.solution(found, status)


def without_stuck(propose: Callable[[Job], Proposal], job: Job) -> Proposal:
    """For a method that knows of no stuck elements: they become a part of the direct link."""
    if not job.has_stuck:
        return propose(job)
    free = job.stuck < 0
    fixed = job.stuck_reflection
    found = propose(replace(job, problem=replace(job.problem, channels=frozen(job.problem.channels, fixed, ~free))))
    trail = None if found.trail is None else found.trail.where(free, fixed)
    return Proposal(found.reflection.where(free, fixed), found.relaxed.where(free, fixed), trail=trail)
