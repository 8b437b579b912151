"""The methods built on the convex hull. On the CPU the joint step runs compiled."""

import functools
from typing import TYPE_CHECKING

import numpy as np
import torch

from .._model.objectives import MaxMinSinr
from .._model.problem import Proposal
from .._unrolling.layer import ConvexHullGDA
from .job import Job
from .search import EFFORTS, search

if TYPE_CHECKING:
    from .compiled.workbench import Workbench

HULL_STEPS, TRAINED_STEPS = 200, 20


def auto(job: Job) -> Proposal:
    from .compiled.threads import for_each_sample

    effort, free, starts = EFFORTS[job.effort], job.free.numpy(force=True), job.hull_start.numpy(force=True)
    trained_fits = isinstance(job.problem.objective, MaxMinSinr)
    layers = _layers(job.problem.polygon.levels, effort.steps or (None if trained_fits else TRAINED_STEPS))
    incumbents = [None] * len(free) if job.start is None else list(job.start.numpy(force=True))

    def task(bench: "Workbench", sample: int) -> tuple[np.ndarray, ...]:
        given = {"hull_start": starts[sample], "incumbent": incumbents[sample], "free": free[sample]}
        best, relaxed, trail = search(bench, effort, layers, seed=job.seed, history=job.history, **given)
        reflection = bench.vertices[best.indices]
        return reflection, relaxed, best.uplink_power, np.vstack([trail, reflection])

    reflection, relaxed, uplink_power, trail = for_each_sample(job.problem, task)
    return Proposal(
        job.problem.polygon.round(reflection), relaxed, uplink_power, trail.transpose(0, 1) if job.history else None
    )


def hull(job: Job) -> Proposal:
    return _joint_steps(job, HULL_STEPS)


def unrolled(job: Job) -> Proposal:
    return _joint_steps(job, None)


def paper(job: Job) -> Proposal:
    start = None if job.start is None else job.hull_start
    return ConvexHullGDA.paper(job.problem.polygon.levels)._propose(job.problem, start, job.seed, job.history)


def _layer(levels: int | None, steps: int | None) -> ConvexHullGDA:
    return ConvexHullGDA.pretrained(levels) if steps is None else ConvexHullGDA(levels, steps)


@functools.cache
def _layers(levels: int | None, steps: int | None) -> np.ndarray:
    """The schedules with a row for each step, as the kernel takes them."""
    with torch.device("cpu"):
        return torch.stack(list(_layer(levels, steps).schedules().values()), 1).numpy()


def _joint_steps(job: Job, steps: int | None) -> Proposal:
    problem = job.problem
    if problem.channels.device.type != "cpu":
        return _layer(problem.polygon.levels, steps)._propose(problem, job.hull_start, job.seed, job.history)
    from .compiled.threads import for_each_sample

    layers, starts = _layers(problem.polygon.levels, steps), job.hull_start.numpy()

    def task(bench: "Workbench", sample: int) -> tuple[np.ndarray, ...]:
        return bench.descend(starts[sample], layers, job.history), bench.uplink_power

    trail, uplink_power = for_each_sample(problem, task)
    relaxed = trail[:, -1].to(problem.channels.dtype)
    return Proposal(
        problem.polygon.round(relaxed), relaxed, uplink_power, trail.transpose(0, 1) if job.history else None
    )
