"""The options of a call to `solve` or `SolverLayer`, checked without reading any tensor.

The signature of `solve` is the one list of them. An option that is an array has one of the four types below.
"""

from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from torch import Tensor

from .._model import (
    Amplifier,
    Array,
    Budget,
    ChannelForm,
    EstimatedChannels,
    Feature,
    Polygon,
    Problem,
    UnsupportedError,
    as_integer,
    as_objective,
    as_seed,
    as_states,
    by_keyword,
    check_built_in,
    check_choice,
    check_factored,
    check_one_surface,
    station_features,
)
from .._unrolling import ConvexHullGDA
from .methods import catalogue
from .methods.efforts import EFFORTS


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

    def chosen(self, channels: object = None, power: object = None) -> catalogue.Method:
        """The method, if it supports all that is asked."""
        options = self.options
        carries_errors = isinstance(channels, EstimatedChannels) and options["error_variance"] is None
        asked = station_features(options["objective"], getattr(channels, "user_antennas", 1), power)
        asked |= by_keyword(
            {
                Feature.ERRORS: carries_errors or _has_errors(options["error_variance"]),
                Feature.EFFORT: options["effort"] != "balanced",
                Feature.CONTINUOUS: self.polygon.levels is None,
                Feature.START: options["start"] is not None,
                Feature.HISTORY: bool(options["history"]),
                Feature.AMPLIFIER: options["amplifier"] is not None,
                Feature.STATES: options["states"] is not None,
                Feature.SHARED: options["shared_axis"] is not None,
            }
        )
        try:
            return catalogue.choose_method(options["method"], self.polygon.levels, asked)
        except UnsupportedError as error:
            if carries_errors and Feature.ERRORS in error.features:
                raise ValueError(
                    f"{error}. An estimate carries its own; error_variance={{}} takes it as exact"
                ) from None
            raise

    def problem(
        self, channels: ChannelForm, power: Array | Budget, start: Tensor | None, stuck: Tensor | None
    ) -> Problem:
        names = "objective", "states", "groups", "shared_axis", "streams", "error_variance", "amplifier"
        given = [self.options[name] for name in names]
        problem = Problem.checked(channels, power, self.polygon, *given, start=start, stuck=stuck)
        check_built_in(channels)
        if self.options["amplifier"] is not None:
            check_factored(channels)
        return problem


def _has_errors(error_variance: object) -> bool:
    return isinstance(error_variance, Mapping) and len(error_variance) > 0
