"""The ceiling of any comparison: every setting of the surface."""

import math
import warnings

import torch

from ..._kernels import Plan
from ..._model import Problem, Solution, with_parts
from ..bridge import run_kernels
from ..job import Job


def exhaustive(job: Job) -> Solution:
    solution = run_kernels(job, torch.zeros(0, 4, device="cpu"), lambda _: Plan(exhaustive=True))
    return with_parts(solution, relaxed=solution.reflection.clone())


def check_enumerable(problem: Problem, free_elements: int) -> None:
    """Refuse too many settings, and warn of a long wait."""
    levels, selects = len(problem.polygon.vertices), problem.control.selects
    channels, count, settings = problem.channels, problem.power.numel(), levels**free_elements
    bits = 14 if channels.user_antennas > 1 else 20 if selects else 24
    if free_elements * math.log2(levels) > bits:
        raise ValueError(
            f"method 'exhaustive' would try {levels}^{free_elements} settings. Its limit for this problem is "
            f"2^{bits}, which is {int(bits / math.log2(levels))} free elements at levels={levels}. Use method 'auto'"
        )
    # A fit to one Zen 4 core: forming H, then the precoder.
    nanoseconds = (
        0.15
        * (channels.elements if problem.groups is None else free_elements)
        * max(channels.direct.shape[-2], 3)
        * max(channels.antennas, 16)
    )
    streams = channels.users * problem.streams
    nanoseconds += streams**2 * (45 + 500 * (streams + 1) * selects + 20_000 * (channels.user_antennas > 1))
    minutes = math.ceil(count / torch.get_num_threads()) * settings * nanoseconds / 6e10
    if minutes > 0.5:
        warnings.warn(
            f"method 'exhaustive' will try {settings:,} settings for each of {count} channels, "
            f"which takes roughly {minutes:.1f} minutes. Method 'auto' takes milliseconds.",
            RuntimeWarning,
            stacklevel=4,
        )
