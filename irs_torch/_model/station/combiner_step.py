"""Users with R antennas and L streams each. Stream u L + l is a user with one antenna, whose channel is c_ul H_u.

The combiners c have unit norm, and together are the block-diagonal C. Here is one step of them, which needs only
G = H H^H, [..., U R, U R]. The kernels' `combiner_step.py` derives it.
"""

import itertools
from typing import NamedTuple

import torch
from torch import Tensor

from ..._constants import LEAST_POWER, LEAST_SLACK, SWITCHED_OFF, TINY
from ..channels import squared
from ..dual_uplink import DualUplink, normalise
from ..linear_systems import solve_system
from ..solution import combined


class CombinerStep(NamedTuple):
    change: Tensor  # [..., U, L, R]
    gap: Tensor  # the square root of the gain in log SINR that it promises, [...]


def stream_gram(combiner: Tensor, row_gram: Tensor) -> Tensor:
    """C G C^H, [..., U L, U L]."""
    gram = combined(combiner, combined(combiner, row_gram).mH)
    own = gram.diagonal(0, -2, -1)
    return gram + torch.diag_embed(own.real.clamp(min=0) - own)  # rounding may leave a dead stream's below 0


def own_blocks(matrix: Tensor, users: int) -> Tensor:
    """Those on the diagonal: [..., U a, U b] to [..., U, a, b]."""
    return matrix.unflatten(-1, (users, -1)).unflatten(-3, (users, -1)).diagonal(0, -4, -2).movedim(-1, -3)


def aligned(row_gram: Tensor, users: int, streams: int) -> Tensor:
    """Each user's strongest singular vectors, which are best where it has the base station to itself."""
    return upright(_diagonalising(-own_blocks(row_gram, users))[..., :streams, :])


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


def combiner_step(uplink: DualUplink, multipliers: Tensor, row_gram: Tensor, combiner: Tensor) -> CombinerStep:
    """With Z = E S C G, its columns Z_u of the stream's user, and the price lambda of power:

    g_s = (E diag(mu) Z_u)_s / (sqrt(q_s) lambda) - c_s,    change = g_s inv(I + E_ss Z_u^H diag(mu) Z_u / lambda)
    """
    users, streams, antennas = combiner.shape[-3:]
    price = uplink.power_slope(multipliers)
    received = uplink.error @ (uplink.amplitude[..., None] * combined(combiner, row_gram))
    weighted = (multipliers / price[..., None])[..., None] * received
    gradient = own_blocks(uplink.error @ weighted / uplink.amplitude[..., None], users) - combiner

    interference = own_blocks(received.mH @ weighted, users)
    curvature = uplink.mse.unflatten(-1, (users, streams))[..., None, None] * interference[..., None, :, :]
    identity = torch.eye(antennas, dtype=price.dtype, device=price.device)
    curvature = identity + curvature * (1 + LEAST_SLACK * identity)
    change = solve_system(curvature.mT, gradient[..., None])[..., 0]

    turning = (across(gradient, combiner).conj() * across(change, combiner)).real.abs().sum(-1).flatten(-2)
    promise = ((uplink.power - SWITCHED_OFF).clamp(min=0) * turning).sum(-1)
    return CombinerStep(change, (promise * price).sqrt())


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
    sent = rotation @ (uplink.amplitude.unflatten(-1, shape)[..., None] * combiner)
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
