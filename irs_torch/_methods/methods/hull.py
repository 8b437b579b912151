"""The methods that run a layer's steps and round. Only the plain joint step on the CPU runs compiled."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import torch

from ..._constants import START_RADIUS
from ..._model import Proposal, Solution
from ..._unrolling import ConvexHullGDA, propose, surface_of
from ..bridge import run_kernels
from ..job import Job
from ..reductions.grouping import by_groups
from .completion import completed

HULL_STEPS = 200
ROUNDING_LAYERS = 2


def hull(job: Job) -> Solution:
    return run_layer(ConvexHullGDA(job.problem.polygon.levels, HULL_STEPS), job)


def unrolled(job: Job) -> Solution:
    return run_layer(ConvexHullGDA.pretrained(job.problem.polygon.levels, objective=job.problem.objective), job)


def paper(job: Job) -> Solution:
    return by_groups(partial(run_layer, ConvexHullGDA.paper(job.problem.polygon.levels)), job)


def runs_compiled(layer: ConvexHullGDA, device: torch.device) -> bool:
    return layer.update == "joint" and layer.network is None and device.type == "cpu"


def run_layer(layer: ConvexHullGDA, job: Job) -> Solution:
    if runs_compiled(layer, job.problem.channels.device):
        return by_groups(partial(run_kernels, layers=layers_of(layer)), job)
    return completed(partial(_in_torch, layer), job)


def _in_torch(layer: ConvexHullGDA, job: Job) -> Proposal:
    problem = replace(job.problem, stuck=job.stuck if job.has_stuck else None)
    start = job.start
    if start is not None and problem.polygon.levels is not None:
        start = surface_of(problem).point_at(problem.polygon.nearest(start))
    return propose(
        layer, problem, start=None if start is None else START_RADIUS * start, seed=job.seed, history=job.history
    )


def layers_of(layer: ConvexHullGDA) -> np.ndarray:
    """The schedules with a row for each step, as the kernel takes them."""
    return torch.stack(list(layer.schedules().values()), 1).numpy(force=True)


@cache
def stock_layers(levels: int | None, steps: int) -> np.ndarray:
    """The shipped layers, or for more steps the untrained schedule.

    For fewer steps, the middle ones are left out. The last ones round, which spares the search many moves.
    """
    shipped = layers_of(ConvexHullGDA.pretrained(levels))
    if steps > len(shipped):
        return layers_of(ConvexHullGDA(levels, steps))
    return np.concatenate([shipped[: steps - ROUNDING_LAYERS], shipped[-ROUNDING_LAYERS:]])
