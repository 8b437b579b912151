"""The methods by name, and what each supports. The manual's table is tested against this one."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ..._model import Asked, Feature, Solution, check_choice, check_features
from ..._unrolling import UPDATES, ConvexHullGDA, JointStep, PublishedStep, check_nothing_added
from ..job import Job
from ..reductions.grouping import by_groups
from . import hull
from .auto import auto
from .completion import completed, without_stuck
from .exhaustive import exhaustive
from .gda import gda
from .random import random
from .riemannian import riemannian


class Method(NamedTuple):
    solve: Callable[[Job], Solution]
    supports: set[Feature]


_JOINT = JointStep.supports | {Feature.AMPLIFIER}
_PUBLISHED = PublishedStep.supports | {Feature.AMPLIFIER}
_ITERATING = {Feature.START, Feature.HISTORY}
METHODS = {
    "auto": Method(partial(by_groups, auto), _JOINT | {Feature.EFFORT}),
    "hull": Method(hull.hull, _JOINT),
    "unrolled": Method(hull.unrolled, _JOINT),
    "paper": Method(hull.paper, _PUBLISHED),
    "gda": Method(
        partial(by_groups, partial(completed, partial(without_stuck, gda))), _PUBLISHED - {Feature.CONTINUOUS}
    ),
    "riemannian": Method(partial(by_groups, partial(completed, partial(without_stuck, riemannian))), _PUBLISHED),
    "exhaustive": Method(partial(by_groups, exhaustive), JointStep.supports - _ITERATING - {Feature.CONTINUOUS}),
    "random": Method(random, _JOINT - _ITERATING),
}


def choose_method(method: str | ConvexHullGDA, levels: int | None, features: Asked) -> Method:
    """The method, if it supports all these."""
    if isinstance(method, ConvexHullGDA):
        check_nothing_added(method, "solve", "call the layer itself")
        if method.levels != levels:
            raise ValueError(
                f"the layer was made for levels={method.levels}, not {levels}. Use it for those, or train one for yours"
            )
        chosen = Method(partial(hull.run_layer, method), UPDATES[method.update].supports | {Feature.AMPLIFIER})
        label = "this layer"
    else:
        check_choice(method, "method", METHODS)
        chosen = METHODS[method]
        label = f"method {method!r}"
    check_features(features, chosen.supports, label, {repr(name): other.supports for name, other in METHODS.items()})
    return chosen
