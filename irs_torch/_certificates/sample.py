"""One channel of a batch: its arrays for the proof, and what the model and the solver say of its settings."""

import functools
import math

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from .._methods import DEFAULTS, Request, solve_request
from .._model import (
    LEAST_TARGET,
    MinPower,
    Objective,
    Problem,
    Proposal,
    Solution,
    Transmission,
    path_energy,
    phi_of,
    spent_power,
)
from .choices import Arc, Choices, States
from .goal import Goal
from .region import Paths


def proposal_at(problem: Problem, setting: Tensor) -> Proposal:
    """For the elements' indices, or continuous phases' reflection coefficients, [..., N] on the CPU."""
    phases = setting if problem.polygon.levels is None else problem.polygon.vertices[setting]
    return problem.setting(phases.to(problem.channels.device))


def merit_of(objective: Objective, answer: Transmission | Solution) -> Tensor:
    """As `Goal` defines it, for an answer that meets any targets, [...]."""
    if isinstance(objective, MinPower):
        return 1 / spent_power(answer.precoder).double()
    return objective.value(answer.sinr.double())


class Sample:
    """The `problem` has no batch, and is on the CPU. A *setting* has a choice for each group."""

    def __init__(self, problem: Problem, stuck: Tensor) -> None:
        self.problem = problem
        self.stuck = stuck
        firsts = np.arange(len(stuck)) if problem.groups is None else problem.groups.numpy()
        self.leaders, self.group = np.unique(firsts, return_inverse=True)
        weights = problem.control.weights_like(problem.channels.noise_power).numpy()
        saves_power = isinstance(problem.objective, MinPower)
        # A user who asks for nothing would only weaken the cuts, and a bound for the others holds for all.
        asking = np.flatnonzero(weights > LEAST_TARGET)
        self.users = asking if saves_power and len(asking) else np.arange(len(weights))
        self.goal = Goal(weights[self.users], None if saves_power else problem.power.item())
        self.least_merit = 1 / problem.power.item() if saves_power else 0.0  # of a feasible setting

    @property
    def table(self) -> ndarray:
        """[K, N]."""
        states = self.problem.polygon.vertices[None] if self.problem.states is None else self.problem.states
        return states.to(torch.complex128).expand(len(self.stuck), -1).numpy(force=True).T

    def paths(self) -> Paths:
        order = self.group.argsort(kind="stable")
        scale = self.problem.channels.noise_power.rsqrt().numpy()[self.users, None]
        phi = phi_of(self.problem.channels.to(torch.complex128)).numpy(force=True)
        paths = np.ascontiguousarray(phi[self.users, 1 + order[:, None]])
        paths *= scale
        loudest = np.ones(len(order)) if self.problem.states is None else abs(self.table).max(0)[order]
        return Paths.turned(phi[self.users, 0] * scale, paths, loudest)

    def choices(self) -> tuple[Choices, ...]:
        """Groups that are alike share theirs, and so all work on its enclosures."""
        members = np.split(self.group.argsort(kind="stable"), np.bincount(self.group).cumsum()[:-1])
        if self.problem.polygon.levels is None:
            arc = functools.cache(Arc)
            return tuple(arc(len(own)) for own in members)
        known: dict[tuple[bytes, int], Choices] = {}
        choices = []
        whole = self.table
        # A group that reaches nobody would only multiply the settings.
        is_dark = np.bincount(self.group, path_energy(self.problem.channels.to(torch.complex128)).sum(0).numpy()) == 0
        fixed = self.stuck.numpy()[self.leaders]
        for own, stuck in zip(members, np.where(is_dark, fixed.clip(0), fixed).tolist(), strict=True):
            table = np.ascontiguousarray(whole[:, own])
            indices = np.arange(len(table)) if stuck < 0 else np.array([stuck])
            choices.append(known.setdefault((table.tobytes(), stuck), States(table, indices)))
        return tuple(choices)

    def of_groups(self, setting: Tensor) -> ndarray:
        return setting.numpy()[self.leaders]

    def of_elements(self, setting: ndarray) -> Tensor:
        return torch.from_numpy(setting[self.group])

    def reflection(self, setting: ndarray) -> Tensor:
        return proposal_at(self.problem, self.of_elements(setting)).reflection

    def row_norms(self, setting: ndarray) -> ndarray:
        """Of H for unit noise."""
        return self.problem.channel_at(self.reflection(setting)).norm(dim=-1).numpy()

    def merit(self, setting: ndarray) -> float:
        """With the best precoder. It is 0 where that misses the targets of `MinPower`."""
        with self.problem.few_threads():
            best = self.problem.transmission(self.reflection(setting))
        merit = merit_of(self.problem.objective, best).item()
        return merit if best.met and math.isfinite(merit) else 0.0

    def solved(self, start: ndarray, seed: int) -> ndarray:
        """What `solve` finds from this start."""
        problem = self.problem
        options = {name: getattr(problem, name) for name in ("power", "objective", "groups")}
        options |= {"channels": problem.channels.to(torch.complex128), "start": self.of_elements(start), "seed": seed}
        options |= {"levels": problem.polygon.levels} if problem.states is None else {"states": problem.states}
        options |= {} if problem.polygon.levels is None else {"stuck": self.stuck}
        found = solve_request(Request(DEFAULTS | options))
        return self.of_groups(found.reflection if found.indices is None else found.indices)
