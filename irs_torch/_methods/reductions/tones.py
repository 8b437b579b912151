"""Many entries of one user and one antenna, as in OFDM, packed into blocks for the kernel's own routines."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..._model import CascadedChannels, MaxMinSinr, Proposal, Solution, Status, assembled
from ..job import Job

BLOCK, FEWEST = 128, 32  # entries
MOST_STATES = 8  # of a table that changes with the entry, since each then needs a path of its own


def packs(job: Job) -> bool:
    """Whether the job is such a problem, and its objective adds up the tones' rates with equal weights."""
    problem = job.problem
    if not job.shared or job.history or problem.channels.direct.shape[-2:] != (1, 1):
        return False
    rate = problem.control.single_user_rate(problem.channels.noise_power)
    alike = rate is not None and not _varies(rate[0], 1)
    few = problem.states is None or not _varies(problem.states, 2) or problem.states.shape[-1] <= MOST_STATES
    return alike and few and len(job.stuck) > 0 and problem.power.shape[-1] >= FEWEST


def by_tones(method: Callable[[Job], Solution], job: Job) -> Solution:
    """For a job that `packs`. The `method` must maximise the kernels' `ToneRates`."""
    (problem, status), states = job.problem.screened(), job.problem.states
    channels, rate = problem.channels, problem.control.single_user_rate(problem.channels.noise_power)
    assert rate is not None
    scale = problem.power / channels.noise_power[..., 0] / rate[1][..., 0]
    scale = (scale.sqrt() * (status == Status.OK))[..., None].to(channels.dtype)
    direct, paths = scale * channels.direct[..., 0], channels.adjoint(scale[..., None]).conj()
    apart = states is not None and _varies(states, 2) and channels.elements == job.stuck.shape[-1]
    if states is not None:
        paths = (paths[..., None] * states).flatten(-2) if apart else paths
        table = states.narrow(-3, states.shape[-3] // 2, 1) if _varies(states, 2) else states
    parts = {"direct": _blocks(direct), "paths": _blocks(paths)[:, :, None], "noise_power": scale.real.new_ones(1)}
    packed = replace(
        problem,
        channels=assembled(CascadedChannels, parts),
        power=problem.power.new_ones(parts["direct"].shape[:2]),
        objective=MaxMinSinr(),  # for its lack of parameters and of a choice of users
        states=None if states is None else table,
    )
    found = method(replace(job, problem=packed))
    points = [point[:, :1] for point in (found.reflection, found.relaxed)]
    if states is not None and apart:
        points = [(point.unflatten(-1, (-1, states.shape[-1])) * states).sum(-1) for point in points]
    solution = problem.solution(Proposal(points[0], points[1]), status)
    indices = None if found.indices is None else found.indices[:, :1].repeat(1, status.shape[1], 1)
    return replace(solution, indices=indices)


def _varies(tensor: Tensor, axes: int) -> bool:
    return tensor.ndim > axes and tensor.shape[-1 - axes] > 1


def _blocks(values: Tensor) -> Tensor:
    """From [B, S, N] to [B, blocks, N, BLOCK]. A tone of zeros adds nothing to the rate."""
    padded = torch.nn.functional.pad(values, (0, 0, 0, -values.shape[1] % BLOCK))
    return padded.unflatten(1, (-1, BLOCK)).mT
