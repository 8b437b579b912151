"""Batches of linear systems. A singular one, or one with NaN, spoils only its own result.

After any call of `torch.set_num_threads`, torch's batched LU on the CPU fails or hangs from about 150 rows on
(https://github.com/pytorch/pytorch/issues/142815). So larger matrices are factored one after another.
"""

import torch
from torch import Tensor

from .threads import threads_for

LARGEST_BATCHED = 128  # rows


def solve_system(matrix: Tensor, right: Tensor) -> Tensor:
    """inv(matrix) @ right, for [..., n, n] and [..., n, k]."""
    if matrix.shape[-1] <= LARGEST_BATCHED or not matrix.numel():
        return torch.linalg.solve_ex(matrix, right).result
    with threads_for(1):  # `vmap` may add a batch that the loop cannot see
        each = [torch.linalg.lu_factor_ex(one) for one in matrix.detach().reshape(-1, *matrix.shape[-2:])]
    factors = torch.stack([one.LU for one in each]).reshape(matrix.shape)
    pivots = torch.stack([one.pivots for one in each]).reshape(matrix.shape[:-1])
    held = torch.linalg.lu_solve(factors, pivots, right.detach())
    # The same value, with its derivative. That of the factors would be less exact.
    return torch.linalg.lu_solve(factors, pivots, right - (matrix - matrix.detach()) @ held)


def inverse(matrix: Tensor) -> Tensor:
    if matrix.shape[-1] <= LARGEST_BATCHED:
        return torch.linalg.inv_ex(matrix).inverse
    return solve_system(matrix, torch.eye(matrix.shape[-1], dtype=matrix.dtype, device=matrix.device))
