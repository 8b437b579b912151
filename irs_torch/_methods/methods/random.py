"""The floor of any comparison: random phases."""

import math
from dataclasses import replace

import numpy as np
import torch

from ..._model import Solution, with_parts
from ..bridge import run_kernels
from ..job import Job


def random(job: Job) -> Solution:
    problem, elements = job.problem, job.stuck.shape[-1]
    turns = [np.random.default_rng([job.seed, job.first + at]).random(elements) for at in range(len(job.stuck))]
    phases = torch.from_numpy(np.exp(2j * math.pi * np.reshape(turns, job.stuck.shape))).to(problem.channels.direct)
    phases = job.with_stuck(problem.polygon.round(phases if problem.groups is None else phases[..., problem.groups]))
    if not problem.needs_kernels:
        problem, status = problem.screened()
        return problem.solution(problem.setting(phases), status)
    if problem.polygon.levels is None:
        held = replace(job, start=phases)
    else:
        held = replace(job, stuck=problem.polygon.nearest(phases))
    solution = run_kernels(held, torch.zeros(0, 4, device="cpu"))
    return with_parts(solution, relaxed=solution.reflection.clone())
