"""The floor of any comparison: random phases."""

import math

import numpy as np
import torch

from ..._model import Solution
from ..job import Job


def random(job: Job) -> Solution:
    (problem, status), elements = job.problem.screened(), job.stuck.shape[-1]
    turns = [np.random.default_rng([job.seed, job.first + at]).random(elements) for at in range(len(job.stuck))]
    phases = torch.from_numpy(np.exp(2j * math.pi * np.reshape(turns, job.stuck.shape))).to(problem.channels.direct)
    phases = problem.polygon.round(phases if problem.groups is None else phases[..., problem.groups])
    return problem.solution(problem.setting(job.with_stuck(phases)), status)
