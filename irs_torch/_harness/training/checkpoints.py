"""Read a checkpoint of any format version, or say what is wrong with it."""

import copy
import os
import pickle
import re
from collections.abc import Mapping
from typing import Any

import torch

from ..._unrolling import added_raw_values
from ..modules import class_named

FORMAT_KEY = "irs_torch_format"
VERSION = 2


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no checkpoint at {path}") from None
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise ValueError(f"{path} is cut short, or is not a checkpoint") from None


def updates_in(checkpoint: dict[str, Any]) -> int:
    """As Adam counted them. A parameter that only some updates use has fewer."""
    return max((int(state["step"]) for state in checkpoint["optimizer_states"][0]["state"].values()), default=0)


def mark_format(checkpoint: dict[str, Any]) -> None:
    checkpoint[FORMAT_KEY] = VERSION


def in_present_format(checkpoint: dict[str, Any]) -> dict[str, Any]:
    version = checkpoint.get(FORMAT_KEY)
    if version not in (1, VERSION):
        raise ValueError("the checkpoint is not from irs-train, or is from a newer version of irs_torch")
    return checkpoint if version == VERSION else _from_version_1(checkpoint)


def _from_version_1(checkpoint: dict[str, Any]) -> dict[str, Any]:
    """It called the model `layer`, and the joint step had fewer schedules. Adam starts afresh on the added ones."""
    state = {re.sub(r"^layer\.", "model.", name): value for name, value in checkpoint["state_dict"].items()}
    layer = checkpoint["hyper_parameters"]["layer"]
    added = added_raw_values(layer["update"], state["model.schedules.step_size"])
    for owner in ("model", "best"):
        state |= {f"{owner}.schedules.{name}": raw for name, raw in added.items()}
        state[f"{owner}.made_for_levels"] = torch.tensor(layer["levels"] or 0)
    optimizer = copy.deepcopy(checkpoint["optimizer_states"][0])
    numbers = optimizer["param_groups"][0]["params"]
    numbers.extend(range(len(numbers), len(numbers) + len(added)))
    return checkpoint | {FORMAT_KEY: VERSION, "state_dict": state, "optimizer_states": [optimizer]}


def check_made_for(checkpoint: dict[str, Any], settings: Mapping[str, Any], state: Mapping[str, Any]) -> None:
    """Refuse one that does not fit a run with these `settings` and this `state_dict`."""
    then = _structure(checkpoint["hyper_parameters"])
    for name, now in _structure(settings).items():
        if then.get(name) != now:
            raise ValueError(f"the checkpoint was made for {name}={then.get(name)}, but this run has {now}")
    stored = checkpoint["state_dict"]
    for name in sorted(stored.keys() | state.keys()):
        shapes = [getattr(one.get(name), "shape", None) for one in (stored, state)]
        if shapes[0] != shapes[1]:
            raise ValueError(f"the checkpoint's {name} does not fit this run's. Resume with the overrides that made it")


def _structure(settings: Mapping[str, Any]) -> dict[str, Any]:
    layer = settings["layer"]
    model = class_named(settings.get("model"))
    structure = {"model._target_": model, "levels": layer["levels"], "objective.name": settings["objective"]["name"]}
    if model is not None:
        return structure
    network = class_named(layer.get("network"))
    return structure | {"steps": layer["steps"], "update": layer["update"], "layer.network._target_": network}
