"""The base station's best answer to given channels, from the kernels. It is that of `solve`, with no surface to set."""

from dataclasses import replace

import torch
from torch import Tensor

from .._model import (
    Batched,
    Call,
    ChannelForm,
    Channels,
    ErrorCovariance,
    MeanPower,
    PerStation,
    Polygon,
    Problem,
    Solution,
    Transmission,
    answer_in,
    as_operator,
    assembled,
    batched_parts,
    budget_from,
    has_precoder,
    map_parts,
    objective_from,
    plain_budget,
    plain_objective,
    price_count,
    split_power,
)
from .bridge import NO_LAYERS, run_kernels
from .chunks import chunk_size, join, part_of, settings_shape, shared_axis_back, shared_axis_last, spans
from .job import Job
from .reductions.judging import judged


def without_surface(channel: Tensor, noise_power: Tensor, user_antennas: int) -> ChannelForm:
    """Channels whose H is this one. Their one element reflects nothing."""
    rows, antennas = channel.shape[-2:]
    links = {"direct": channel, "bs_irs": channel.new_zeros(1, antennas), "irs_user": channel.new_zeros(rows, 1)}
    return assembled(Channels, links | {"noise_power": noise_power}, user_antennas)


def is_quicker_compiled(problem: Problem) -> bool:
    """Torch is as quick where it needs only one short loop. The batch must not count, or answers would depend on it."""
    channels = problem.channels
    if channels.device.type != "cpu" or channels.direct.shape[-2:] == (1, 1):
        return False
    if channels.user_antennas > 1 or isinstance(problem.budget, (PerStation, MeanPower)):
        return True
    return channels.users > 1 and (problem.control.selects or problem.control.saves_power)


def compiled_answer(problem: Problem) -> Transmission:
    """For a problem `without_surface`, whose direct link has the whole batch. It has no gradient."""
    channels = problem.channels
    channel = channels.direct
    if problem.solved is not None:  # the harmless entries must take no part of a mean power
        channel = channel.where(problem.solved[..., None, None], 0)
    call: Call = {
        "channel": Batched(channel, 2),
        "noise_power": Batched(channels.noise_power, 1),
        "power": Batched(problem.power, 0),
        "user_antennas": channels.user_antennas,
        "streams": problem.streams,
        "objective": plain_objective(problem.objective),
        "budget": None if problem.budget is None else plain_budget(problem.budget),
        "error": None if problem.error is None else batched_parts(problem.error),
        "shared_axis": problem.shared_axis,
        "prices": price_count(problem.objective, channels.user_antennas, problem.budget, problem.error is not None),
    }
    answer = Transmission(*_precode(call, problem.power.ndim))
    if problem.solved is None:
        return answer
    return answer._replace(precoder=answer.precoder.where(problem.solved[..., None, None], 1))


def _run(call: Call) -> list[Tensor]:
    problem = _problem_from(call)
    axis = problem.shared_axis
    problem = problem if axis is None else shared_axis_last(problem, axis)
    batch = settings_shape(problem)
    chunks = spans(batch.numel(), chunk_size(problem, history=False), progress=False)
    parts = [_solved(part_of(problem, span)) for span in chunks]
    solution = join(parts, batch) if axis is None else shared_axis_back(join(parts, batch), axis)
    answer = answer_in(solution, has_precoder(solution.status))._replace(precoder=solution.precoder)
    return [part.contiguous() for part in answer if part is not None]


def _problem_from(call: Call) -> Problem:
    channels = without_surface(call["channel"], call["noise_power"], call["user_antennas"])
    budget = None if call["budget"] is None else budget_from(call["budget"])
    if budget is not None:
        _, budget = split_power(budget, channels.users, channels.antennas, channels.device, shared=True)
    error = None
    if call["error"] is not None:  # the kernels take a dense part only beside a diagonal one
        error = ErrorCovariance(diagonal=call["power"].new_zeros(channels.direct.shape[-2:]), **call["error"])
    return Problem(
        channels,
        call["power"],
        Polygon(2),
        objective_from(call["objective"]),
        shared_axis=call["shared_axis"],
        streams=call["streams"],
        budget=budget,
        error=error,
    )


def _solved(problem: Problem) -> Solution:
    """A flat batch becomes the entries of one problem, since a call for each would cost more than its work.

    With no element to set, the entries do not touch each other.
    """
    if problem.shared_axis is None:
        as_entries = replace(problem, power=problem.power[None], shared_axis=-1)
        return map_parts(_solved(as_entries), lambda part, _: part[0])
    stuck = torch.zeros(len(problem.power), 1, 1, dtype=torch.long, device="cpu")
    return judged(lambda job: run_kernels(job, NO_LAYERS), Job(problem, 0, stuck))


def _empty_results(call: Call) -> list[Tensor]:
    channel = call["channel"]
    rows, antennas = channel.shape[-2:]
    users = rows // call["user_antennas"]
    streams = users * call["streams"]
    real = channel.real.dtype
    results = [
        ((antennas, streams), channel.dtype),
        ((users, call["streams"], call["user_antennas"]), channel.dtype),
        ((streams,), real),
        ((), torch.bool),
    ]
    if call["prices"]:
        results.append(((streams + call["prices"],), real))
    return [channel.new_empty((*call["power"].shape, *shape), dtype=dtype) for shape, dtype in results]


_precode = as_operator("precode", _run, _empty_results)
