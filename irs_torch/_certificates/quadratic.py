"""A cut's value as a function of a region's coordinates, and a proved upper bound on it. All is in double precision.

The value is ||c + B^T t||^2, where t_j = sqrt(y_j) s_j for any multipliers y > 0 that are equal within a block. So
||t||^2 <= Y, the sum of y over the blocks. For any level l at which l I - B B^T has a Cholesky factor,

    ||c + B^T t||^2 <= ||c + B^T t||^2 + l (Y - ||t||^2) <= ||c||^2 + l Y + (B c)^T (l I - B B^T)^-1 B c.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

from .region import Region

RELATIVE_MARGIN = 1e-6  # covers the rounding of sums of squares, and of the factorisation
# For where paths cancel: this part of the most that they could add up to, and that part for each term of a sum.
AMPLITUDE_MARGIN, MARGIN_PER_TERM = 1e-12, 1e-15
LANCZOS_STEPS = 60
RAISES = np.geomspace(1e-7, 10, 400)  # of the level above the largest eigenvalue. Good multipliers make the level 1.
RETRIES = 1, 1.001, 1.004, 1.02, 1.2, 2  # since that eigenvalue is only an estimate, from below


class Quadratic(NamedTuple):
    offset: ndarray  # c, [2 U M]
    rows: ndarray  # B, [coordinates, 2 U M]
    multipliers: ndarray  # y, [coordinates]
    total: float  # Y
    error: float  # of ||c + B^T t|| through rounding, at most

    @classmethod
    def of(cls, region: Region, cut: ndarray, multipliers: ndarray) -> Self:
        square = np.linalg.qr(cut.conj().transpose(0, 2, 1), "r")  # with the same value, in U rows

        def weighted(channels: ndarray) -> ndarray:
            result = square[1] @ channels
            result[..., 0] = channels[..., 0] @ square[0].T
            return result.view(float).reshape(len(channels), 2 * region.centre.size)

        rows = weighted(region.axes)
        # No valid multiplier is below its row's energy.
        energy = region.block_sums(np.einsum("jd,jd->j", rows, rows)) * region.share
        multipliers = np.maximum(multipliers, energy)
        multipliers = multipliers + 1e-12 * multipliers.max(initial=0) + 1e-200
        rows /= np.sqrt(multipliers)[:, None]
        margin = AMPLITUDE_MARGIN + MARGIN_PER_TERM * sum(region.paths.paths.shape)
        error = margin * np.linalg.norm(cut, axis=(0, 2)) @ region.paths.reach
        return cls(weighted(region.centre[None])[0], rows, multipliers, multipliers @ region.share, error)

    def highest(self) -> tuple[float, float]:
        """A value that no setting of the region exceeds, and the level that proves it. NaN proves nothing."""
        is_wide = len(self.rows) <= self.rows.shape[1]
        # By Woodbury's identity, the bound is also l Y + l c^T (l I - B^T B)^-1 c, which may be the smaller system.
        gram = self.rows @ self.rows.T if is_wide else self.rows.T @ self.rows
        vector = self.rows @ self.offset if is_wide else self.offset

        def bound(level: ndarray, inverse_form: ndarray) -> ndarray:
            return level * self.total + (self.offset @ self.offset + inverse_form if is_wide else level * inverse_form)

        eigenvalues, energies = _ritz_pairs(gram, vector)
        levels = eigenvalues.max(initial=0) + RAISES
        best = bound(levels, (energies / (levels[:, None] - eigenvalues)).sum(1)).argmin()
        is_rough = len(gram) > 4 * LANCZOS_STEPS  # then the first factorisation would mostly fail, and is costly
        for level in levels[best] * np.array(RETRIES[1:] if is_rough else RETRIES):
            if (inverse_form := _inverse_form(level, gram, vector)) is not None:
                return (np.sqrt(bound(level, inverse_form) * (1 + RELATIVE_MARGIN)) + self.error) ** 2, level
        return math.nan, math.nan

    def slack(self, bound: float) -> float:
        """How far below this computed `bound` the computed value may be, where the true one is 1 or more."""
        return bound * (1 + RELATIVE_MARGIN) - max(1 - self.error, 0) ** 2


def _ritz_pairs(gram: ndarray, vector: ndarray) -> tuple[ndarray, ndarray]:
    """Estimates of the eigenvalues, and of the vector's energy along each, by Lanczos' method."""
    basis = np.zeros((min(len(gram), LANCZOS_STEPS), len(gram)))
    images = np.zeros_like(basis)
    # The noise reaches the eigenvectors that the vector lacks.
    noise = np.random.default_rng(0).standard_normal(basis.shape)
    following = vector * math.sqrt(len(gram)) / (np.linalg.norm(vector) or 1.0)
    for step in range(len(basis)):
        following = following + (1e-6 if step else 0.3) * noise[step]
        for _ in range(2):  # once would let rounding pile up
            following = following - (basis[:step] @ following) @ basis[:step]
        basis[step] = following / np.linalg.norm(following)
        following = images[step] = gram @ basis[step]
    eigenvalues, eigenvectors = np.linalg.eigh(basis @ images.T)
    return eigenvalues, (basis @ vector @ eigenvectors) ** 2


def _inverse_form(level: float, gram: ndarray, vector: ndarray) -> ndarray | None:
    """v^T (l I - G)^-1 v, or `None` unless l I - G is positive definite.

    With v as a further row and column, the last row of the Cholesky factor is the solution of its triangular system.
    """
    size = len(gram)
    bordered = np.empty((size + 1, size + 1))
    np.negative(gram, out=bordered[:size, :size])
    bordered[range(size), range(size)] += level
    bordered[size] = bordered[:, size] = np.append(vector, 1e300)
    try:
        solution = np.linalg.cholesky(bordered)[size, :size]
    except np.linalg.LinAlgError:
        return None
    return solution @ solution
