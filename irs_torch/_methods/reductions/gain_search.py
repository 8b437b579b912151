"""The best gain of an active surface whose phases are fixed."""

from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from ..._model import (
    Amplifier,
    BaseStation,
    Problem,
    amplified_noise,
    carried_noise,
    check_factored,
    downlink_sinr,
    squared,
)

SCAN, GRID, ZOOMS = 27, 9, 2  # points over the whole range, points that are tried at once, and refinements
NEGLIGIBLE = 1e-3  # a ratio of amplitudes, worth 0.01 dB
Trials = TypeVar("Trials", bound=Any)


class GainTrial(NamedTuple):
    """A feasible gain and precoder for each of B samples."""

    value: Tensor  # of the objective, [B]
    gain: Tensor  # rho, [B]
    power: Tensor  # that the base station sends, [B]
    precoder: Tensor  # W, [B, M, U]
    relayed: Tensor  # ||diag(x) F W||^2 for each watt sent, [B]


def first_gain(problem: Problem, amplifier: Amplifier, passed: Tensor) -> Tensor:
    """To find the first phases at, for `passed` = |x|^2. A budget that would drown a user in noise is not all spent."""
    return _affordable_gain(problem, amplifier, passed).minimum(_noisy_gain(problem, amplifier, passed))


class GainSearch:
    """A search on log rho for a problem in double precision with the batch shape [B], at the `reflection` x, [B, N].

    The objective can have several peaks, so it first scans all gains at which anything changes.
    """

    def __init__(self, problem: Problem, amplifier: Amplifier, reflection: Tensor) -> None:
        self.problem, self.amplifier, self.channels = problem, amplifier, check_factored(problem.channels)
        self.reflected, self.passed = self.channels.reflected(reflection), squared(reflection)
        self.own_noise = amplifier.noise_power * self.passed.sum(-1)

    def best(self) -> GainTrial:
        low, high = self._range()
        for points in (SCAN, *[GRID] * ZOOMS):
            fraction = torch.linspace(0, 1, points, dtype=low.dtype, device=low.device)[:, None]
            grid = high * (low / high) ** fraction
            parts = [self._tried(gains, rough=True) for gains in grid.split(GRID)]
            best = best_of(GainTrial._make(map(torch.cat, zip(*parts, strict=True))))
            spacing = (high / low) ** (1 / (points - 1))
            low, high = low.maximum(best.gain / spacing), high.minimum(best.gain * spacing)
        # The peak is often the corner at which both budgets are spent, and a grid only comes near that.
        near = self._tried(self._corner(best.relayed).clamp(low, high)[None], rough=True)
        corner = self._corner(near.relayed[0]).clamp(low, high)
        return best_of(self._tried(torch.stack([best.gain, corner]), rough=False))

    def _corner(self, relayed: Tensor) -> Tensor:
        return (self.amplifier.power / (self.problem.power * relayed + self.own_noise)).sqrt()

    def _range(self) -> tuple[Tensor, Tensor]:
        """From a surface that is as good as off, to one beside which the direct link is."""
        problem, amplifier = self.problem, self.amplifier
        affordable = _affordable_gain(problem, amplifier, self.passed)
        as_direct = (squared(self.channels.direct).sum(-1) / squared(self.reflected).sum(-1)).sqrt()
        as_direct = as_direct.where(as_direct.isfinite() & (as_direct > 0), affordable[:, None])
        # At this gain the surface spends its whole budget on its own noise.
        ceiling = (0.999 * amplifier.power / self.own_noise).sqrt().clamp(max=amplifier.max_gain)
        low = NEGLIGIBLE * as_direct.amin(-1).minimum(first_gain(problem, amplifier, self.passed))
        return low, ceiling.minimum(as_direct.amax(-1).maximum(affordable) / NEGLIGIBLE)

    def _tried(self, gain: Tensor, rough: bool) -> GainTrial:
        """For gains [T, B], with T in front of every field."""
        problem, channels = self.problem, self.channels
        noise = amplified_noise(channels, self.amplifier, gain, self.passed)
        channel = (channels.direct + gain[..., None, None] * self.reflected) * noise.rsqrt()[..., None]
        allowed = self.amplifier.power / gain.square() - self.own_noise
        # Where the surface's budget binds, the base station holds back; the second pass adapts W to that.
        power = problem.power.expand_as(gain)
        station = BaseStation(problem.objective, rough=rough)
        for _ in range(2):
            scaled = channel * power.sqrt()[..., None, None]
            unit = station.finish(scaled, torch.ones_like(power), torch.complex128).precoder
            incident = torch.einsum("...nm,t...mu->t...nu", channels.bs_irs, unit)
            relayed = (self.passed * squared(incident).sum(-1)).sum(-1)
            before, power = power, torch.minimum(problem.power, allowed / relayed)
            if not power.is_meta and power.equal(before):
                break
        precoder = unit * power.sqrt()[..., None, None]
        return GainTrial(problem.objective.value(downlink_sinr(channel @ precoder)), gain, power, precoder, relayed)


def best_of(trials: Trials) -> Trials:
    """Of a named tuple whose fields are [T, B, ...], each sample's trial with the highest `value`."""
    value: Tensor = trials.value
    winner = value.nan_to_num(-1).argmax(0), torch.arange(value.shape[1], device=value.device)
    return trials._make(field[winner] for field in trials)


def _affordable_gain(problem: Problem, amplifier: Amplifier, passed: Tensor) -> Tensor:
    """That which spends the surface's budget under an isotropic precoder."""
    incident = problem.power[:, None] * squared(check_factored(problem.channels).bs_irs).mean(-1)
    radiated = ((incident + amplifier.noise_power) * passed).sum(-1)
    return (amplifier.power / radiated).where(radiated > 0, 1).sqrt().clamp(max=amplifier.max_gain)


def _noisy_gain(problem: Problem, amplifier: Amplifier, passed: Tensor) -> Tensor:
    """The least at which the surface doubles a user's noise."""
    channels = check_factored(problem.channels)
    return (channels.noise_power / carried_noise(channels, amplifier, passed)).amin(-1).sqrt()
