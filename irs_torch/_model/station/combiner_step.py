"""Users with R antennas and L streams each. Stream u L + l is a user with one antenna, whose channel is c_ul H_u.

The combiners c have unit norm, and together are the block-diagonal C. Here is one step of them, for any uplink of the
streams. The kernels' `combiner_step.py` derives it.
"""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from ..._constants import LEAST_POWER, LEAST_SLACK, SWITCHED_OFF, TINY
from ..channels import product, squared
from ..dual_uplink import DualUplink, normalise
from ..linear_systems import solve_system
from .channel_uplink import ChannelUplink
from .effective_channel import EffectiveChannel


class CombinerStep(NamedTuple):
    gradient: Tensor  # the part of it that turns each combiner, [..., U, L, R]
    change: Tensor  # [..., U, L, R]
    gap: Tensor  # the square root of the gain in log SINR that it promises, [...]


def own_blocks(matrix: Tensor, users: int) -> Tensor:
    """Those on the diagonal: [..., U a, U b] to [..., U, a, b]."""
    return matrix.unflatten(-1, (users, -1)).unflatten(-3, (users, -1)).diagonal(0, -4, -2).movedim(-1, -3)


def aligned(channel: Tensor, user_antennas: int, streams: int) -> Tensor:
    """Each user's strongest singular vectors, which are best where it has the base station to itself."""
    rows = channel.unflatten(-2, (-1, user_antennas))
    return upright(_diagonalising(-rows @ rows.mH)[..., :streams, :].resolve_conj())


def upright(combiner: Tensor) -> Tensor:
    """With unit norm, and turned so that the largest entry is real and positive. Of equal ones, that is the first."""
    energy = squared(combiner)
    preference = 1 - 1e-6 * torch.arange(energy.shape[-1], dtype=energy.dtype, device=energy.device)
    largest = combiner.gather(-1, (energy * preference).argmax(-1, keepdim=True))
    return combiner * largest.conj() * (squared(largest) * energy.sum(-1, keepdim=True)).rsqrt()


def pointed(combiner: Tensor, direction: Tensor) -> Tensor:
    """The combiners in these directions, or as they were where there is none."""
    energy = squared(direction).sum(-1, keepdim=True)
    return torch.where((energy > TINY) & energy.isfinite(), direction * energy.rsqrt(), combiner)


def tangents(combiner: Tensor) -> Tensor:
    """R - 1 orthonormal directions across each combiner, [..., U, L, R - 1, R], from a Householder reflection."""
    identity = torch.eye(combiner.shape[-1], dtype=combiner.dtype, device=combiner.device)
    leading = combiner[..., :1]
    normal = combiner + torch.where(leading == 0, 1, leading.sgn()) * identity[0]
    return identity[1:] - (normal[..., 1:].conj() / (1 + leading.abs()))[..., None] * normal[..., None, :]


class CombinerGradient:
    """For the `channel` of the users' antennas. With Z_u for what the antennas of user u hear of the receivers, K_u for
    what its errors let through, and a_s^2 for the watts of stream s, whose price is lambda_s:

        benefit = (E diag(mu) Z_u)_s / a_s - c_s K_u
        change  = (benefit - lambda_s c_s) inv(lambda_s I + K_u + Z_u^H diag(mu unexplained_s) Z_u)
    """

    def __init__(self, channel: EffectiveChannel, combiner: Tensor, uplink: ChannelUplink, multipliers: Tensor) -> None:
        users, _, antennas = combiner.shape[-3:]
        self.combiner = combiner
        self.uplink = uplink
        self.multipliers = multipliers
        self.amplitude = uplink.amplitude.where(uplink.amplitude > 0, 1)  # a user may have no watts
        receivers = uplink.receivers()
        self.heard = product(receivers, channel.matrix.to(receivers.dtype).mH)  # Z
        weighted = multipliers[..., None] * self.heard
        self.benefit = own_blocks(uplink.error @ weighted / self.amplitude[..., None], users)
        self.let_through = None
        if channel.error is not None:
            self.let_through = channel.error.at_antennas(receivers.mH, multipliers, antennas)
            self.benefit = self.benefit - combiner @ self.let_through

    def step(self) -> CombinerStep:
        uplink = self.uplink
        combiner = self.combiner
        users, streams, antennas = combiner.shape[-3:]
        sent = self.amplitude.square()
        price = (uplink.power_cost(self.multipliers) / sent).unflatten(-1, (users, streams))[..., None]
        gradient = self.benefit - price * combiner

        heard = self.heard.unflatten(-1, (users, 1, antennas)).movedim(-4, -2)  # [..., U, 1, U L, R]
        weights = (uplink.unexplained * self.multipliers[..., None, :]).unflatten(-2, (users, streams))
        curvature = heard.mH @ (weights[..., None] * heard)
        if self.let_through is not None:
            curvature = curvature + self.let_through[..., None, :, :]
        identity = torch.eye(antennas, dtype=sent.dtype, device=sent.device)
        curvature = price[..., None] * identity + curvature * (1 + LEAST_SLACK * identity)
        change = solve_system(curvature.mT, gradient[..., None])[..., 0]

        gradient = across(gradient, combiner)
        turning = (gradient.conj() * across(change, combiner)).real.abs().sum(-1).flatten(-2)
        promise = ((1 - SWITCHED_OFF / uplink.power).clamp(min=0) * sent * turning).sum(-1)
        return CombinerStep(gradient, change, promise.sqrt())


def across(vector: Tensor, combiner: Tensor) -> Tensor:
    """The part that turns the combiner."""
    return vector - (vector * combiner.conj()).sum(-1, keepdim=True) * combiner


def decorrelated(uplink: DualUplink, combiner: Tensor, exactly: bool) -> tuple[Tensor, Tensor]:
    """Turn each user's streams so that their errors are independent, with the strongest first. Returns c and q.

    A user's rate is -log det of its block of E, so its streams' rates then add up to it. Unless `exactly`, this is one
    sweep of Jacobi's rotations, which looks at no value.
    """
    shape = combiner.shape[-3:-1]
    block = own_blocks(uplink.error, shape[0])
    mse = uplink.mse.unflatten(-1, shape)
    # E - I has the same eigenvectors, and does not cancel at low SNR.
    diagonal = torch.where(mse[..., :1] > 0.5, -uplink.captured.unflatten(-1, shape), mse)
    block = torch.where(torch.eye(shape[1], dtype=torch.bool, device=mse.device), diagonal[..., None], block)
    rotation = _diagonalising(block) if exactly else _jacobi_sweep(block)
    sent = rotation @ (uplink.power.sqrt().unflatten(-1, shape)[..., None] * combiner)
    return pointed(combiner, sent), normalise(squared(sent).sum(-1).flatten(-2).clamp(min=LEAST_POWER))


def _diagonalising(matrix: Tensor) -> Tensor:
    """The Q for which Q matrix Q^H is diagonal and ascending."""
    return torch.linalg.eigh(matrix.nan_to_num(0, 0, 0)).eigenvectors.mH


def _jacobi_sweep(matrix: Tensor) -> Tensor:
    """A product of rotations, each of which diagonalises and sorts one pair. For two rows it is `_diagonalising`."""
    identity = torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device)
    total = identity
    for i, j in itertools.combinations(range(matrix.shape[-1]), 2):
        coupling = matrix[..., i, j, None, None]
        half = (matrix[..., j, j, None, None] - matrix[..., i, i, None, None]).real / 2
        tangent = coupling / (half.abs() + torch.hypot(half, coupling.abs())).clamp(min=TINY)
        cos = (1 + squared(tangent)).rsqrt()
        a = torch.where(half >= 0, cos, -tangent.conj() * cos)
        b = torch.where(half >= 0, -tangent * cos, cos)
        first, second = identity[i], identity[j]
        rotation = identity + first[:, None] * ((a - 1) * first + b * second)
        rotation = rotation + second[:, None] * ((a.conj() - 1) * second - b.conj() * first)
        matrix = rotation @ matrix @ rotation.mH
        total = rotation @ total
    return total
