"""The options of a call to `solve` or `SolverLayer`, checked without reading any tensor."""

from torch import Tensor

from .._model import (
    Absent,
    Amplifier,
    Array,
    ChannelForm,
    MaxMinSinr,
    Objective,
    Polygon,
    Problem,
    as_objective,
    as_seed,
    as_states,
    check_choice,
    check_factored,
    check_one_surface,
)
from .._unrolling import ConvexHullGDA
from . import catalogue
from .auto import EFFORTS


class Request:
    """The arguments are those of `solve`."""

    def __init__(
        self,
        levels: int | Absent | None,
        states: Array | None,
        groups: Array | None,
        shared_axis: int | None,
        method: str | ConvexHullGDA,
        effort: str,
        seed: int,
        objective: Objective | None,
        amplifier: Amplifier | None,
        history: bool,
    ) -> None:
        if isinstance(method, ConvexHullGDA) and objective is None:
            objective = method.objective
        check_one_surface(levels, states)
        self.states, self.groups, self.shared_axis = None if states is None else as_states(states), groups, shared_axis
        self.polygon = Polygon(levels if self.states is None else self.states.shape[-1])  # type: ignore[arg-type]
        self.objective, self.seed = as_objective(objective), as_seed(seed)
        check_choice(effort, "effort", EFFORTS)
        if amplifier is not None and not isinstance(amplifier, Amplifier):
            raise TypeError(f"amplifier must be an Amplifier, got {type(amplifier).__name__}")
        self.method, self.effort, self.amplifier, self.history = method, effort, amplifier, bool(history)

    def chosen(self, with_start: bool) -> catalogue.Method:
        """The method, if it supports all that is asked."""
        asked = {
            catalogue.EFFORT: self.effort != "balanced",
            catalogue.ANY_OBJECTIVE: not isinstance(self.objective, MaxMinSinr),
            catalogue.CONTINUOUS: self.polygon.levels is None,
            catalogue.START: with_start,
            catalogue.HISTORY: self.history,
            catalogue.AMPLIFIER: self.amplifier is not None,
            catalogue.STATES: self.states is not None,
            catalogue.SHARED: self.shared_axis is not None,
        }
        return catalogue.choose_method(self.method, self.polygon.levels, asked)

    def problem(self, channels: ChannelForm, power: Array, start: Tensor | None, stuck: Tensor | None) -> Problem:
        surface = self.states, self.groups, self.shared_axis
        problem = Problem.checked(channels, power, self.polygon, self.objective, *surface, start=start, stuck=stuck)
        if self.amplifier is not None:
            check_factored(channels)
        return problem
