"""Water-filling: amounts max(level width - ground, 0) with one level for all, such that they have a given sum."""

import torch
from torch import Tensor

from .._constants import TINY


def water_level(width: Tensor, ground: Tensor, water: float, axis: int = -1) -> Tensor:
    """For so much `water` along the `axis`, which is kept with the length 1.

    The level is the lowest of those that the first so many would reach alone, in the order in which they fill.
    """
    order = (ground / width).where(width > 0, torch.inf).argsort(axis)
    volume = water + ground.gather(axis, order).cumsum(axis)
    return (volume / width.gather(axis, order).cumsum(axis).clamp(min=TINY)).amin(axis, keepdim=True)


def project_simplex(y: Tensor) -> Tensor:
    """The nearest point to y, [..., U], whose entries are not negative and sum to 1."""
    ground = y.amax(-1, keepdim=True) - y  # a shift changes nothing, and keeps the 1 from being rounded away
    return (water_level(torch.ones_like(y), ground, 1.0) - ground).clamp(min=0)
