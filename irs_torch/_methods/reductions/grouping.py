"""Groups of elements: any method solves the smaller problem that has a path for each group."""

from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from ..._model import (
    CascadedChannels,
    ChannelForm,
    Problem,
    Solution,
    assembled,
    parts_of,
    states_at,
    summed_paths,
    with_parts,
)
from ..chunks import entry_slices
from ..job import Job


def by_groups(method: Callable[[Job], Solution], job: Job) -> Solution:
    problem, device, dtype = job.problem, job.problem.channels.device, job.problem.channels.dtype
    if problem.groups is None:
        return method(job)
    leaders, group = problem.groups.to(device).unique(return_inverse=True)
    states = problem.states
    unlike = states is not None and states.shape[-2] > 1 and not states.equal(states[..., leaders[group], :])
    channels = _summed(problem, group, unlike)
    table = states if states is None or states.shape[-2] == 1 else states[..., leaders, :]
    smaller = replace(
        job,
        problem=replace(problem, channels=channels, states=table, groups=None, error_variance=None),
        stuck=job.stuck[..., leaders],
        start=None if job.start is None else job.start[..., leaders].to(torch.complex128),
        members=len(group) / len(leaders),
    )
    found = method(smaller).to(dtype)
    whole = {"sinr": smaller.problem.sinr_of(found)}  # of the answer as it was just rounded
    whole |= {} if found.indices is None else {"indices": found.indices[..., group]}
    if states is not None and unlike:
        mixture = found.relaxed.unflatten(-1, (-1, states.shape[-1]))[..., group, :]
        whole |= {"reflection": states_at(states, whole["indices"]), "relaxed": (mixture * states).sum(-1)}
    else:
        whole |= {"reflection": found.reflection[..., group], "relaxed": found.relaxed[..., group]}
    return with_parts(found, **whole)


def _summed(problem: Problem, group: Tensor, unlike: bool) -> ChannelForm:
    """In double precision. Where a group's elements are `unlike`, path g K + k is what group g reflects at index k."""

    def paths(part: Problem) -> Tensor:
        exact = part.channels.to(torch.complex128)
        if part.states is None or not unlike:
            return summed_paths(exact, group)
        return torch.stack([summed_paths(exact, group, x) for x in part.states.unbind(-1)], -2).flatten(-3, -2)

    def of_entries(part: Problem) -> Tensor:
        return (found := paths(part)).expand(*part.power.shape, *found.shape[-3:])

    whole = paths(problem) if problem.shared_axis is None else torch.cat([*map(of_entries, entry_slices(problem))], 1)
    parts = parts_of(problem.channels) | {"direct": problem.channels.direct.to(whole.dtype), "paths": whole}
    return assembled(CascadedChannels, parts, problem.channels.user_antennas)
