"""Where an iteration starts."""

import math

import torch
from torch import Tensor

from .._model import OPERATOR_TAGS, ChannelForm, Problem, for_each_user, row_energy


def random_phases(channels: ChannelForm, seed: int) -> Tensor:
    """Uniform points on the unit circle, [N]. They are drawn on the CPU, so that every device sees the same."""
    draw = _as_operator if torch.compiler.is_compiling() else uniform_phases
    return draw(channels.elements, seed).to(channels.direct)


def uniform_phases(count: int, seed: int) -> Tensor:
    generator = torch.Generator().manual_seed(seed)
    turns = torch.rand(count, generator=generator, dtype=torch.float64, device="cpu")
    return torch.exp(2j * math.pi * turns)


# The compiler cannot trace a generator.
_as_operator = torch.library.custom_op("irs_torch::uniform_phases", uniform_phases, mutates_args=(), tags=OPERATOR_TAGS)
_as_operator.register_fake(lambda count, seed: torch.empty(count, dtype=torch.complex128, device="cpu"))


def escape_direction(problem: Problem, channels: ChannelForm, reflection: Tensor, seed: int) -> Tensor:
    """Random phases, [..., N], where `reflection` leaves a user no channel and so no gradient. Elsewhere zeros.

    `channels` are the problem's `normalised` ones.
    """
    stranded = (for_each_user(row_energy(channels.effective(reflection)), channels.user_antennas) == 0).any(
        -1, keepdim=True
    )
    if problem.shared_axis is not None:
        stranded = stranded.any(problem.shared_axis - 1, keepdim=True)
    return torch.where(stranded, random_phases(channels, seed), 0)
