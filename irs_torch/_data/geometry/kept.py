"""Compute once what all draws of a scenario share."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor


def kept(compute: Callable[[Any], Tensor]) -> Any:
    """As `functools.cached_property`, but a tensor with a gradient is not kept, since a backward pass uses it up."""

    def get(owner: Any) -> Tensor:
        if compute.__name__ in vars(owner):
            return vars(owner)[compute.__name__]
        # The mode of the first draw must not decide whether later ones have a gradient.
        with torch.inference_mode(False), torch.enable_grad():
            value = compute(owner)
        if not value.requires_grad:
            vars(owner)[compute.__name__] = value
        return value

    return property(get)
