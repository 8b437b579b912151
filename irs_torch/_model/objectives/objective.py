"""What is maximised. An objective only says how to share the uplink power and how much each user counts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import torch
from torch import Tensor

from ..._constants import NOT_FINITE, OK, SWITCHED_OFF, UNREACHABLE_USER
from ..arguments import Array, as_integer, as_real, check_last_axis, surely
from ..dual_uplink import DualUplink, normalise
from ..nest import batch_shapes, map_parts, parts_of
from ..operators import Batched, batched_parts


class Objective(ABC):
    """A score of the users' SINRs. Weights are positive, [U] or [..., U]."""

    name: ClassVar[str]
    # Its parameters, and how many axes of each follow the batch: 0, or 1 for the users. Each is a real tensor, an
    # attribute and a keyword of the constructor. Chunks, the kernels, the layer and files all go by this list.
    _AXES: ClassVar[dict[str, int]] = {"weights": 1}
    _control: ClassVar[type["PowerControl"]]

    def __init__(self, weights: Array | None = None) -> None:
        self.weights = None if weights is None else as_real(weights, "weights")
        if self.weights is None:
            return
        if self.weights.ndim == 0:
            raise ValueError("weights must have shape [..., U], got a scalar")
        if surely(~(self.weights.isfinite() & (self.weights > 0)).all()):
            raise ValueError("weights must be positive and finite; to ignore a user, leave that user out")

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in plain_parameters(self).items())})"
        )

    @abstractmethod
    def value(self, sinr: Tensor) -> Tensor:
        """The objective, [...], of linear SINRs, [..., U]."""

    @abstractmethod
    def loss(self, sinr: Tensor) -> Tensor:
        """What training minimises, [...]."""

    def _check_users(self, users: int) -> None:
        for name, part in parts_of(self).items():
            if self._AXES[name]:
                check_last_axis(part, name, "U", users)

    def _weights_like(self, per_user: Tensor) -> Tensor:
        if self.weights is None:
            return per_user.new_ones(per_user.shape[-1])
        check_last_axis(self.weights, "weights", "U", per_user.shape[-1])
        return self.weights.to(per_user)


class PowerControl(ABC):
    """How an objective shares the uplink powers q: all that `BaseStation` asks of it."""

    label: ClassVar[tuple[str, str]]  # of minus the loss in a report, and its unit
    reserve: ClassVar[float] = 0.0  # of an equal share of power, which the joint step keeps for each user at first
    selects: ClassVar[bool] = False  # whether it may leave users out, so that q has several local optima
    needs_every_user: ClassVar[bool] = True  # whether one user without a channel makes the objective zero
    adds_streams: ClassVar[bool] = False  # whether it counts a user's streams as users, so that there may be several
    saves_power: ClassVar[bool] = False  # whether it spends only what meets its targets
    shipped_weights: ClassVar[str] = ""  # the start of the names of the files that suit it

    def __init__(self, objective: Objective, rough: bool = False, of_streams: bool = False) -> None:
        """If `rough`, `allocate` may stop once its q is good enough to compare channels by.

        With `of_streams`, its users are the streams of users with several antennas, which hardly interfere.
        """
        self.objective = objective
        self.rough = rough
        self.of_streams = of_streams

    def weights_like(self, per_user: Tensor) -> Tensor:
        return self.objective._weights_like(per_user)

    def parameters(self, per_user: Tensor) -> dict[str, Batched]:
        """All that it depends on, with a weight for each user."""
        return batched_parts(self.objective) | {"weights": Batched(self.weights_like(per_user), 1)}

    def status(self, snr: Tensor) -> Tensor:
        """Of channels whose users have these mean SNRs, [..., U]."""
        unreachable = (snr == 0).any(-1) if self.needs_every_user else (snr == 0).all(-1)
        status = torch.where(unreachable, UNREACHABLE_USER, OK)
        return status.where(snr.isfinite().all(-1), NOT_FINITE)

    def searched_power(self, power: Tensor, noise_power: Tensor | None = None) -> Tensor:
        """The part of the budget that a search need consider. The noise is [..., U], and by default 1."""
        return power

    def outcome(self, sinr: Tensor, watts: Tensor) -> Tensor:
        """What is optimised, [...], for an answer with these SINRs that spends so many watts."""
        return self.objective.value(sinr)

    def merit(self, sinr: Tensor, watts: Tensor, shared_axis: int | None = None) -> Tensor:
        """The same in the unit of the `label`, where more is better. Along a shared axis, it is the mean rate."""
        if shared_axis is None:
            return -self.objective.loss(sinr)
        return self.rate(sinr).mean(shared_axis, keepdim=True)

    @abstractmethod
    def reallocate(self, uplink: DualUplink) -> Tensor:
        """One cheap update of the uplink powers q. Unless there is a `reserve`, they need not sum to 1."""

    @abstractmethod
    def leap(self, uplink: DualUplink) -> Tensor:
        """The boldest update, which may overshoot."""

    @abstractmethod
    def imbalance(self, uplink: DualUplink) -> Tensor:
        """How far q is from its best, as a tolerance, [...]."""

    @abstractmethod
    def sensitivity(self, uplink: DualUplink) -> Tensor:
        """How fast the objective falls as each E_uu grows, up to a common factor."""

    @abstractmethod
    def allocate(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        """The best q for this H H^H, with no gradient. A `guess` may save time, but must not change the answer."""

    @abstractmethod
    def first_guess(self, gram: Tensor, guess: Tensor | None) -> Tensor:
        """A q near the best one. Where there are several local optima, it is not the `guess`."""

    @abstractmethod
    def refine(self, gram: Tensor, power: Tensor, tolerance: Tensor | float) -> Tensor:
        """The optimum near this q, within a relative `tolerance`, which may be one for each sample."""

    @abstractmethod
    def residual(self, uplink: DualUplink) -> Tensor:
        """The condition that the best q meets, [..., U]."""

    @abstractmethod
    def newton_step(self, uplink: DualUplink, residual: Tensor) -> Tensor:
        """The change in log q that removes `residual`, to first order."""

    @abstractmethod
    def rate(self, sinr: Tensor) -> Tensor:
        """In bit/s/Hz, [...]. Entries that share a setting maximise the sum of theirs."""

    @abstractmethod
    def rate_slope(self, uplink: DualUplink) -> Tensor:
        """How fast the rate grows with log SINR at the best q, [...]. It weighs entries that share a setting."""

    @abstractmethod
    def tradeoff(self, uplink: DualUplink) -> tuple[Tensor, Tensor]:
        """a and b, each [..., U], such that at the best q, a_u dE_uu + b_u d(log mu_u) is the same for all users."""

    @abstractmethod
    def condition(self, uplink: DualUplink) -> Tensor:
        """The quantity, [..., U], whose change is a_u dE_uu there, and which also holds the weights."""

    def saturation(self, uplink: DualUplink) -> Tensor:
        """From 0 where the rate grows as the SINR, to 1 where it grows as its log, [...]."""
        return (self.multipliers(uplink) * uplink.mse * uplink.captured.square()).sum(-1)

    def with_reserve(self, power: Tensor, shrink: Tensor | float) -> Tensor:
        if not self.reserve:
            return power
        return normalise(power.clamp(min=shrink * self.reserve / power.shape[-1]))

    def is_free(self, uplink: DualUplink) -> Tensor:
        """Which users' q, at its best, follows a change of the channel, [..., U]."""
        return torch.ones_like(uplink.sinr, dtype=torch.bool)

    def is_served(self, power: Tensor) -> Tensor:
        return power > (SWITCHED_OFF if self.selects else 0)

    def single_user_rate(self, like: Tensor) -> tuple[Tensor, Tensor] | None:
        """a and b, each [..., 1], if the rate of one user is a log(1 + SNR / b). Many tones then go much faster."""
        return None

    def multipliers(self, uplink: DualUplink) -> Tensor:
        """mu, scaled so that -sum_u mu_u dE_uu is the gain in log SINR that a change is worth."""
        return uplink.per_log_sinr(self.sensitivity(uplink))

    def following(self, held: DualUplink, moved: DualUplink) -> Tensor:
        """The best q, as it follows the channel: at a root, a Newton step has the root's own derivative.

        Both uplinks are at that q, and only the `moved` one has a gradient.
        """
        residual = self.residual(moved)
        return held.power * self.newton_step(held, residual - residual.detach()).exp()


def parameter_shapes(objective: Objective, users: int) -> dict[str, torch.Size]:
    """The batch shape of each parameter, after checking its axis of users."""
    objective._check_users(users)
    return batch_shapes(objective)


def as_streams(streams: int | None, user_antennas: int, antennas: int, objective: Objective) -> int:
    """L. By default it is as many as the objective and the antennas at both ends allow."""
    several = objective._control.adds_streams
    if streams is None:
        return min(user_antennas, antennas) if several else 1
    if (streams := as_integer(streams, "streams", 1)) > user_antennas:
        raise ValueError(f"streams={streams} is more than a user's antennas: user_antennas={user_antennas}")
    if streams > 1 and not several:
        raise ValueError(
            f"{type(objective).__name__} gives each user one stream; streams={streams} needs WeightedSumRate"
        )
    return streams


def for_streams(objective: Objective, streams: int) -> Objective:
    """The objective whose users are the streams, each with the parameters of its own user."""
    if streams == 1:
        return objective
    return map_parts(objective, lambda part, axes: part.repeat_interleave(streams, -1) if axes else part)


def plain_parameters(objective: Objective) -> dict[str, Any]:
    """As numbers, lists or `None`, from which the constructor makes the same objective."""
    return dict.fromkeys(objective._AXES) | {name: part.tolist() for name, part in parts_of(objective).items()}


def power_control(objective: Objective, rough: bool = False, of_streams: bool = False) -> PowerControl:
    return objective._control(objective, rough, of_streams)


@torch.no_grad()
def fixed_point(
    update: Callable[[DualUplink], Tensor], gram: Tensor, power: Tensor, limit: int, tolerance: Tensor | float = 1e-9
) -> Tensor:
    """Iterate on q. Each sample stops by itself, so its answer does not depend on the rest of the batch."""
    tolerance = torch.as_tensor(tolerance, dtype=power.dtype, device=power.device)[..., None]
    moving = tolerance.isfinite()
    for _ in range(limit):
        before = power
        power = torch.where(moving, update(DualUplink(gram, power)), power)
        moving = ((power - before).abs() > tolerance * before).any(-1, keepdim=True)
        if not moving.any():
            break
    return power
