"""What `precode` returns."""

from typing import NamedTuple

import torch
from torch import Tensor

from .solution import spent_power


class Precoding(NamedTuple):
    """What `precode` returns, in the precision of the channel. It also has a `power` and a `combiner`, as `Solution`.

    Attributes:
        precoder: W, [..., M, U], in square roots of watts.
        sinr: [..., U], linear.
        rate: log2(1 + sinr), [..., U], in bit/s/Hz.
    """

    precoder: Tensor
    sinr: Tensor
    rate: Tensor

    @property
    def power(self) -> Tensor:
        return spent_power(self.precoder)

    @property
    def combiner(self) -> Tensor:
        return torch.ones_like(self.sinr, dtype=self.precoder.dtype)[..., None, None]


class CombinedPrecoding(NamedTuple):
    """The same for users with several antennas, with the combiner as a fourth part. The shapes are `Solution`'s."""

    precoder: Tensor
    sinr: Tensor
    rate: Tensor
    combiner: Tensor

    @property
    def power(self) -> Tensor:
        return spent_power(self.precoder)
