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
from .nest import Nest, map_parts


class Status(enum.IntEnum):
    """How each sample ended: the integers in a `status`, [...].

    A sample of `solve` that is neither OK nor INFEASIBLE has a zero precoder, and so an SINR of zero.

    Attributes:
        OK: The value 0. It was solved.
        NOT_FINITE: The value 1. Its channels, noise or power hold NaN or infinity, or no score was finite.
        UNREACHABLE_USER: The value 2. A user has no channel at all. For the sum rate, no user has one.
        INFEASIBLE: The value 3. The returned `sinr` misses a target of `MinPower`: no setting was found that meets
            them within `power`. Or a margin of `maximize` is negative. The answer is the nearest miss.
        UNSETTLED: The value 4, only from `maximize`. The answer is feasible, but its variables were still gaining much
            when the calls ran out. The score may have no maximum, or need more effort.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> irs.solve(channels, levels=4, power=1.0).status == irs.Status.OK
        tensor([True, True, True, True, True])
    """

    OK = _constants.OK
    NOT_FINITE = _constants.NOT_FINITE
    UNREACHABLE_USER = _constants.UNREACHABLE_USER
    INFEASIBLE = _constants.INFEASIBLE
    UNSETTLED = _constants.UNSETTLED


def has_precoder(status: Tensor) -> Tensor:
    return (status == Status.OK.value) | (status == Status.INFEASIBLE.value)


def spent_power(precoder: Tensor) -> Tensor:
    return squared(precoder).sum((-2, -1))


def combined(combiner: Tensor, rows: Tensor) -> Tensor:
    """C rows, [..., U L, any], for the combiners, [..., U, L, R], and a row for each antenna, [..., U R, any]."""
    return (combiner.to(rows.dtype) @ rows.unflatten(-2, (-1, combiner.shape[-1]))).flatten(-3, -2)


def downlink_sinr(received: Tensor, noise_power: Tensor | float = 1.0) -> Tensor:
    """SINR_u = |S_uu|^2 / (sum_{v != u} |S_uv|^2 + noise_u) for S = H W, [..., U, U]."""
    gain = squared(received)
    return gain.diagonal(0, -2, -1) / (crosstalk(gain).sum(-1) + noise_power)


def uplink_sinr(received: Tensor, receivers: Tensor, noise_power: Tensor | float = 1.0) -> Tensor:
    """SINR_u = p_u |S_uu|^2 / (sum_{v != u} p_v |S_vu|^2 + noise p_u) for S = H W, with p_u = ||w_u||^2."""
    sent = squared(receivers).sum(-2)
    gain = sent[..., None] * squared(received)
    return gain.diagonal(0, -2, -1) / (crosstalk(gain).sum(-2) + noise_power * sent.where(sent > 0, 1))


def crosstalk(gain: Tensor) -> Tensor:
    """|S_uv|^2 without its diagonal, [..., U, U]."""
    return gain.masked_fill(torch.eye(gain.shape[-1], dtype=torch.bool, device=gain.device), 0)


@dataclass(eq=False, kw_only=True)
class Solution(Nest):
    """What `solve` and the layers return: feasible phases and a precoder for each sample.

    It has the precision and the device of the channels. Each user has L streams and R antennas, usually one of each.

    Attributes:
        indices: k, [..., N], from 0 to K - 1. `None` for continuous phases.
        reflection: x, [..., N]: exp(2 pi j k / K), or the states at k. An active surface applies `gain` times this.
        precoder: W, [..., M, U L], in square roots of watts. Column u L + l is stream l of user u, the strongest first.
        combiner: [..., U, L, R]. A user multiplies what its R antennas receive by it, unconjugated. Its rows have
            unit norm, so with one antenna it is 1.
        sinr: [..., U L], linear, of each stream under exactly this `reflection`, `gain`, `precoder` and `combiner`.
        status: [...], values of `Status`.
        relaxed: [..., N], the last point in the hull, before rounding.
        gain: [...], the surface's amplitude gain, which is 1 without an amplifier.
        history: [..., T] if asked for: the objective of each rounded iterate under its own best precoder, which for
            `MinPower` is the watts. It has an entry for each joint step, and for "auto" one more for the search. For
            "paper", "gda" and "riemannian" it has one for each round, and for "gda" one more for its start. Each entry
            of a shared axis has its own.
        amplifier: The `Amplifier` that was solved for, if any.
        uplink: Whether it was solved for an `Uplink`. Then `precoder` holds the receivers, and `sinr` is the uplink's.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=1.0)
        >>> best.indices.shape, best.precoder.shape
        (torch.Size([5, 32]), torch.Size([5, 8, 3]))
        >>> torch.allclose(best.sinr_on(channels), best.sinr)
        True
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
    uplink: bool = False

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
        """Each user's rate in bit/s/Hz, [..., U]. It is the sum of log2(1 + SINR) over the user's streams."""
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

        Differentiable in the solution and in the channels. It is 0 where a sample has no precoder, and on the channels'
        device.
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
        received, noise_power = reception_on(self, channels)
        if self.uplink:
            return uplink_sinr(received, self.precoder.to(received), noise_power).to(self.sinr.dtype)
        return downlink_sinr(received, noise_power).to(self.sinr.dtype)


def reception_on(solution: Solution, channels: ChannelForm) -> tuple[Tensor, Tensor]:
    """S = C H W, [..., U L, U L], and each stream's noise in watts, in double precision on the channels' device."""
    solution = map_parts(solution, lambda part, _: part.to(channels.device))
    solved = has_precoder(solution.status)[..., None]
    channels = only(channels, solved[..., 0]).to(torch.complex128)
    if solution.amplifier is not None:
        channels = amplified(channels, solution.amplifier, solution.gain, squared(solution.reflection))
    channel = torch.where(solved[..., None], channels.effective(solution.reflection), 0)
    noise_power = torch.where(solved, channels.noise_power, 1)
    noise_power = (noise_power[..., None] * squared(solution.combiner).sum(-1)).flatten(-2)
    return combined(solution.combiner, channel) @ solution.precoder.to(channel.dtype), noise_power
