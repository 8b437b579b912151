"""Projection onto the probability simplex."""

import torch
from torch import Tensor


def project_simplex(y: Tensor) -> Tensor:
    """The nearest point to y, [..., U], whose entries are not negative and sum to 1."""
    y = y - y.amax(-1, keepdim=True)  # a shift changes nothing, and keeps the 1 from being rounded away
    counts = torch.arange(1, y.shape[-1] + 1, device=y.device)
    thresholds = (y.sort(descending=True).values.cumsum(-1) - 1) / counts
    return (y - thresholds.amax(-1, keepdim=True)).clamp(min=0)
