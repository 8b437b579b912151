"""What `precode` returns."""

from typing import NamedTuple, Self

from torch import Tensor

from .solution import spent_power


class _Parts(NamedTuple):
    precoder: Tensor
    sinr: Tensor
    rate: Tensor
    combiner: Tensor


class Precoding(_Parts):
    """What `precode` returns: a named tuple, in the precision of the channel.

    Each user has L streams and R antennas, usually one of each.

    Attributes:
        precoder: W, [..., M, U L], in square roots of watts.
        sinr: [..., U L], linear.
        rate: [..., U], in bit/s/Hz. It is the sum of log2(1 + sinr) over the user's streams.
        combiner: [..., U, L, R], as in `Solution`. With one antenna it is 1.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> precoder, sinr, rate, combiner = irs.precode(torch.eye(2), power=6.0, noise_power=1.0)
        >>> rate
        tensor([2., 2.])
    """

    __slots__ = ()

    def __new__(cls, precoder: Tensor, sinr: Tensor, rate: Tensor, combiner: Tensor | None = None) -> Self:
        if combiner is None:  # version 0.1 pickled none for users with one antenna
            combiner = precoder.new_ones(*sinr.shape, 1, 1)
        return tuple.__new__(cls, (precoder, sinr, rate, combiner))

    @property
    def power(self) -> Tensor:
        """The watts that the precoder spends, [...]."""
        return spent_power(self.precoder)


CombinedPrecoding = Precoding  # the name in pickles of version 0.1
