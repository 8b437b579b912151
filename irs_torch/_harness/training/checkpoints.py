"""Read a checkpoint, or say what is wrong with it."""

import os
import pickle
from typing import Any

import torch


def read_checkpoint(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        return torch.load(path, map_location="cpu", weights_only=True)
    except FileNotFoundError:
        raise FileNotFoundError(f"there is no checkpoint at {path}") from None
    except (RuntimeError, EOFError, OSError, pickle.UnpicklingError):
        raise ValueError(f"{path} is cut short, or is not a checkpoint") from None


def updates_in(checkpoint: dict[str, Any]) -> int:
    """As Adam counted them."""
    return min((int(state["step"]) for state in checkpoint["optimizer_states"][0]["state"].values()), default=0)
