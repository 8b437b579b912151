"""The options of a call to `solve` or `SolverLayer`, checked without reading any tensor.

The signature of `solve` is the one list of them. An option that is an array has one of the four types below.
"""

from typing import Annotated, Any, NamedTuple

from torch import Tensor

from .._model import (
    Amplifier,
    Array,
    ChannelForm,
    MaxMinSinr,
    Polygon,
    Problem,
    as_integer,
    as_objective,
    as_seed,
    as_states,
    check_built_in,
    check_choice,
    check_factored,
    check_one_surface,
    power_control,
)
from .._unrolling import ConvexHullGDA
from .methods import catalogue
from .methods.auto import EFFORTS


class Axes(NamedTuple):
    after_batch: int | None  # or `None` if it has no batch


PerSample = Annotated[Array, Axes(0)]
PerElement = Annotated[Array, Axes(1)]
Table = Annotated[Array, Axes(2)]
Unbatched = Annotated[Array, Axes(None)]


class Request:
    """`options` are the keywords of `solve`. They are kept, some in a plainer form."""

    def __init__(self, options: dict[str, Any]) -> None:
        levels, states, method, objective = (options[name] for name in ("levels", "states", "method", "objective"))
        if isinstance(method, ConvexHullGDA) and objective is None:
            objective = method.objective
        check_one_surface(levels, states)
        states = None if states is None else as_states(states)
        self.polygon = Polygon(levels if states is None else states.shape[-1])
        plain: dict[str, Any] = {
            "states": states,
            "objective": as_objective(objective),
            "seed": as_seed(options["seed"]),
        }
        plain["streams"] = None if options["streams"] is None else as_integer(options["streams"], "streams", 1)
        self.options: dict[str, Any] = options | plain | ({"levels": self.polygon.levels} if states is None else {})
        check_choice(options["effort"], "effort", EFFORTS)
        if options["amplifier"] is not None and not isinstance(options["amplifier"], Amplifier):
            raise TypeError(f"amplifier must be an Amplifier, got {type(options['amplifier']).__name__}")

    def chosen(self, user_antennas: int = 1) -> catalogue.Method:
        """The method, if it supports all that is asked."""
        options = self.options
        asked = {
            catalogue.EFFORT: options["effort"] != "balanced",
            catalogue.ANTENNAS: user_antennas > 1,
            catalogue.MIN_POWER: power_control(options["objective"]).saves_power,
            catalogue.ANY_OBJECTIVE: not isinstance(options["objective"], MaxMinSinr),
            catalogue.CONTINUOUS: self.polygon.levels is None,
            catalogue.START: options["start"] is not None,
            catalogue.HISTORY: bool(options["history"]),
            catalogue.AMPLIFIER: options["amplifier"] is not None,
            catalogue.STATES: options["states"] is not None,
            catalogue.SHARED: options["shared_axis"] is not None,
        }
        return catalogue.choose_method(options["method"], self.polygon.levels, asked)

    def problem(self, channels: ChannelForm, power: Array, start: Tensor | None, stuck: Tensor | None) -> Problem:
        given = [self.options[name] for name in ("objective", "states", "groups", "shared_axis", "streams")]
        problem = Problem.checked(channels, power, self.polygon, *given, start=start, stuck=stuck)
        check_built_in(channels)
        if self.options["amplifier"] is not None:
            check_factored(channels)
        return problem
