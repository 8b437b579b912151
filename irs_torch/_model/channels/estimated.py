"""Cascaded channels that know how far off they may be."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from ..arguments import Array
from .cascaded import CascadedChannels
from .form import ChannelForm, assembled


@dataclass(init=False, repr=False, eq=False, kw_only=True)
class EstimatedChannels(CascadedChannels):
    """They carry the `error_variance` of phi, [..., U, N + 1, M], for the calls that give none."""

    _AXES: ClassVar = CascadedChannels._AXES | {"error_variance": 3}
    error_variance: Tensor

    def __init__(self, phi: Array, error_variance: Tensor, *, noise_power: Array) -> None:
        self.error_variance = error_variance
        super().__init__(phi, noise_power=noise_power)


def apart_from_errors(
    channels: ChannelForm, error_variance: Mapping[str, Array] | None
) -> tuple[ChannelForm, Mapping[str, Array] | None]:
    """Plain channels, and the caller's `error_variance` or else their own."""
    if not isinstance(channels, EstimatedChannels):
        return channels, error_variance
    parts = {"direct": channels.direct, "paths": channels.paths, "noise_power": channels.noise_power}
    own = {"phi": channels.error_variance}
    return assembled(CascadedChannels, parts), own if error_variance is None else error_variance
