"""The statistics of the channel between two sites."""

import math
import numbers
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..._model import as_integer, as_real

MOST_PATHS = 10**4


@dataclass(frozen=True)
class Link:
    """The path loss and the fading between two sites of a `Scenario`, or between a site and a user.

    With the Rician factor k, and the distance d between the two positions::

        channel = 10^(-(a + b log10(d)) / 20) (sqrt(k / (k + 1)) sight + sqrt(1 / (k + 1)) scattered)

    The line of sight has the phase `exp(-2 pi j distance / wavelength)` of each pair of elements, so it holds in the
    near field too. The scattered part has unit variance. The elements radiate alike in all directions.

    Args:
        loss_db: (a, b), for d in metres. A path loss exponent of 2.2, with 30 dB at one metre, is (30, 22).
        rician_factor: k, linear. 0 is Rayleigh fading, and `math.inf` a pure line of sight.
        correlated: Gives the scattered part the correlation `sinc(2 distance / wavelength)` within each array, as
            scattering from all directions does. Otherwise its entries are independent.
        delay_spread: In seconds. The scattered waves come after the line of sight, with exponential delays of this
            mean. It shows only across `frequencies`.
        paths: Makes the scattered part a sum of so few plane waves, with Gaussian gains and directions that are
            uniform on the sphere. Over many draws, it is then `correlated`.

    Example:
        >>> import irs_torch as irs
        >>> irs.Link(loss_db=(30, 22), rician_factor=10).loss_db
        (30.0, 22.0)
    """

    loss_db: Sequence[float]
    rician_factor: float = 0
    correlated: bool = False
    _: KW_ONLY
    delay_spread: float = 0
    paths: int | None = None

    def __post_init__(self) -> None:
        loss_db = as_real(self.loss_db, "loss_db")
        if loss_db.shape != (2,) or not loss_db.isfinite().all():
            raise ValueError(f"loss_db must be (a, b), for a loss of a + b log10(metres) dB, got {self.loss_db}")
        object.__setattr__(self, "loss_db", tuple(loss_db.tolist()))
        if not as_number(self.rician_factor, "rician_factor") >= 0:
            raise ValueError(f"rician_factor must be a linear ratio of at least 0, got {self.rician_factor}")
        if self.correlated not in (True, False):
            raise TypeError(f"correlated must be True or False, got {self.correlated!r}")
        if not 0 <= as_number(self.delay_spread, "delay_spread") < 1:
            raise ValueError(f"delay_spread must be in seconds, such as 20e-9, got {self.delay_spread}")
        if self.paths is not None:
            as_integer(self.paths, "paths", 1, MOST_PATHS)


def as_number(value: Any, name: str) -> float:
    if getattr(value, "ndim", None) == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, got {value!r:.60}")
    return float(value)


def as_finite(value: Any, name: str) -> float:
    if not math.isfinite(number := as_number(value, name)):
        raise ValueError(f"{name} must be finite, got {value}")
    return number
