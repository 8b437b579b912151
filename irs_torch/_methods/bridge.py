"""Carry a job's tensors to the kernels, and their answer back."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._kernels import Answer, Batch, BudgetShape, Plan, Task, solve_batch
from .._model import (
    Batched,
    MeanPower,
    PerStation,
    Problem,
    Solution,
    Status,
    Uplink,
    allowance_of,
    batched_parts,
    parts_of,
    price_count,
    stations_of,
    threads_allowed,
    with_duals,
    with_parts,
)
from .._unrolling import JointStep
from .job import Job
from .reductions.tones import by_tones, packs

NO_LAYERS = np.zeros((0, len(JointStep.ranges)))
NO_SEARCH = Plan()
SINGLE = {"c": np.complex64, "f": np.float32}  # by the kind of a dtype


def run_kernels(
    job: Job,
    layers: np.ndarray,
    plan_for: Callable[[int], Plan] = lambda _: NO_SEARCH,
    refining_layers: np.ndarray = NO_LAYERS,
    nulling_layers: np.ndarray = NO_LAYERS,
    search: str = "general",
    rates: Mapping[str, Tensor] = MappingProxyType({}),
) -> Solution:
    """`layers` are the joint steps' schedules, [T, 8] or [B, T, 8]. `plan_for` takes the number of free elements.

    `rates` are any fields of that `search`, with a number for each entry.
    """
    schedules = {"layers": layers, "refining_layers": refining_layers, "nulling_layers": nulling_layers}
    if packs(job):
        objective = "tone_rates" if job.problem.budget is None else "filled_tone_rates"
        return by_tones(lambda packed: _run(packed, objective, schedules, plan_for, search, rates), job)
    return _run(job, job.problem.objective.name, schedules, plan_for, search, rates)


def _run(
    job: Job,
    objective: str,
    schedules: dict[str, np.ndarray],
    plan_for: Callable[[int], Plan],
    search: str,
    rates: Mapping[str, Tensor],
) -> Solution:
    problem = job.problem
    channels = problem.channels
    budget = _budget_shape(problem)
    single = channels.dtype == torch.complex64
    samples = problem.power.numel()

    def rows(values: Tensor | np.ndarray, axes: int) -> np.ndarray:
        """With an axis of problems and one of entries, and no copy of what they share."""
        array = values if isinstance(values, np.ndarray) else values.numpy(force=True)
        own = array.shape[array.ndim - axes :]
        if samples == 1:
            return array.reshape(1, 1, *own)
        array = np.broadcast_to(array, (*problem.power.shape, *own))
        return array if job.shared else array[:, None]

    def each_as_rows(parts: Mapping[str, Batched]) -> dict[str, np.ndarray]:
        return {name: rows(*part) for name, part in parts.items()}

    def plan(free: int) -> Plan:
        return _for_call(plan_for(free), job.seed, job.start is not None, single)

    links = batched_parts(channels)
    del links["noise_power"]
    tasks: dict[str, Any] = {
        "direct": rows(*links.pop("direct")),
        "noise_power": rows(problem.row_noise, 1),
        "power": rows(_power_for_kernels(problem, budget), 0),
        "stuck": rows(job.stuck, 1),
        "start": rows(job.circle_start, 1),
    }
    tasks |= {name: rows(layers, 2) for name, layers in schedules.items()}
    per_stream = channels.noise_power.new_ones(channels.users * problem.streams)
    batch = Batch(
        tasks=Task(**tasks),
        links=each_as_rows(links),
        terms=channels.elements,
        objective=objective,
        parameters=each_as_rows(problem.control.parameters(per_stream)),
        levels=problem.polygon.levels,
        states=None if problem.states is None else rows(problem.states, 2),
        user_antennas=channels.user_antennas,
        streams=problem.streams,
        budget=budget,
        search=search,
        rates={name: rows(values, 0) for name, values in rates.items()},
        allowance=None if budget.station == "one budget" else rows(_allowance(problem), 1),
        errors=each_as_rows(_errors(problem)),
    )
    answer = solve_batch(batch, plan, job.history, threads_allowed())
    solution = _solution(job, answer, relaxed=schedules["layers"].shape[-2] > 0)
    if job.history:
        solution.history = _history(job, _tensor(job, answer.trail), solution, searched=plan(0).runs > 0)
    return solution if problem.polygon.levels is not None else with_parts(solution, indices=None)  # type: ignore[arg-type]


@functools.lru_cache(64)
def _for_call(plan: Plan, seed: int, warm: bool, single: bool) -> Plan:
    return replace(plan, seed=seed, warm=warm, single=single)


def _budget_shape(problem: Problem) -> BudgetShape:
    budget = problem.budget
    error = problem.error
    shape = BudgetShape(
        prices=price_count(problem.objective, problem.channels.user_antennas, budget, error is not None),
        errors=() if error is None else tuple(parts_of(error)),
        pooled=isinstance(budget, MeanPower),
    )
    if isinstance(budget, Uplink):
        return shape._replace(station="user limits")
    if isinstance(budget, PerStation):
        antennas, cells = stations_of(budget, problem.streams)
        return shape._replace(station="antenna limits", antennas=antennas, cells=cells)
    if error is not None:
        return shape._replace(station="antenna limits", antennas=(problem.channels.antennas,))
    return shape


def _allowance(problem: Problem) -> Tensor:
    budget = problem.budget
    return allowance_of(budget) if isinstance(budget, (PerStation, Uplink)) else problem.power.new_ones(1)


def _errors(problem: Problem) -> dict[str, Batched]:
    """For unit power and noise, as the fields of the kernels' `Errors`."""
    error = problem.unit_error(problem.power)
    if error is None:
        return {}
    parts = batched_parts(error)
    if error.dense is not None:
        parts["dense"] = Batched((error.dense.real + error.dense.imag).flatten(-2), 2)
    return parts


def _power_for_kernels(problem: Problem, budget: BudgetShape) -> Tensor:
    """They judge a sample by its whole rows and its power. So its power tells them what only the budget knows."""
    if budget.station == "one budget":
        return problem.power
    status = problem.status()
    return problem.power.where(status == Status.OK, torch.where(status == Status.NOT_FINITE, torch.nan, 0.0))


def _tensor(job: Job, array: np.ndarray) -> Tensor:
    """From an answer's array, in the precision and on the device of the channels."""
    direct = job.problem.channels.direct
    array = array if job.shared else array[:, 0]
    if direct.dtype == torch.complex64:
        array = array.astype(SINGLE.get(array.dtype.kind, array.dtype), copy=False)
    return torch.from_numpy(array) if direct.is_cpu else torch.from_numpy(array).to(direct.device)


def _solution(job: Job, answer: Answer, relaxed: bool) -> Solution:
    """Without joint steps, nothing was `relaxed`."""
    problem = job.problem
    each_user = problem.channels.users, problem.streams, problem.channels.user_antennas
    arrays = {
        "indices": answer.indices,
        "reflection": answer.reflection,
        "relaxed": answer.relaxed if relaxed else answer.reflection.copy(),
        "precoder": answer.precoder,
        "combiner": answer.combiner.reshape(*answer.combiner.shape[:2], *each_user),
        "sinr": answer.sinr,
        "status": answer.status[..., 0],
        "gain": np.ones(answer.status.shape[:2]),
    }
    fields: dict[str, Any] = {name: _tensor(job, array) for name, array in arrays.items()}
    solution = Solution(**fields, uplink=isinstance(problem.budget, Uplink))
    return with_duals(solution, _tensor(job, answer.duals) if answer.duals.shape[-1] else None)


def _history(job: Job, trail: Tensor, solution: Solution, searched: bool) -> Tensor:
    """A search adds its answer to the joint steps."""
    problem, _ = job.problem.screened()
    free = (job.stuck < 0).repeat_interleave(trail.shape[-1] // job.stuck.shape[-1], -1)
    trail = trail.movedim(-2, 0).where(free, solution.reflection)
    return problem.history(trail, solution.status, problem.judged(solution) if searched else None)
