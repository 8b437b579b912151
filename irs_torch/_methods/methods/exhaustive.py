"""The ceiling of any comparison: every setting of the surface."""

import math

import torch

from ..._kernels import Plan
from ..._model import Problem, Solution, warn_at_caller, with_parts
from ..bridge import NO_LAYERS, run_kernels
from ..job import Job
from .workload import Workload

FORMING_NANOSECONDS = 0.15  # for each product in H, on one Zen 4 core


def exhaustive(job: Job) -> Solution:
    solution = run_kernels(job, NO_LAYERS, lambda _: Plan(exhaustive=True))
    return with_parts(solution, relaxed=solution.reflection.clone())


def check_enumerable(problem: Problem, free_elements: int) -> None:
    """Refuse too many settings, and warn of a long wait."""
    channels = problem.channels
    workload = Workload.of(problem)
    levels = len(problem.polygon.vertices)
    bits = workload.enumerable_bits
    if free_elements * math.log2(levels) > bits:
        raise ValueError(
            f"method 'exhaustive' would try {levels}^{free_elements} settings. Its limit for this problem is "
            f"2^{bits}, which is {int(bits / math.log2(levels))} free elements at levels={levels}. Use method 'auto'"
        )
    paths = channels.elements if problem.groups is None else free_elements
    forming = FORMING_NANOSECONDS * paths * max(channels.direct.shape[-2], 3) * max(channels.antennas, 16)
    count = problem.power.numel()
    settings = levels**free_elements
    minutes = math.ceil(count / torch.get_num_threads()) * settings * (forming + workload.setting_nanoseconds) / 6e10
    if minutes > 0.5:
        warn_at_caller(
            f"method 'exhaustive' will try {settings:,} settings for each of {count} channels, "
            f"which takes roughly {minutes:.1f} minutes. Method 'auto' takes milliseconds."
        )
