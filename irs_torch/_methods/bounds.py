"""The floor and the ceiling of any comparison: random phases and enumeration."""

import math

import numpy as np
import torch

from .._model.objectives import WeightedSumRate
from .._model.problem import Problem, Proposal
from .job import Job


def random(job: Job) -> Proposal:
    count, elements = job.free.shape
    turns = np.stack([np.random.default_rng([job.seed, job.first + at]).random(elements) for at in range(count)])
    phases = torch.from_numpy(np.exp(2j * math.pi * turns)).to(job.problem.channels.direct)
    reflection = job.problem.polygon.round(phases)
    return Proposal(reflection, reflection)


def exhaustive(job: Job) -> Proposal:
    from .compiled.threads import for_each_sample

    free = job.free.numpy(force=True)
    indices, uplink_power = for_each_sample(
        job.problem, job.threads, lambda bench, sample: bench.enumerate(free[sample])[1:]
    )
    reflection = job.problem.polygon.vertices.to(indices.device)[indices]
    return Proposal(reflection, reflection, uplink_power)


def check_enumerable(problem: Problem, free_elements: int) -> None:
    """Refuse more settings than take about a minute for one channel."""
    levels, bits = problem.polygon._count(), 20 if isinstance(problem.objective, WeightedSumRate) else 24
    if levels**free_elements > 2**bits:
        raise ValueError(
            f"method 'exhaustive' would try {levels}^{free_elements} settings. Its limit for this objective is "
            f"2^{bits}, which is {int(bits / math.log2(levels))} free elements at levels={levels}. Use method 'auto'"
        )
