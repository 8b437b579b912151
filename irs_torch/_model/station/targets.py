"""SINR targets: judge a precoder by the SINRs that it gives as it is returned, and raise it where they fall short."""

from typing import NamedTuple

import torch
from torch import Tensor

from ..arguments import surely
from ..channels import squared
from ..linear_systems import solve_system
from ..objectives import PowerControl
from ..solution import crosstalk
from .effective_channel import EffectiveChannel

REAL = {torch.complex64: torch.float32, torch.complex128: torch.float64}  # the compiler cannot trace `to_real`
TOLERANCE = {torch.complex64: 2e-6, torch.complex128: 1e-7}  # by which rounding may leave an SINR below its target
# Each scaling rounds the precoder anew, so further tries aim higher, by these multiples of the shortfall.
MARGINS = 0, 1, 1, 2, 2, 4, 8, 16, 64, 256, 1024


def meets_targets(control: PowerControl, sinr: Tensor, dtype: torch.dtype) -> Tensor:
    return control.objective.value(sinr.to(REAL[dtype]).double()) >= 1 - TOLERANCE[dtype]


def raised_to_targets(
    control: PowerControl, streams: EffectiveChannel, precoder: Tensor, ceiling: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """The precoder, its SINRs, and whether they meet the targets. If not, it spends the ceiling, which lowers none."""
    dtype = precoder.dtype
    ceiling = ceiling.clamp(max=torch.finfo(REAL[dtype]).max / 2)
    exact = precoder.to(torch.complex128)
    for margin in MARGINS:
        heard = _Heard.of(streams, exact)
        stream_power = squared(exact).sum(-2)
        room = ceiling / stream_power.sum(-1)
        missed = ~meets_targets(control, heard.sinr, dtype)
        raised = missed & room.isfinite() & (room > 1 + TOLERANCE[dtype])
        if surely(~raised.any()):
            break
        growth = _least_growth(control, heard, margin)
        fits = (growth > 0).all(-1) & ((growth * stream_power).sum(-1) <= ceiling)
        growth = growth.where(fits[..., None], room[..., None]).where(raised[..., None], 1)
        exact = (growth.sqrt()[..., None, :] * exact).to(dtype).to(torch.complex128)
    sinr = _Heard.of(streams, exact).sinr
    return exact.to(dtype), sinr, meets_targets(control, sinr, dtype)


class _Heard(NamedTuple):
    signal: Tensor  # [..., U]
    leakage: Tensor  # what else user u hears of stream v, [..., U, U]

    @classmethod
    def of(cls, streams: EffectiveChannel, precoder: Tensor) -> "_Heard":
        error = streams.error
        gain = squared(streams.matrix @ precoder)
        leakage = crosstalk(gain) if error is None else crosstalk(gain) + error.let_through(precoder)
        return cls(gain.diagonal(0, -2, -1), leakage)

    @property
    def sinr(self) -> Tensor:
        return self.signal / (self.leakage.sum(-1) + 1)


def _least_growth(control: PowerControl, heard: _Heard, margin: float) -> Tensor:
    """The factors t on the streams' powers that meet the targets, [..., U]. If none do, not all are positive.

    t_u signal_u = target_u (sum_v t_v leakage_uv + 1)
    """
    signal = heard.signal
    shortfall = 1 - control.objective.value(heard.sinr)
    targets = control.weights_like(signal) * (1 + margin * shortfall[..., None])
    demand = torch.where(signal > 0, targets / signal, 0)
    system = torch.diag_embed(torch.ones_like(signal)) - demand[..., None] * heard.leakage
    return solve_system(system, demand[..., None])[..., 0]
