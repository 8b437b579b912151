"""Many variants of a layer's schedules on one batch: what training by evolution strategies asks for."""

import torch
from torch import Tensor

from ..._model import Problem
from ..._unrolling import UPDATES, ConvexHullGDA, unroll
from ..bridge import run_kernels
from ..job import Job
from .hull import runs_compiled


@torch.no_grad()
def try_variants(layer: ConvexHullGDA, problem: Problem, schedules: list[Tensor], seed: int) -> Tensor:
    """The SINR, [V, B, U], that `layer` reaches on B good samples if each schedule is replaced by [steps, V, B]."""
    if runs_compiled(layer, problem.channels.device):
        job = Job(problem, seed, torch.full((len(problem.power), problem.channels.elements), -1))
        return torch.stack([run_kernels(job, layers).sinr for layers in torch.stack(schedules, -1).movedim(0, 2)])
    columns = [schedule[..., None] for schedule in schedules]
    end = unroll(UPDATES[layer.update], problem, columns, start=None, seed=seed, history=False, rounds=layer.rounds)
    return problem.sinr(end.reflection, end.uplink_power)[0]
