"""The active surface."""

import math
from typing import Any, ClassVar

from torch import Tensor

from .arguments import Array, as_real, as_watts
from .channels import ChannelForm, Channels, squared
from .immutable import Immutable, own_copy
from .nest import with_parts


class Amplifier(Immutable):
    """An active surface, whose elements amplify by a common gain rho (Zhi et al., 2022).

    The solver chooses rho, and reports it as `Solution.gain`. With `Theta = rho diag(x)`::

        user u's noise grows by    noise_power ||irs_user[u] Theta||^2
        the surface radiates       ||Theta bs_irs W||^2 + noise_power ||Theta||^2  <=  power

    Args:
        power: The surface's own budget in watts, a scalar or [...].
        noise_power: The noise at each element's input in watts, a scalar. It may be 0.
        max_gain: The largest rho, as a ratio of amplitudes: 10 is 20 dB.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> amplifier = irs.Amplifier(power=0.1, noise_power=1e-12, max_gain=10.0)
        >>> irs.solve(channels, levels=4, power=1.0, amplifier=amplifier).gain
        tensor([10., 10., 10., 10., 10.])
    """

    _AXES: ClassVar[dict[str, int]] = {"power": 0}

    def __init__(self, power: Array, noise_power: float, max_gain: float = math.inf) -> None:
        watts = as_watts(own_copy(power, "the amplifier's power"), "the amplifier's power")
        self.power: Any = watts if watts.ndim or isinstance(power, Tensor) else float(power)  # type: ignore[arg-type]
        self.noise_power = _as_scalar(noise_power, "noise_power")
        self.max_gain = _as_scalar(max_gain, "max_gain")
        if self.noise_power != 0:
            as_watts(self.noise_power, "the amplifier's noise_power")
        if not self.max_gain > 0:
            raise ValueError(f"max_gain must be a positive ratio of amplitudes, not dB, got {self.max_gain}")

    def __repr__(self) -> str:
        return f"Amplifier(power={self.power}, noise_power={self.noise_power}, max_gain={self.max_gain})"

    def __eq__(self, other: object) -> bool:
        """Solutions can be joined if their amplifiers are equal."""
        if not isinstance(other, Amplifier) or (self.noise_power, self.max_gain) != (other.noise_power, other.max_gain):
            return False
        return self is other or as_real(self.power, "power").tolist() == as_real(other.power, "power").tolist()

    def __hash__(self) -> int:
        return hash((self.noise_power, self.max_gain))


def _as_scalar(value: Any, name: str) -> float:
    if type(value) in (int, float):
        return float(value)
    scalar = as_real(value, f"the amplifier's {name}")
    if scalar.ndim:
        raise ValueError(f"the amplifier's {name} must be a scalar, got shape {list(scalar.shape)}")
    if scalar.requires_grad:
        raise ValueError(f"no gradient reaches the amplifier's {name}, so give it as a number")
    return scalar.item()


def amplified(channels: ChannelForm, amplifier: Amplifier, gain: Tensor, passed: Tensor) -> Channels:
    """The passive channels that behave as `channels` do at `gain`, [...], where `passed` is |x|^2, [..., N]."""
    channels = check_factored(channels)
    louder = channels._with_paths_scaled(gain[..., None, None].to(channels.direct.real.dtype))
    return with_parts(louder, noise_power=amplified_noise(channels, amplifier, gain, passed))


def amplified_noise(channels: Channels, amplifier: Amplifier, gain: Tensor, passed: Tensor) -> Tensor:
    return channels.noise_power + gain.double()[..., None].square() * carried_noise(channels, amplifier, passed)


def carried_noise(channels: Channels, amplifier: Amplifier, passed: Tensor) -> Tensor:
    """The surface's noise at each user for a gain of 1, [..., U]."""
    return amplifier.noise_power * (squared(channels.irs_user) * passed[..., None, :]).sum(-1)


def check_factored(channels: ChannelForm) -> Channels:
    if not isinstance(channels, Channels):
        raise ValueError("an amplifier needs Channels: CascadedChannels do not say what reaches the surface")
    return channels
