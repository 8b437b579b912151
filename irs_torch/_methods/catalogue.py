"""The methods by name, and what each supports."""

from collections.abc import Callable
from typing import NamedTuple

from .._model.problem import Proposal
from . import bounds, gda, hull, riemannian
from .job import Job

EFFORT = "effort"
SUM_RATE = "WeightedSumRate"
CONTINUOUS = "levels=None"
START = "start"
HISTORY = "history"
AMPLIFIER = "amplifier"


class Method(NamedTuple):
    propose: Callable[[Job], Proposal]
    supports: set[str]


_ITERATIVE = {START, HISTORY, AMPLIFIER}
METHODS = {
    "auto": Method(hull.auto, _ITERATIVE | {SUM_RATE, CONTINUOUS, EFFORT}),
    "hull": Method(hull.hull, _ITERATIVE | {SUM_RATE, CONTINUOUS}),
    "unrolled": Method(hull.unrolled, _ITERATIVE | {SUM_RATE, CONTINUOUS}),
    "paper": Method(hull.paper, _ITERATIVE | {CONTINUOUS}),
    "gda": Method(gda.gda, _ITERATIVE),
    "riemannian": Method(riemannian.riemannian, _ITERATIVE | {CONTINUOUS}),
    "exhaustive": Method(bounds.exhaustive, {SUM_RATE}),
    "random": Method(bounds.random, {SUM_RATE, CONTINUOUS, AMPLIFIER}),
}


def check_supported(method: str, asked: dict[str, bool]) -> None:
    for option, wanted in asked.items():
        if wanted and option not in METHODS[method].supports:
            able = ", ".join(repr(name) for name, other in METHODS.items() if option in other.supports)
            raise ValueError(f"method {method!r} does not support {option}. The methods that do: {able}")
    if asked[HISTORY] and asked[AMPLIFIER]:
        raise ValueError("history is supported only for a passive surface: leave out history or amplifier")
