"""What a layer of format version 1 lacks: in a weights file, in a `state_dict` or checkpoint, and in a pickle."""

import torch
from torch import Tensor

from .joint import JointStep

NEUTRAL = {"damping": 1.0, "channel_scale": 1.0, "point_weight": 0.0, "move_weight": 0.0}


def added_values(update: str, steps: int) -> dict[str, Tensor]:
    """The values at which the schedules that version 2 added change nothing, each [steps]."""
    return {name: torch.full((steps,), value) for name, value in NEUTRAL.items()} if update == "joint" else {}


def added_raw_values(update: str, like: Tensor) -> dict[str, Tensor]:
    """The same as `Schedules` holds them."""
    return {name: JointStep.ranges[name].encode(one).to(like) for name, one in added_values(update, len(like)).items()}
