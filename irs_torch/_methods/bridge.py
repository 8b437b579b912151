"""Carry a job's tensors to the kernels, and their answer back."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .._kernels import Batch, Budget, Plan, Task, solve_batch
from .._model import Problem, Solution, Status, axes_of, parts_of, threads_allowed, with_duals, with_parts
from .job import Job
from .reductions.tones import by_tones, packs

OPTIONAL = "duals", "trail"  # of an answer's arrays


def run_kernels(
    job: Job, layers: Tensor, plan_for: Callable[[int], Plan] = lambda _: Plan(), refining_layers: Tensor | None = None
) -> Solution:
    """`layers` are the joint steps' schedules, [T, 4] or [B, T, 4]. `plan_for` takes the number of free elements."""
    schedules = {
        "layers": layers,
        "refining_layers": layers.new_zeros(0, 4) if refining_layers is None else refining_layers,
    }
    if packs(job):
        objective = str(job.problem.station.tone_objective)
        return by_tones(lambda packed: _run(packed, objective, schedules, plan_for), job)
    return _run(job, job.problem.objective.name, schedules, plan_for)


def _run(job: Job, objective: str, schedules: dict[str, Tensor], plan_for: Callable[[int], Plan]) -> Solution:
    problem = job.problem
    channels = problem.channels
    station = problem.normalised_station
    layout: Any
    layout, limits = station.kernel_budget()
    budget = Budget(**layout)
    levels = problem.polygon.levels
    single = channels.dtype == torch.complex64

    def rows(tensor: Tensor, axes: int) -> np.ndarray:
        """With an axis of problems and one of entries, and no copy of what they share."""
        view = tensor.detach().cpu().resolve_conj().resolve_neg()
        array = view.expand(*problem.power.shape, *tensor.shape[tensor.ndim - axes :]).numpy()
        return array if job.shared else array[:, None]

    def plan(free: int) -> Plan:
        restarts: dict[str, Any] = station.workload(channels.users).restarts
        return replace(plan_for(free), **restarts, seed=job.seed, warm=job.start is not None, single=single)

    def back(array: np.ndarray) -> Tensor:
        narrow = {"c": np.complex64, "f": np.float32}.get(array.dtype.kind) if single else None
        array = array if job.shared else array[:, 0]
        return torch.from_numpy(array.astype(narrow or array.dtype, copy=False)).to(channels.device)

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
        limits={name: rows(part, axes) for name, (part, axes) in limits.items()},
    )
    answer = solve_batch(batch, plan, job.history, threads_allowed())
    fields: dict[str, Any] = {name: back(array) for name, array in vars(answer).items() if name not in OPTIONAL}
    status = fields.pop("status")[..., 0]
    fields["combiner"] = fields["combiner"].unflatten(-2, (channels.users, problem.streams))
    gain = back(np.ones(answer.status.shape[:2]))
    solution = Solution(**fields, status=status, gain=gain, uplink=budget.station == "uplink")
    solution = with_duals(solution, back(answer.duals) if budget.antennas else None)
    if job.history:  # a search adds its answer to the joint steps
        trail = back(answer.trail)
        free = (job.stuck < 0).repeat_interleave(trail.shape[-1] // job.stuck.shape[-1], -1)
        trail = trail.movedim(-2, 0).where(free, solution.reflection)
        trail = torch.cat([trail, solution.reflection[None]]) if plan(0).runs else trail
        solution.history = problem.screened()[0].history(trail, status)
    return solution if levels is not None else with_parts(solution, indices=None)  # type: ignore[arg-type]


def _power_for_kernels(problem: Problem, budget: Budget) -> Tensor:
    """They judge a sample by its whole rows and its power. So its power tells them what only the budget knows."""
    if budget.station == "plain":
        return problem.power
    status = problem.status()
    return problem.power.where(status == Status.OK, torch.where(status == Status.NOT_FINITE, torch.nan, 0.0))
