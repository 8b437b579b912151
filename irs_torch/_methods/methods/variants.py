"""Many variants of a layer's schedules on one batch: what training by evolution strategies asks for."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from ..._model import Problem
from ..._unrolling import UPDATES, ConvexHullGDA, unroll
from ..bridge import run_kernels
from ..job import Job
from ..reductions.grouping import by_groups
from .hull import runs_compiled


@torch.no_grad()
def try_variants(layer: ConvexHullGDA, problem: Problem, schedules: list[Tensor], seed: int) -> Tensor:
    """The merit, [V, B], that `layer` reaches on B good settings if each schedule is replaced by [steps, V, B].

    A shared axis follows B.
    """
    settings = (len(problem.power), *(() if problem.shared_axis is None else (1,)))
    schedules = [schedule.reshape(*schedule.shape[:2], *settings) for schedule in schedules]
    if runs_compiled(layer, problem.channels.device):
        stuck = torch.tensor(-1) if problem.stuck is None else problem.stuck
        job = Job(replace(problem, stuck=None), seed, stuck.expand(*settings, problem.channels.elements))
        variants = torch.stack(schedules, -1).movedim(0, -2).numpy(force=True)
        answers = [by_groups(partial(run_kernels, layers=layers), job) for layers in variants]
        return torch.stack([problem.merit(answer).flatten() for answer in answers])
    columns = [schedule[..., None] for schedule in schedules]
    variants_too = replace(problem, power=problem.power.expand(schedules[0].shape[1], *problem.power.shape))
    end = unroll(
        UPDATES[layer.update], variants_too, columns, start=None, seed=seed, history=False, rounds=layer.rounds
    )
    return problem.merit(problem.transmission(end.reflection, end.allocation)).flatten(1)
