"""Systems too large for torch's batched LU, against NumPy's."""

import numpy as np
import pytest
import torch

from irs_torch._model.linear_systems import LARGEST_BATCHED, inverse, solve_system

SIZE = LARGEST_BATCHED + 1


def drawn(dtype, *shape):
    return torch.randn(shape, dtype=dtype, generator=torch.Generator().manual_seed(shape[-1]))


@pytest.mark.parametrize("dtype", [torch.float64, torch.complex128])
def test_rows_of_any_size_and_a_bad_neighbour(dtype):
    rows = torch.logspace(-12, 6, SIZE, dtype=torch.float64)[:, None]
    matrix, right = drawn(dtype, 3, SIZE, SIZE), drawn(dtype, 3, SIZE, 2)
    matrix[0, 5, 5] = torch.nan
    found = solve_system(rows * matrix, rows * right)
    np.testing.assert_allclose(found[1:], np.linalg.solve(matrix[1:], right[1:]), atol=1e-9)
    np.testing.assert_allclose(inverse(matrix)[1:], np.linalg.inv(matrix[1:]), atol=1e-9)


def test_the_derivative_matches_differences():
    arguments = [drawn(torch.complex128, 2, SIZE, columns).requires_grad_() for columns in (SIZE, 1)]
    assert torch.autograd.gradcheck(solve_system, arguments, fast_mode=True)
