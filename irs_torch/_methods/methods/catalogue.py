"""The methods by name, and what each supports."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..._model import Solution, check_choice
from ..._unrolling import ConvexHullGDA
from ..job import Job
from ..reductions.grouping import by_groups
from . import hull
from .auto import auto
from .completion import completed
from .exhaustive import exhaustive
from .gda import gda
from .random import random
from .riemannian import riemannian

EFFORT = "effort"
ANY_OBJECTIVE = "an objective other than MaxMinSinr, such as WeightedSumRate"
MIN_POWER = "MinPower"
ANTENNAS = "user_antennas above 1"
CONTINUOUS = "levels=None"
START = "start"
HISTORY = "history"
AMPLIFIER = "amplifier"
STATES = "states"
SHARED = "shared_axis"


class Method(NamedTuple):
    solve: Callable[[Job], Solution]
    supports: set[str]


_ITERATIVE = {START, HISTORY, AMPLIFIER}
_GENERAL = {ANY_OBJECTIVE, MIN_POWER, ANTENNAS, STATES, SHARED}
_APART = [*itertools.product((HISTORY, AMPLIFIER), (MIN_POWER, ANTENNAS)), (SHARED, MIN_POWER)]
METHODS = {
    "auto": Method(partial(by_groups, auto), _ITERATIVE | _GENERAL | {CONTINUOUS, EFFORT}),
    "hull": Method(partial(by_groups, hull.hull), _ITERATIVE | _GENERAL | {CONTINUOUS}),
    "unrolled": Method(partial(by_groups, hull.unrolled), _ITERATIVE | _GENERAL | {CONTINUOUS}),
    "paper": Method(partial(by_groups, hull.paper), _ITERATIVE | {CONTINUOUS}),
    "gda": Method(partial(by_groups, partial(completed, gda)), _ITERATIVE),
    "riemannian": Method(partial(by_groups, partial(completed, riemannian)), _ITERATIVE | {CONTINUOUS}),
    "exhaustive": Method(partial(by_groups, exhaustive), _GENERAL),
    "random": Method(random, _GENERAL | {CONTINUOUS, AMPLIFIER}),
}


def choose_method(method: str | ConvexHullGDA, levels: int | None, asked: dict[str, bool]) -> Method:
    """The method, if it supports every option that is `asked` for."""
    if isinstance(method, ConvexHullGDA):
        if method.levels != levels:
            raise ValueError(f"the layer was made for levels={method.levels}, not {levels}")
        twin = METHODS["hull" if method.update == "joint" else "paper"]
        chosen, label = twin._replace(solve=partial(by_groups, partial(hull.run_layer, method))), "this layer"
    else:
        check_choice(method, "method", METHODS)
        chosen, label = METHODS[method], f"method {method!r}"
    for option, wanted in asked.items():
        if wanted and option not in chosen.supports:
            able = ", ".join(repr(name) for name, other in METHODS.items() if option in other.supports)
            raise ValueError(f"{label} does not support {option}. The methods that do: {able}")
    if asked[HISTORY] and asked[AMPLIFIER]:
        raise ValueError("history is supported only for a passive surface: leave out history or amplifier")
    if asked[SHARED] and asked[AMPLIFIER]:
        raise ValueError("shared_axis is supported only for a passive surface: leave out shared_axis or amplifier")
    for first, second in _APART:
        if asked[first] and asked[second]:
            raise ValueError(f"{first} is not supported together with {second}: leave out one of them")
    return chosen
