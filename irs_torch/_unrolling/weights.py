"""The weights file: JSON that holds a layer's structure, the values of its schedules, and any network's weights."""

import base64
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._atomic import replacing
from .element_network import ElementNetwork
from .schedules import Range

FORMAT = "irs_torch.weights"
VERSION = 2
OUR_NETWORK = "irs_torch.ElementNetwork"
DTYPES = {str(kind).removeprefix("torch."): kind for kind in vars(torch).values() if isinstance(kind, torch.dtype)}


class NetworkNeededError(ValueError):
    """Its first argument is the cause, to which a command can add its own cure."""

    def __str__(self) -> str:
        return f"{self.args[0]}. Pass such a module, as in ConvexHullGDA.load(path, network=MyNetwork())"


def shipped_path(levels: int | None, prefix: str) -> Path:
    """The shipped weights for K = 2, 4 or 8: whichever polygon is most like this one."""
    nearest = 8 if levels is None or levels >= 6 else 2 if levels == 2 else 4
    return Path(__file__).parent / "pretrained" / f"{prefix}levels-{nearest}.json"


def write_weights(path: str | os.PathLike[str], content: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "version": VERSION, **content}, indent=1, allow_nan=False)
    with replacing(path) as file:
        file.write(f"{text}\n".encode())


def read_weights(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        content = json.loads(Path(path).read_bytes())
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no weights file at {path}") from None
    except ValueError:
        raise ValueError(f"{path} is cut short, or is not a weights file (JSON, as `save` writes it)") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT or not isinstance(content.get("version"), int):
        raise ValueError(f"{path} is not a weights file of irs_torch")
    if content["version"] > VERSION:
        raise ValueError(f"{path} has format version {content['version']}, newer than {VERSION}: upgrade irs_torch")
    return content


def parse_schedules(stored: Mapping[str, list[float]], ranges: Mapping[str, Range], steps: int) -> dict[str, Tensor]:
    values = {name: torch.tensor(stored[name], dtype=torch.float64) for name in ranges}
    for name, valid in ranges.items():
        if values[name].shape != (steps,) or not valid.encode(values[name]).isfinite().all():
            raise ValueError(f"{name} must be {steps} numbers, each {valid.value}")
    return values


def describe_network(network: nn.Module | None) -> dict[str, Any] | None:
    """The name of a user's class is only ever shown in a message."""
    if network is None:
        return None
    kind = type(network)
    tensors = {name: _describe_tensor(name, value) for name, value in network.state_dict().items()}
    if kind is ElementNetwork:
        return {"class": OUR_NETWORK, "width": network.width, "tensors": tensors}
    return {"class": f"{kind.__module__}.{kind.__qualname__}", "tensors": tensors}


def _describe_tensor(name: str, value: object) -> dict[str, Any]:
    if not isinstance(value, Tensor) or value.layout != torch.strided or nn.parameter.is_lazy(value):
        raise ValueError(
            f"the network's {name} is no dense tensor, or has no values yet, so a weights file cannot hold it. "
            "Use torch.save(layer.state_dict(), path)"
        )
    flat = torch.empty(value.numel(), dtype=value.dtype, device="cpu").copy_(value.flatten())
    text = base64.b64encode(flat.view(torch.uint8).numpy().tobytes()).decode()
    return {"dtype": str(value.dtype).removeprefix("torch."), "shape": list(value.shape), "base64": text}


def parse_tensors(stored: Mapping[str, Any]) -> dict[str, Tensor]:
    def parsed(dtype: str, shape: list[int], text: str) -> Tensor:
        content = torch.tensor(np.frombuffer(base64.b64decode(text, validate=True), np.uint8), device="cpu")
        return content.as_strided(content.shape, (1,)).view(DTYPES[dtype]).reshape(shape)

    return {name: parsed(one["dtype"], one["shape"], one["base64"]) for name, one in dict(stored).items()}


def fill_network(
    network: nn.Module | None, tensors: dict[str, Tensor] | None, path: str | os.PathLike[str], name: object
) -> None:
    """With the `tensors` of the file at `path`, which were those of a class of this `name`."""
    if tensors is None and network is None:
        return
    if tensors is None:
        raise ValueError(
            f"{path} holds no network, so yours would stay untrained. Load the file without one. To train a new "
            "network from these schedules, then assign it to layer.network"
        )
    if network is None:
        raise NetworkNeededError(
            f"{path} holds the weights of a network of the class {name!r}, and loading runs no code that a file names"
        )
    try:
        network.load_state_dict(tensors)
    except RuntimeError as error:
        reason = " ".join(str(error).split())
        raise ValueError(
            f"{path} holds a network of the class {name!r}. Build yours as that one was: {reason}"
        ) from None
