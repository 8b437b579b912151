"""Many entries of one user and one antenna, as in OFDM, packed into blocks for the kernel's own routines.

The kernels' vector lanes run across a channel's antennas, of which such an entry has one. So `TONES` entries, or
*tones*, are laid side by side where the antennas of one cascaded channel would be, and `ToneRates` adds their rates.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..._constants import TONES
from ..._model import CascadedChannels, MaxMinSinr, MeanPower, Problem, Proposal, Solution, Status, assembled
from ..job import Job

FEWEST = 32  # that are worth packing
MOST_STATES = 8  # of a table that changes with the entry, since each then needs a path of its own


def packs(job: Job) -> bool:
    """Whether the job is such a problem, and its objective adds up the tones' rates with equal weights."""
    problem = job.problem
    if not job.shared or job.history or problem.channels.direct.shape[-2:] != (1, 1):
        return False
    if problem.error is not None or not (problem.budget is None or isinstance(problem.budget, MeanPower)):
        return False
    rate = problem.control.single_user_rate(problem.channels.noise_power)
    alike = rate is not None and not _varies(rate[0], 1)
    few = problem.states is None or not _varies(problem.states, 2) or problem.states.shape[-1] <= MOST_STATES
    return alike and few and len(job.stuck) > 0 and problem.power.shape[-1] >= FEWEST


def by_tones(method: Callable[[Job], Solution], job: Job) -> Solution:
    """For a job that `packs`. The `method` must maximise the sum of each block's rates."""
    problem, status = job.problem.screened()
    direct, paths = _links_of_tones(problem, status)
    states = problem.states
    # A block has one table. So where each tone has its own, each state of an element becomes a path.
    has_path_for_each_element = problem.channels.elements == job.stuck.shape[-1]
    own_tables = states if states is not None and _varies(states, 2) and has_path_for_each_element else None
    if own_tables is not None:
        paths = (paths[..., None] * own_tables).flatten(-2)

    found = method(replace(job, problem=_packed(problem, direct, paths)))

    reflection = found.reflection[:, :1]  # all blocks have the same
    relaxed = found.relaxed[:, :1]
    if own_tables is not None:
        reflection = _mixed(reflection, own_tables)
        relaxed = _mixed(relaxed, own_tables)
    solution = problem.solution(Proposal(reflection, relaxed), status)
    indices = None if found.indices is None else found.indices[:, :1].repeat(1, status.shape[1], 1)
    return replace(solution, indices=indices)


def _links_of_tones(problem: Problem, status: Tensor) -> tuple[Tensor, Tensor]:
    """The direct link, [B, S, 1], and the paths, [B, S, N], for a rate of log(1 + |h|^2). Bad tones are 0."""
    channels = problem.channels
    rate = problem.control.single_user_rate(channels.noise_power)
    assert rate is not None
    _, gap = rate
    power = problem.power
    if problem.budget is not None:  # a block water-fills a sum, so the unit is the mean of the blocks' sums
        power = power * power.shape[-1] / math.ceil(power.shape[-1] / TONES)
    snr_scale = power / channels.noise_power[..., 0] / gap[..., 0]
    scale = snr_scale.sqrt().where(status == Status.OK, 0)[..., None].to(channels.dtype)
    return scale * channels.direct[..., 0], channels.adjoint(scale[..., None]).conj()


def _packed(problem: Problem, direct: Tensor, paths: Tensor) -> Problem:
    """Its entries are the blocks, and its antennas their tones."""
    parts = {"direct": _blocks(direct), "paths": _blocks(paths)[:, :, None], "noise_power": direct.real.new_ones(1)}
    states = problem.states
    if states is not None and _varies(states, 2):
        states = states.narrow(-3, states.shape[-3] // 2, 1)  # the middle tone's, which only orders the states
    return replace(
        problem,
        channels=assembled(CascadedChannels, parts),
        power=problem.power.new_ones(parts["direct"].shape[:2]),
        objective=MaxMinSinr(),  # for its lack of parameters and of a choice of users
        states=states,
        solved=None,
    )


def _mixed(weights: Tensor, states: Tensor) -> Tensor:
    """From a weight for each state of each element, [..., N K], to the reflection, [..., N]."""
    return (weights.unflatten(-1, (-1, states.shape[-1])) * states).sum(-1)


def _varies(tensor: Tensor, axes: int) -> bool:
    return tensor.ndim > axes and tensor.shape[-1 - axes] > 1


def _blocks(values: Tensor) -> Tensor:
    """From [B, S, N] to [B, blocks, N, TONES]. A tone of zeros adds nothing to the rate."""
    padded = torch.nn.functional.pad(values, (0, 0, 0, -values.shape[1] % TONES))
    return padded.unflatten(1, (-1, TONES)).mT
