"""The answer that every method returns."""

import enum
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from .. import _constants
from .amplifier import Amplifier, amplified
from .channels import ChannelForm, check_channels, only, squared
from .combining import combined
from .nest import Nest, map_parts


class Status(enum.IntEnum):
    """How a sample ended. One that is neither OK nor INFEASIBLE has a zero precoder, and so an SINR of zero."""

    OK = _constants.OK
    NOT_FINITE = _constants.NOT_FINITE  # NaN or infinity in its channels, noise or power, or no finite score
    UNREACHABLE_USER = _constants.UNREACHABLE_USER  # a user has no channel at all; for the sum rate, no user has one
    INFEASIBLE = _constants.INFEASIBLE  # `power` cannot meet the targets of `MinPower`; the answer is the nearest miss


def has_precoder(status: Tensor) -> Tensor:
    return (status == Status.OK.value) | (status == Status.INFEASIBLE.value)


def spent_power(precoder: Tensor) -> Tensor:
    return squared(precoder).sum((-2, -1))


def downlink_sinr(received: Tensor, noise_power: Tensor | float = 1.0) -> Tensor:
    """SINR_u = |S_uu|^2 / (sum_{v != u} |S_uv|^2 + noise_u) for S = H W, [..., U, U]."""
    gain = squared(received)
    own = torch.eye(gain.shape[-1], dtype=torch.bool, device=gain.device)
    return gain.diagonal(0, -2, -1) / (gain.masked_fill(own, 0).sum(-1) + noise_power)


@dataclass(eq=False, kw_only=True)
class Solution(Nest):
    """Feasible phases and a precoder for each sample, in the precision and on the device of the channels.

    Attributes:
        indices: k, [..., N], from 0 to K - 1. `None` for continuous phases.
        reflection: x, [..., N]: exp(2 pi j k / K), or the states at k. An active surface applies `gain` times this.
        precoder: W, [..., M, U L], in square roots of watts. Column u L + l is stream l of user u, the strongest first.
        combiner: [..., U, L, R]. A user multiplies what its R antennas receive by it, unconjugated. Its rows have
            unit norm, so with one antenna it is 1.
        sinr: [..., U L], linear, of each stream under exactly this `reflection`, `gain`, `precoder` and `combiner`.
        status: [...], values of `Status`.
        relaxed: [..., N], the last point in the hull.
        gain: [...], the surface's amplitude gain, which is 1 without an amplifier.
        history: [..., T] if asked for: the objective of each rounded iterate under its own best precoder.
        amplifier: The `Amplifier` that was solved for, if any.
    """

    _AXES: ClassVar = {
        "indices": 1,
        "reflection": 1,
        "precoder": 2,
        "sinr": 1,
        "status": 0,
        "relaxed": 1,
        "gain": 0,
        "history": 1,
        "combiner": 3,
    }
    indices: Tensor | None
    reflection: Tensor
    precoder: Tensor
    sinr: Tensor
    status: Tensor
    relaxed: Tensor
    gain: Tensor
    history: Tensor | None = None
    amplifier: Amplifier | None = None
    combiner: Tensor = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        if self.combiner is None and isinstance(self.precoder, Tensor) and isinstance(self.sinr, Tensor):
            self.combiner = self.precoder.new_ones(*self.sinr.shape, 1, 1)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # a release before the combiner may have pickled it

    def to(self, target: torch.device | torch.dtype | str, *, non_blocking: bool = False) -> Self:
        """A copy on another device, or in the precision of `torch.complex64` or `torch.complex128`."""
        moved = super().to(target, non_blocking=non_blocking)
        return map_parts(
            moved, lambda part, _: part.to(moved.precoder.real.dtype) if part.is_floating_point() else part
        )

    @property
    def rate(self) -> Tensor:
        """Each user's, [..., U], in bit/s/Hz: the sum of log2(1 + SINR) over its streams."""
        return self.sinr.log1p().unflatten(-1, self.combiner.shape[-3:-1]).sum(-1) / math.log(2)

    @property
    def power(self) -> Tensor:
        """The watts that the precoder spends, [...]."""
        return spent_power(self.precoder)

    @property
    def min_sinr_db(self) -> Tensor:
        """The worst stream's SINR in dB, [...]."""
        return 10 * self.sinr.amin(-1).log10()

    def sinr_on(self, channels: ChannelForm) -> Tensor:
        """The SINR, [..., U L], of these phases, this precoder and combiner on other channels, such as the true ones.

        Differentiable in the solution and in the channels. It is 0 where a sample has no precoder.
        """
        check_channels(channels)
        users, _, user_antennas = self.combiner.shape[-3:]
        if channels.user_antennas != user_antennas:
            raise ValueError(
                f"channels must have the solution's user_antennas={user_antennas}, got {channels.user_antennas}"
            )
        expected = users, self.reflection.shape[-1], self.precoder.shape[-2]
        found = channels.users, channels.elements, channels.antennas
        if found != expected:
            raise ValueError(f"channels must have the solution's (U, N, M) = {expected}, got {found}")
        solved = has_precoder(self.status)[..., None]
        channels = only(channels, solved[..., 0]).to(torch.complex128)
        if self.amplifier is not None:
            channels = amplified(channels, self.amplifier, self.gain, squared(self.reflection))
        channel = torch.where(solved[..., None], channels.effective(self.reflection), 0)
        noise_power = torch.where(solved, channels.noise_power, 1)
        if user_antennas > 1:
            channel = combined(self.combiner, channel)
            noise_power = (noise_power[..., None] * squared(self.combiner).sum(-1)).flatten(-2)
        return downlink_sinr(channel @ self.precoder.to(channel.dtype), noise_power).to(self.sinr.dtype)
