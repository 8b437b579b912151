"""The statistics of the channel between two sites."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import torch
from torch import Tensor

from ..._model import as_integer, own_copy
from .arguments import Number, as_number

MOST_PATHS = 10**4
LEAST_DISTANCE = 1e-9  # metres. Elements may coincide if the loss ignores the distance.


@dataclass(frozen=True)
class Link:
    """The path loss and the fading between two sites of a `Scenario`, or between a site and a user.

    With the Rician factor k, two elements at the distance d have::

        channel = sqrt(k / (k + 1)) g(d) exp(-2 pi j d / wavelength) + sqrt(1 / (k + 1)) g(D) scattered
        g(d) = 10^(-(a + b log10(d)) / 20)

    So the line of sight holds in the near field too. The scattered part has unit variance, and D is the root mean
    square of d over the two arrays. Any of the numbers may be a tensor with a gradient.

    Args:
        loss_db: (a, b), for d in metres. A path loss exponent of 2.2, with 30 dB at one metre, is (30, 22).
        rician_factor: k, linear. 0 is Rayleigh fading, and `math.inf` a pure line of sight.
        correlated: Gives the scattered part the correlation `sinc(2 distance / wavelength)` within each array, as
            scattering from all directions does. Otherwise its entries are independent.
        delay_spread: The RMS delay spread of the whole link, in seconds. The scattered waves come after the line of
            sight, with exponential delays. It shows only across `frequencies`.
        paths: Makes the scattered part a sum of so few plane waves, with Gaussian gains and directions that are
            uniform on the sphere. Over many draws, it is then `correlated`.

    Example:
        >>> import irs_torch as irs
        >>> irs.Link(loss_db=(30, 22), rician_factor=10).loss_db
        (30.0, 22.0)
    """

    loss_db: Sequence[Number]
    rician_factor: Number = 0
    correlated: bool = False
    _: KW_ONLY
    delay_spread: Number = 0
    paths: int | None = None

    def __post_init__(self) -> None:
        loss_db = own_copy(self.loss_db, "loss_db")
        if loss_db.shape != (2,) or not loss_db.isfinite().all():
            raise ValueError(f"loss_db must be (a, b), for a loss of a + b log10(metres) dB, got {self.loss_db}")
        object.__setattr__(self, "loss_db", tuple(as_number(part, "loss_db") for part in self.loss_db))
        for name in ("rician_factor", "delay_spread"):
            object.__setattr__(self, name, as_number(getattr(self, name), name))
        if not self.rician_factor >= 0:
            raise ValueError(f"rician_factor must be a linear ratio of at least 0, got {self.rician_factor:g}")
        if self.correlated not in (True, False):
            raise TypeError(f"correlated must be True or False, got {self.correlated!r}")
        if not 0 <= self.delay_spread < 1:
            raise ValueError(f"delay_spread must be in seconds, such as 20e-9, got {self.delay_spread:g}")
        if self.delay_spread and self.rician_factor == math.inf:
            raise ValueError("a pure line of sight has no delay_spread. Leave that out, or give a finite rician_factor")
        if self.paths is not None:
            as_integer(self.paths, "paths", 1, MOST_PATHS)

    def replace(self, **changes: Any) -> Self:
        """A new one, made from these arguments and otherwise from the same as this one."""
        return dataclasses.replace(self, **changes)

    @property
    def _scattered_share(self) -> Number:
        return 1 / (1 + self.rician_factor)

    @property
    def _mean_delay(self) -> Number:
        """Of the scattered waves. With their share s of the power, the link's spread is this times sqrt(s (2 - s))."""
        return self.delay_spread / (self._scattered_share * (2 - self._scattered_share)) ** 0.5

    def _amplitude(self, distance: Tensor, share: Number = 1) -> Tensor:
        """Of a wave that has this share of the power, for a distance in metres. It is in single precision."""
        intercept, slope = self.loss_db
        logarithm = distance.to(torch.float32, copy=True).clamp_(min=LEAST_DISTANCE).log2_()  # quicker than a power
        return logarithm.mul_(-slope / 20).exp2_() * (share**0.5 * 10 ** (-intercept / 20))
