"""The least power that meets SINR targets."""

from typing import ClassVar

import torch
from torch import Tensor

from ..arguments import Array, as_real, check_last_axis, surely
from ..operators import Batched
from .max_min_sinr import Balancing
from .objective import Objective

LEAST_TARGET = 1e-15  # stands for a target of 0, since the users are balanced in the logs of SINR / target
HIGHEST_POWER = 1e50  # over the noise. The search keeps channels in single precision, where much more would overflow.


class Targeting(Balancing):
    """The targets are the weights of max-min SINR, at the one power at which the balanced ratio is 1."""

    label = "power saving", "dB below a milliwatt"
    saves_power = True

    def parameters(self, per_user: Tensor) -> dict[str, Batched]:
        return {"weights": Batched(self.weights_like(per_user), 1)}

    def searched_power(self, power: Tensor, noise_power: Tensor | None = None) -> Tensor:
        noise = 1.0 if noise_power is None else noise_power.amax(-1)
        return power.clamp(max=HIGHEST_POWER * noise).where(power.isfinite(), power)  # the status must name NaN

    def outcome(self, sinr: Tensor, watts: Tensor) -> Tensor:
        return watts

    def merit(self, sinr: Tensor, watts: Tensor, shared_axis: int | None = None) -> Tensor:
        """Minus the dBm that are spent, and minus the dB by which the targets are missed."""
        return -self.objective.loss(sinr) - 10 * watts.log10() - 30


class MinPower(Objective):
    """An objective: the least transmit power that gives each user its target SINR (Wu and Zhang, 2019).

    It minimises `||W||^2` subject to `SINR_u >= targets_u`, with the `power` of `solve` as the ceiling. Where that is
    not enough, the status is `Status.INFEASIBLE`. The answer is then the nearest miss: it spends the ceiling, and every
    user falls short by the same, smallest factor.

    Args:
        targets: Linear SINRs, not dB: a scalar or [..., U]. A user whose target is 0 gets next to no power.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=1000.0, objective=irs.MinPower([1, 2, 4]))
        >>> best.sinr[0].round(decimals=2)
        tensor([1., 2., 4.])
        >>> best.power.shape  # the watts spent
        torch.Size([5])
    """

    name = "min_power"
    _AXES: ClassVar[dict[str, int]] = {"targets": 1}
    _control = Targeting

    def __init__(self, targets: Array) -> None:
        super().__init__()
        self.targets = torch.atleast_1d(as_real(targets, "targets"))
        if surely((wrong := ~(self.targets.isfinite() & (self.targets >= 0))).any()):
            raise ValueError(
                f"targets must be finite and not negative, got {self.targets[wrong][0].item():g}. "
                "They are linear SINRs: 10 ** (dB / 10)"
            )

    def value(self, sinr: Tensor) -> Tensor:
        """min_u SINR_u / targets_u, which is 1 where they are just met. The power is `Solution.power`."""
        return (sinr / self._weights_like(sinr)).amin(-1)

    def loss(self, sinr: Tensor) -> Tensor:
        """By how many dB the targets are missed."""
        return -10 * self.value(sinr).log10()

    def _check_users(self, users: int) -> None:
        if self.targets.shape[-1] != 1:
            check_last_axis(self.targets, "targets", "U", users)

    def _weights_like(self, per_user: Tensor) -> Tensor:
        self._check_users(per_user.shape[-1])
        return self.targets.to(per_user).clamp(min=LEAST_TARGET).expand(*self.targets.shape[:-1], per_user.shape[-1])
