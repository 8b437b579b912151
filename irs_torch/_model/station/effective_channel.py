"""What a part of the base station is asked to serve, and changes before it asks the next."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from ..._constants import SHARPNESS
from ..channel_errors import ErrorCovariance
from ..channels import squared
from ..dual_uplink import gram_matrix
from ..nest import map_parts
from ..solution import combined

LARGEST_ROUNDING = 3e-3  # past which a loop would not even come near its end


@dataclass(eq=False)
class EffectiveChannel:
    matrix: Tensor  # H for unit noise, [..., rows, M]
    error: ErrorCovariance | None = None  # of each row, in the same units
    watts: Tensor | None = None  # to spend, [...]. Without them there is one, which saves the joint step some work.
    anchor: Tensor | None = None  # of one smooth limit in place of several, as in `pricing.py`, [..., K]
    sharpness: float = SHARPNESS  # of that limit
    _gram: Tensor | None = None

    @property
    def gram(self) -> Tensor:
        """H H^H, [..., rows, rows]."""
        if self._gram is None:
            self._gram = gram_matrix(self.matrix)
        return self._gram

    @property
    def gram_at_watts(self) -> Tensor:
        """The same for the H in which the watts count as 1."""
        return self.gram if self.watts is None else self.gram * self.watts[..., None, None]

    @property
    def rounding(self) -> Tensor:
        """The relative error of what is computed from it, [...], which grows with the SNR."""
        snr = self.times_watts(squared(self.matrix).sum(-1)).amax(-1)
        return (1e-15 * snr).nan_to_num(1).clamp(max=LARGEST_ROUNDING)

    def times_watts(self, shares: Tensor) -> Tensor:
        """For parts of the budget, [..., any]."""
        return shares if self.watts is None else shares * self.watts[..., None]

    def with_watts(self, watts: Tensor) -> "EffectiveChannel":
        return replace(self, watts=watts)

    def at_fraction(self, fraction: Tensor | None) -> "EffectiveChannel":
        """With this part of the watts, [...]."""
        assert fraction is not None
        return self.with_watts(fraction if self.watts is None else self.watts * fraction)

    def combined(self, combiner: Tensor | None) -> "EffectiveChannel":
        """C H, with a row for each stream, for the combiners, [..., U, L, R]."""
        assert combiner is not None
        error = None if self.error is None else self.error.combined(combiner)
        return replace(self, matrix=combined(combiner, self.matrix.to(torch.complex128)), error=error, _gram=None)

    def detached(self) -> "EffectiveChannel":
        error = None if self.error is None else map_parts(self.error, lambda part, _: part.detach())
        return EffectiveChannel(self.matrix.detach(), error, None if self.watts is None else self.watts.detach())
