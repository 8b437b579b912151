"""What the kernel does around its search, for the methods that run in torch."""

from collections.abc import Callable
from dataclasses import replace

from ..._model import Proposal, Solution, frozen
from ..job import Job


def completed(propose: Callable[[Job], Proposal], job: Job) -> Solution:
    """Hand `propose` good samples with no stuck elements, let the start compete, and add the precoder."""
    with job.problem.few_threads():
        return _completed(propose, job)


def _completed(propose: Callable[[Job], Proposal], job: Job) -> Solution:
    (problem, status), free = job.problem.screened(), job.stuck < 0
    if not len(status):
        nothing = job.circle_start
        return problem.solution(Proposal(nothing, nothing, trail=nothing[None] if job.history else None), status)
    fixed = None if free.is_meta or free.all() else job.stuck_reflection
    reduced = problem if fixed is None else replace(problem, channels=frozen(problem.channels, fixed, ~free))
    found = propose(replace(job, problem=reduced))
    if job.start is not None:
        found = reduced.better(found, Proposal(job.start, job.start))
    if fixed is not None:
        points = {name: getattr(found, name) for name in ("reflection", "relaxed", "trail")}
        found = found._replace(**{name: x.where(free, fixed) for name, x in points.items() if x is not None})
    return problem.solution(found, status)
