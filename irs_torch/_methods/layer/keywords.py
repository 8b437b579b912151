"""The keywords of `solve`, read from its signature, and a call in the plain form that a PyTorch operator takes."""

import ast
import dataclasses
import functools
import inspect
from typing import Any, NamedTuple, get_args

from torch import Tensor

from ..._model import (
    BUDGETS,
    FORMS,
    OBJECTIVES,
    Absent,
    Amplifier,
    Budget,
    ChannelForm,
    ErrorVariance,
    Objective,
    assembled,
    axes_of,
    budget_settings,
    parts_of,
)
from ..._unrolling import ConvexHullGDA
from ..request import Axes
from ..solving import solve

_PARAMETERS = inspect.signature(solve).parameters
DEFAULTS = {name: one.default for name, one in _PARAMETERS.items() if one.default is not one.empty}
# For each array, how many of its axes follow the batch, or `None` if it has no batch.
ARRAYS = {
    name: note.after_batch
    for name, parameter in _PARAMETERS.items()
    for choice in (parameter.annotation, *get_args(parameter.annotation))
    for note in getattr(choice, "__metadata__", ())
    if isinstance(note, Axes)
}


class FlatCall(NamedTuple):
    """An operator takes no dictionary. Numbers stay out of the `layout`, or each seed would be compiled anew."""

    tensors: list[Tensor]
    integers: list[int]
    reals: list[float]
    layout: str  # the `repr` of (name, the list that has its value, a tensor's axes), or of (name, None, a constant)

    @classmethod
    def of(cls, call: dict[str, Any]) -> "FlatCall":
        """From the arguments of `solve` by name, with each array a tensor."""
        lists: dict[str, list[Any]] = {"tensors": [], "integers": [], "reals": []}
        layout: list[tuple[str, str | None, Any]] = []
        for keyword, argument in call.items():
            for name, value, axes in _plain_values(keyword, argument):
                if value is None or isinstance(value, (bool, str, tuple)):
                    layout.append((name, None, value))
                    continue
                home = "tensors" if isinstance(value, Tensor) else "integers" if isinstance(value, int) else "reals"
                lists[home].append(value.detach() if isinstance(value, Tensor) else value)
                layout.append((name, home, axes))
        return cls(lists["tensors"], lists["integers"], lists["reals"], repr(tuple(layout)))

    def axes(self) -> dict[str, int | None]:
        """Of each tensor in order, how many follow the batch, or `None` if it has no batch."""
        return {name: axes for name, home, axes in _parsed(self.layout) if home == "tensors"}

    def values(self) -> dict[str, Any]:
        """The parts of an object have names such as "channels.direct"."""
        lists = {home: iter(getattr(self, home)) for home in ("tensors", "integers", "reals")}
        return {name: constant if home is None else next(lists[home]) for name, home, constant in _parsed(self.layout)}


_parsed = functools.lru_cache(ast.literal_eval)


def _plain_values(name: str, argument: Any) -> list[tuple[str, Any, int | None]]:
    """The name, the value and the axes of an argument, or of each of its parts."""
    if isinstance(argument, (ChannelForm, Objective, Budget, ErrorVariance)):
        axes = axes_of(type(argument))
        parts: list[Any] = [(f"{name}.{key}", part, axes[key]) for key, part in parts_of(argument).items()]
        if isinstance(argument, Objective):
            return [*parts, (name, argument.name, None)]
        if isinstance(argument, Budget):
            fixed = [(f"{name}.{key}", value, None) for key, value in budget_settings(argument).items()]
            return [*parts, *fixed, (name, argument.name, None)]
        if isinstance(argument, ErrorVariance):
            return parts
        return [*parts, ("user_antennas", argument.user_antennas, None)]
    if isinstance(argument, Amplifier):
        return [(f"{name}.{field.name}", getattr(argument, field.name), None) for field in dataclasses.fields(argument)]
    if isinstance(argument, ConvexHullGDA):
        settings = [(f"{name}.{key}", getattr(argument, key), None) for key in ("levels", "steps", "update", "rounds")]
        schedules = argument.schedules
        return settings + [(f"schedules.{key}", getattr(schedules, key), None) for key in schedules.ranges]
    if isinstance(argument, Absent):
        return []
    return [(name, bool(argument) if isinstance(DEFAULTS.get(name), bool) else argument, ARRAYS.get(name))]


def parts_named(values: dict[str, Any], name: str) -> dict[str, Any]:
    return {key.removeprefix(f"{name}."): value for key, value in values.items() if key.startswith(f"{name}.")}


def form_of(links: dict[str, Any]) -> type[ChannelForm]:
    return next(form for form in FORMS.values() if axes_of(form).keys() == links.keys())


def rebuilt(values: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `solve`, from `FlatCall.values`."""
    call = {name: value for name, value in values.items() if "." not in name and name != "prices"}
    links = parts_named(values, "channels")
    # The values of the noise could not be checked while tracing.
    call["channels"] = assembled(form_of(links), links, call.pop("user_antennas"))
    call["objective"] = OBJECTIVES[values["objective"]](**parts_named(values, "objective"))
    if (budget := call.pop("budget")) is not None:
        call["power"] = BUDGETS[budget](**_with_batch_of(call["power"], parts_named(values, "budget"), BUDGETS[budget]))
    call["error_variance"] = parts_named(values, "error_variance") or None
    if amplifier := parts_named(values, "amplifier"):
        call["amplifier"] = Amplifier(**amplifier)
    if settings := parts_named(values, "method"):
        call["method"] = ConvexHullGDA(**settings)
        call["method"].schedules.load_state_dict(parts_named(values, "schedules"), assign=True)
    return call


def _with_batch_of(power: Tensor, keywords: dict[str, Any], kind: type[Budget]) -> dict[str, Any]:
    """A budget takes the place of the power, which has the whole batch."""
    watts = keywords["watts"]
    return keywords | {"watts": watts.expand((*power.shape, *watts.shape[watts.ndim - axes_of(kind)["watts"] :]))}
