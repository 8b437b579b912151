"""The keywords of `solve`, read from its signature, and a call in the plain form that a PyTorch operator takes."""

import dataclasses
import inspect
from typing import Any, NamedTuple, get_args

from torch import Tensor

from ..._model import FORMS, OBJECTIVES, Absent, Amplifier, ChannelForm, Objective, assembled, axes_of, parts_of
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
_CONSTANTS = {"None": None, "True": True, "False": False}


class FlatCall(NamedTuple):
    """Numbers stay out of the text, so that `torch.compile` need not compile again for each seed."""

    tensors: list[Tensor]
    integers: list[int]
    reals: list[float]
    layout: str  # a line for each value: its name, its kind, and a tensor's axes or the value itself

    @classmethod
    def of(cls, call: dict[str, Any]) -> "FlatCall":
        """From the arguments of `solve` by name, with each array a tensor."""
        tensors, integers, reals, lines = [], [], [], []
        for keyword, argument in call.items():
            for name, value, axes in _plain_values(keyword, argument):
                if isinstance(value, Tensor):
                    tensors.append(value.detach())
                    lines.append(f"{name} tensor {axes}")
                elif value is None or isinstance(value, (bool, str)):
                    lines.append(f"{name} {'text' if isinstance(value, str) else 'constant'} {value}")
                elif isinstance(value, int):
                    integers.append(value)
                    lines.append(f"{name} integer -")
                else:
                    reals.append(value)
                    lines.append(f"{name} real -")
        return cls(tensors, integers, reals, "\n".join(lines))

    def _lines(self) -> list[list[str]]:
        return [line.split(" ", 2) for line in self.layout.split("\n")]

    def axes(self) -> dict[str, int | None]:
        """Of each tensor in order, how many follow the batch, or `None` if it has no batch."""
        return {name: None if axes == "None" else int(axes) for name, kind, axes in self._lines() if kind == "tensor"}

    def values(self) -> dict[str, Any]:
        """The parts of an object have names such as "channels.direct"."""
        lists = {"tensor": iter(self.tensors), "integer": iter(self.integers), "real": iter(self.reals)}
        return {
            name: next(lists[kind]) if kind in lists else text if kind == "text" else _CONSTANTS[text]
            for name, kind, text in self._lines()
        }


def _plain_values(name: str, argument: Any) -> list[tuple[str, Any, int | None]]:
    """The name, the value and the axes of an argument, or of each of its parts."""
    if isinstance(argument, (ChannelForm, Objective)):
        axes = axes_of(type(argument))
        parts: list[Any] = [(f"{name}.{key}", part, axes[key]) for key, part in parts_of(argument).items()]
        if isinstance(argument, Objective):
            return [*parts, (name, argument.name, None)]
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
    call = {name: value for name, value in values.items() if "." not in name}
    links = parts_named(values, "channels")
    # The values of the noise could not be checked while tracing.
    call["channels"] = assembled(form_of(links), links, call.pop("user_antennas"))
    call["objective"] = OBJECTIVES[values["objective"]](**parts_named(values, "objective"))
    if amplifier := parts_named(values, "amplifier"):
        call["amplifier"] = Amplifier(**amplifier)
    if settings := parts_named(values, "method"):
        call["method"] = ConvexHullGDA(**settings)
        call["method"].schedules.load_state_dict(parts_named(values, "schedules"), assign=True)
    return call
