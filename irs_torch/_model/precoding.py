"""What `precode` returns."""

from typing import NamedTuple

import torch
from torch import Tensor

from .solution import spent_power


class Precoding(NamedTuple):
    """What `precode` returns: a named tuple, in the precision of the channel.

    For users with several antennas the tuple has the `combiner` as a fourth part, and the shapes of `Solution`.

    Attributes:
        precoder: W, [..., M, U], in square roots of watts.
        sinr: [..., U], linear.
        rate: log2(1 + sinr), [..., U], in bit/s/Hz.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> precoder, sinr, rate = irs.precode(torch.eye(2), power=6.0, noise_power=1.0)
        >>> rate
        tensor([2., 2.])
    """

    precoder: Tensor
    sinr: Tensor
    rate: Tensor

    @property
    def power(self) -> Tensor:
        """The watts that the precoder spends, [...]."""
        return spent_power(self.precoder)

    @property
    def combiner(self) -> Tensor:
        """Ones, [..., U, 1, 1], since each user has one antenna."""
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
