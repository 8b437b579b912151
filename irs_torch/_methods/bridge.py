"""Carry a job's tensors to the kernels, and their answer back."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._kernels import Batch, Budget, Plan, Task, solve_batch
from .._model import Problem, Restarts, Solution, Status, axes_of, parts_of, threads_allowed, with_duals, with_parts
from .._unrolling import JointStep
from .job import Job
from .reductions.tones import by_tones, packs

NO_LAYERS = np.zeros((0, len(JointStep.ranges)))
SINGLE = {"c": np.complex64, "f": np.float32}  # by the kind of a dtype
OPTIONAL = "duals", "trail"  # of an answer's arrays


def run_kernels(
    job: Job,
    layers: np.ndarray,
    plan_for: Callable[[int], Plan] = lambda _: Plan(),
    refining_layers: np.ndarray | None = None,
    search: str = "general",
    rates: Mapping[str, Tensor] = MappingProxyType({}),
) -> Solution:
    """`layers` are the joint steps' schedules, [T, 8] or [B, T, 8]. `plan_for` takes the number of free elements.

    `rates` are any fields of that `search`, with a number for each entry.
    """
    schedules = {
        "layers": layers,
        "refining_layers": NO_LAYERS if refining_layers is None else refining_layers,
    }
    if packs(job):
        objective = str(job.problem.station.tone_objective)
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
    station = problem.normalised_station
    layout: Any
    layout, limits = station.kernel_budget()
    budget = Budget(**layout)
    levels = problem.polygon.levels
    single = channels.dtype == torch.complex64
    samples = problem.power.numel()
    shared = job.shared
    on_cpu = channels.device.type == "cpu"

    def rows(values: Tensor | np.ndarray, axes: int) -> np.ndarray:
        """With an axis of problems and one of entries, and no copy of what they share."""
        array = values if isinstance(values, np.ndarray) else values.numpy(force=True)
        own = array.shape[array.ndim - axes :]
        if samples == 1:
            return array.reshape(1, 1, *own)
        array = np.broadcast_to(array, (*problem.power.shape, *own))
        return array if shared else array[:, None]

    def plan(free: int) -> Plan:
        restarts = station.workload(channels.users).restarts
        return _for_call(plan_for(free), restarts, job.seed, job.start is not None, single)

    def back(array: np.ndarray) -> Tensor:
        array = array if shared else array[:, 0]
        tensor = torch.from_numpy(
            array.astype(SINGLE.get(array.dtype.kind, array.dtype), copy=False) if single else array
        )
        return tensor if on_cpu else tensor.to(channels.device)

    links = {name: rows(part, axes_of(type(channels))[name]) for name, part in parts_of(channels).items()}
    links["noise_power"] = rows(station.for_each_row(channels.noise_power), 1)
    parameters = station.control.kernel_parameters(channels.noise_power.new_ones(channels.users * problem.streams))
    tasks: dict[str, Any] = {name: links.pop(name) for name in ("direct", "noise_power")}
    tasks |= {
        "power": rows(_power_for_kernels(problem, budget), 0),
        "stuck": rows(job.stuck, 1),
        "start": rows(job.circle_start, 1),
    }
    tasks |= {name: rows(layers, 2) for name, layers in schedules.items()}
    batch = Batch(
        tasks=Task(**tasks),
        links=links,
        terms=channels.elements,
        objective=objective,
        parameters={name: rows(part, axes) for name, (part, axes) in parameters.items()},
        levels=levels,
        states=None if problem.states is None else rows(problem.states, 2),
        user_antennas=channels.user_antennas,
        streams=problem.streams,
        budget=budget,
        search=search,
        rates={name: rows(values, 0) for name, values in rates.items()},
        limits={name: rows(part, axes) for name, (part, axes) in limits.items()},
    )
    answer = solve_batch(batch, plan, job.history, threads_allowed())
    arrays = {name: array for name, array in vars(answer).items() if name not in OPTIONAL}
    arrays["status"] = answer.status[..., 0]
    arrays["gain"] = np.ones(answer.status.shape[:2])
    each_user = channels.users, problem.streams, channels.user_antennas
    arrays["combiner"] = answer.combiner.reshape(*answer.combiner.shape[:2], *each_user)
    if not schedules["layers"].shape[-2]:  # nothing was relaxed
        arrays["relaxed"] = answer.reflection.copy()
    fields: dict[str, Any] = {name: back(array) for name, array in arrays.items()}
    solution = Solution(**fields, uplink=budget.station == "uplink")
    solution = with_duals(solution, back(answer.duals) if budget.antennas else None)
    if job.history:  # a search adds its answer to the joint steps
        trail = back(answer.trail)
        free = (job.stuck < 0).repeat_interleave(trail.shape[-1] // job.stuck.shape[-1], -1)
        trail = trail.movedim(-2, 0).where(free, solution.reflection)
        trail = torch.cat([trail, solution.reflection[None]]) if plan(0).runs else trail
        solution.history = problem.screened()[0].history(trail, solution.status)
    return solution if levels is not None else with_parts(solution, indices=None)  # type: ignore[arg-type]


@functools.lru_cache(64)
def _for_call(plan: Plan, restarts: Restarts, seed: int, warm: bool, single: bool) -> Plan:
    return replace(plan, **restarts._asdict(), seed=seed, warm=warm, single=single)


def _power_for_kernels(problem: Problem, budget: Budget) -> Tensor:
    """They judge a sample by its whole rows and its power. So its power tells them what only the budget knows."""
    if budget.station == "plain":
        return problem.power
    status = problem.status()
    return problem.power.where(status == Status.OK, torch.where(status == Status.NOT_FINITE, torch.nan, 0.0))
