"""The root of a correlation matrix, which turns independent Gaussians into correlated ones."""

from typing import Any

import torch
from torch import Tensor

MOST_CORRELATED = 10**4  # elements or frequencies, whose correlation is a square matrix that must be factored
LEAST_ROOT = 1e-6  # of an eigenvalue. Smaller ones are rounding errors.


class CorrelationRoot(torch.autograd.Function):
    """The Hermitian root S of C, which is unique, so that a seed gives the same draws on every machine.

    A symmetric array has equal eigenvalues, at which torch's derivative of `eigh` is infinite. That of the root is not:
    in the basis of the eigenvectors, `dS S + S dS = dC` gives `dS_ij = dC_ij / (s_i + s_j)`.
    """

    @classmethod
    def of(cls, correlation: Tensor) -> Tensor:
        """In single precision."""
        values, vectors = torch.linalg.eigh(correlation.detach())
        return cls.apply(correlation, values.clamp(min=0).sqrt(), vectors).to(torch.complex64)

    @staticmethod
    def forward(_correlation: Tensor, roots: Tensor, vectors: Tensor) -> Tensor:
        return (vectors * roots) @ vectors.mH

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[1:])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        roots, vectors = ctx.saved_tensors
        sums = (roots[:, None] + roots).clamp(min=LEAST_ROOT)
        return vectors @ (vectors.mH @ gradient @ vectors / sums) @ vectors.mH, None, None
