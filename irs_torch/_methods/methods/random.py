"""The floor of any comparison: random phases."""

import math

import numpy as np
import torch

from ..._model import Solution
from ..job import Job


def random(job: Job) -> Solution:
    problem, elements = job.problem, job.stuck.shape[-1]
    turns = [np.random.default_rng([job.seed, job.first + at]).random(elements) for at in range(len(job.stuck))]
    phases = torch.from_numpy(np.exp(2j * math.pi * np.reshape(turns, job.stuck.shape))).to(problem.channels.direct)
    phases = job.with_stuck(problem.polygon.round(phases if problem.groups is None else phases[..., problem.groups]))
    problem, status = problem.screened()
    return problem.solution(problem.setting(phases), status)
