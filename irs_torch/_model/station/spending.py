"""How much of the budget is spent: all of it, or the least that meets the targets. Each only scales H H^H."""

from collections.abc import Callable

import torch
from torch import Tensor

from ..._constants import FIRST_FRACTION, LARGEST_OVERSHOOT, MOST_SPURIOUS, TINY
from ..channels import squared
from ..dual_uplink import DualUplink, normalise
from ..objectives import PowerControl
from ..solution import crosstalk, downlink_sinr, spent_power
from .allocation import Allocation
from .targets import raised_to_targets

MOST_NEWTON_STEPS = 60
HIGHEST_POWER = 1e50  # over the noise. The search keeps channels in single precision, where much more would overflow.
MOST_INTERFERENCE = 1e7  # over the noise. More power changes the SINRs by less than it adds errors of rounding.


class FullPower:
    """Gram matrices are the streams', for the whole budget and unit noise, [..., U L, U L]."""

    def __init__(self, control: PowerControl) -> None:
        self.control = control

    def first_fraction(self, like: Tensor) -> Tensor | None:
        return None

    def searched(self, power: Tensor, noise_power: Tensor | None = None) -> Tensor:
        """The part of the budget that a search need consider. The noise is [..., U], and by default 1."""
        return power

    def reallocated(self, uplink: DualUplink, allocation: Allocation) -> Allocation:
        """One cheap update."""
        return allocation._replace(power=self.control.reallocate(uplink))

    def refined(self, gram: Tensor, allocation: Allocation, tolerance: Tensor | float) -> tuple[Allocation, Tensor]:
        """Converged from where it is, and the log of the objective there. Both are good to about tolerance^2."""
        power = self.control.refine(gram, allocation.power, tolerance, of_streams=allocation.combiner is not None)
        value = self.control.objective.value(DualUplink(gram, power).sinr)
        return allocation._replace(power=power), value.log()

    def settled(self, gram: Tensor, guess: Tensor | None) -> Allocation:
        """The best for streams that are given, from a `guess` of q."""
        return Allocation(self.control.allocate(gram, guess))

    def judged(self, streams: Tensor, precoder: Tensor, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For a precoder as it was rounded: the one to return, its SINRs, and whether they meet any targets."""
        sinr = downlink_sinr(streams @ precoder.to(streams.dtype))
        return precoder, sinr, torch.ones_like(sinr[..., 0], dtype=torch.bool)

    def fraction_of(self, streams: Tensor, precoder: Tensor, power: Tensor, met: Tensor) -> Tensor | None:
        """At which the derivative of an answer is taken."""
        return None

    def following(self, streams: Tensor, power: Tensor, allocation: Allocation, met: Tensor) -> tuple[Tensor, Tensor]:
        """The watts at which q counts, and those that are spent, with their derivatives."""
        return power, power

    def without_channel(self, energy: Tensor, power: Tensor) -> Tensor:
        """The watts for each user, [..., U], where one has no channel."""
        return torch.zeros_like(energy)

    def merit(self, sinr: Tensor, watts: Tensor) -> Tensor:
        """Of an answer, in the unit of the control's `label`. More is better."""
        return -self.control.objective.loss(sinr)


class LeastPower(FullPower):
    """The targets are the weights of max-min SINR, at the one power at which the balanced ratio is 1.

    Linearly dependent users soon gain nothing from more power. The fraction then stops short of where the uplink's
    loading would rule, and `judged` spends the rest.
    """

    def first_fraction(self, like: Tensor) -> Tensor:
        return torch.full_like(like, FIRST_FRACTION)

    def searched(self, power: Tensor, noise_power: Tensor | None = None) -> Tensor:
        noise = 1.0 if noise_power is None else noise_power.amax(-1)
        return power.clamp(max=HIGHEST_POWER * noise).where(power.isfinite(), power)  # the status must name NaN

    def reallocated(self, uplink: DualUplink, allocation: Allocation) -> Allocation:
        assert allocation.fraction is not None
        needed = uplink.power * self.control.weights_like(uplink.sinr) / uplink.sinr
        return allocation._replace(power=normalise(needed), fraction=_capped(allocation.fraction * needed.sum(-1)))

    def refined(self, gram: Tensor, allocation: Allocation, tolerance: Tensor | float) -> tuple[Allocation, Tensor]:
        def balanced(power: Tensor, fraction: Tensor, moving: Tensor) -> DualUplink:
            scaled = gram * fraction[..., None, None]
            return DualUplink(scaled, self.control.refine(scaled, power, tolerance).where(moving[..., None], power))

        return self.least(balanced, allocation, tolerance)

    def least(
        self,
        balanced: Callable[[Tensor, Tensor, Tensor], DualUplink],
        allocation: Allocation,
        tolerance: Tensor | float,
    ) -> tuple[Allocation, Tensor]:
        """Newton's method in the log of the power. The value is -log(fraction), or else the log of the miss.

        `balanced` gives the uplink at its best q, from a q, at a fraction, for the samples that still move.
        """
        power, fraction = allocation.power, allocation.fraction
        assert fraction is not None
        ceiling = torch.ones_like(fraction)
        moving = torch.ones_like(fraction, dtype=torch.bool)
        for _ in range(MOST_NEWTON_STEPS):
            uplink = balanced(power, fraction, moving)
            power = uplink.power
            multipliers = self.control.multipliers(uplink)
            excess = (multipliers * uplink.mse * uplink.captured * self.control.residual(uplink)).sum(-1)
            slope = uplink.power_slope(multipliers)
            spurious = uplink.loading_slope(multipliers)

            # The true part of the slope falls as 1 / power, and the spurious part grows as the power.
            too_high = spurious > MOST_SPURIOUS * slope
            cut = (MOST_SPURIOUS * (slope / spurious - 1).clamp(min=0)).sqrt().clamp(0.01, 0.5)
            reach = excess.abs() + LARGEST_OVERSHOOT
            saving = (excess / slope).clamp(-reach, reach)
            missed = (excess <= 0) & (fraction == ceiling)
            value = torch.where(missed, excess, saving - fraction.log())
            arrived = (saving.abs() < tolerance) & (value >= 0)

            moving = moving & (too_high | ~(missed | arrived))
            ceiling = torch.where(moving & too_high, _capped(fraction * cut), ceiling)
            if not moving.any():
                break
            fraction = torch.where(too_high, ceiling, _capped((-value).exp()).minimum(ceiling)).where(moving, fraction)
        return allocation._replace(power=power, fraction=fraction), value

    def settled(self, gram: Tensor, guess: Tensor | None) -> Allocation:
        power = self.control.first_guess(gram, None).expand(gram.shape[:-1])
        start = Allocation(power, fraction=self.first_fraction(power[..., 0]))
        return self.refined(gram, start, 1e-9)[0]

    def judged(self, streams: Tensor, precoder: Tensor, power: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        return raised_to_targets(self.control, streams, precoder, power)

    def fraction_of(self, streams: Tensor, precoder: Tensor, power: Tensor, met: Tensor) -> Tensor:
        """Where the targets are missed, only so much of the ceiling that interference does not yet set the SINRs."""
        spent = spent_power(precoder)
        interference = crosstalk(squared(streams @ precoder)).sum(-1)
        mean = (squared(precoder).sum(-2) * (interference / spent[..., None])).sum(-1)
        useful = (MOST_INTERFERENCE / mean).clamp(max=1)
        return (spent / power * torch.where(met, 1, useful)).detach()

    def following(self, streams: Tensor, power: Tensor, allocation: Allocation, met: Tensor) -> tuple[Tensor, Tensor]:
        """The power that keeps the SINRs on their targets. Where they are missed, it is the ceiling."""
        assert allocation.fraction is not None
        held = allocation.fraction * power.detach()
        scaled = streams * held.sqrt()[..., None, None]
        uplink = self.control.following(scaled @ scaled.mH, allocation.power)
        excess = self.control.residual(uplink).mean(-1)
        slope = uplink.power_slope(self.control.multipliers(uplink)).detach()
        least = held * (1 - (excess - excess.detach()) / torch.where(met, slope, 1))
        return least.where(met, allocation.fraction * power), least.where(met, power)

    def without_channel(self, energy: Tensor, power: Tensor) -> Tensor:
        """The nearest miss is that of a vanishing channel: its user gets all the power."""
        weakest = torch.arange(energy.shape[-1], device=energy.device) == energy.argmin(-1, keepdim=True)
        return torch.where(weakest, power[..., None], 0)

    def merit(self, sinr: Tensor, watts: Tensor) -> Tensor:
        """Minus the dBm that are spent, and minus the dB by which the targets are missed."""
        return -self.control.objective.loss(sinr) - 10 * watts.log10() - 30


def _capped(fraction: Tensor) -> Tensor:
    return fraction.nan_to_num(1).clamp(TINY, 1)
