"""The methods that run a layer's steps and round. On the CPU the joint step runs compiled."""

import torch
from torch import Tensor

from ..._model import Proposal, Solution, WeightedSumRate
from ..._unrolling import ConvexHullGDA, propose
from ..bridge import run_kernels
from ..job import Job
from .completion import completed

HULL_STEPS = 200


def hull(job: Job) -> Solution:
    return run_layer(ConvexHullGDA(job.problem.polygon.levels, HULL_STEPS), job)


def unrolled(job: Job) -> Solution:
    objective = WeightedSumRate() if job.problem.control.selects else None
    return run_layer(ConvexHullGDA.pretrained(job.problem.polygon.levels, objective=objective), job)


def paper(job: Job) -> Solution:
    return run_layer(ConvexHullGDA.paper(job.problem.polygon.levels), job)


def runs_compiled(layer: ConvexHullGDA, device: torch.device) -> bool:
    return layer.update == "joint" and device.type == "cpu"


def run_layer(layer: ConvexHullGDA, job: Job) -> Solution:
    def in_torch(job: Job) -> Proposal:
        return propose(layer, job.problem, None if job.start is None else job.hull_start, job.seed, job.history)

    only_compiled = job.shared or job.problem.states is not None or job.problem.needs_kernels
    compiled = only_compiled or runs_compiled(layer, job.problem.channels.device)
    return run_kernels(job, layers_of(layer)) if compiled else completed(in_torch, job)


def layers_of(layer: ConvexHullGDA) -> Tensor:
    """The schedules with a row for each step, as the kernel takes them."""
    return torch.stack(list(layer.schedules().values()), 1).detach()
