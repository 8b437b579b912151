"""The weights file: JSON that holds a layer's structure and the values of its schedules."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from .._atomic import replacing
from .schedules import Range

FORMAT = "irs_torch.weights"
VERSION = 1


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
