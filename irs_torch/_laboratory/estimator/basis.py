"""What T patterns can tell: every received signal is H_t = [1, x_t] @ phi, so all lie in a space that they span."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

LEAST_ENERGY = 1e-10  # of a direction, against the strongest. Below it, the patterns did not vary that way.
ROWS_AT_ONCE = 4096
ALTERNATIVES = 24  # J, the tries at other paths that explain a log


class Basis(NamedTuple):
    """The signals are `vectors @ coordinates`. The first vector is constant, and the others have no mean.

    With real states the patterns' mean acts as a direct link, and this keeps the two apart.
    """

    vectors: Tensor  # orthonormal, [T, 1 + rank]
    energy: Tensor  # of the patterns along each, which is infinite for the constant, [1 + rank]
    to_paths: Tensor  # from coordinates to the direct link and the paths, [1 + N, 1 + rank]

    @classmethod
    def of(cls, reflection: Tensor, dtype: torch.dtype) -> Self:
        """For the patterns x, [T, N]. What they leave open gets the least norm."""
        count, mean = len(reflection), reflection.mean(0)
        energy, directions = _principal_directions(reflection, mean)
        to_paths = torch.block_diag(mean.new_full((1, 1), count**-0.5), directions * energy.rsqrt())
        to_paths[0, 1:] = -mean @ to_paths[1:, 1:]
        vectors = torch.cat([(to_paths[0] + rows @ to_paths[1:]).to(dtype) for rows in reflection.split(ROWS_AT_ONCE)])
        return cls(vectors, torch.cat([energy.new_full((1,), torch.inf), energy]).to(dtype.to_real()), to_paths)

    @property
    def rank(self) -> int:
        return len(self.energy) - 1

    @property
    def weakness(self) -> Tensor:
        """The mean energy over each direction's own, which is near 1 for random patterns, and 0 for the constant."""
        return self.energy[1:].mean().nan_to_num(0) / self.energy

    def coordinates(self, signals: Tensor) -> Tensor:
        """Of the nearest signals in the space: [T, any] to [1 + rank, any]."""
        return (signals.mH @ self.vectors).mH  # which spares a conjugated copy of the vectors

    def split(self, reflection: Tensor, paths: Tensor) -> tuple[Tensor, Tensor]:
        """The coordinates of these paths, [N, any], and the part of them that no pattern shows, [1 + N, any]."""
        coordinates = self.coordinates(reflection.to(self.vectors.dtype) @ paths.to(self.vectors.dtype))
        hidden = torch.nn.functional.pad(paths, (0, 0, 1, 0)) - self.to_paths @ coordinates.to(self.to_paths.dtype)
        return coordinates, hidden


def _principal_directions(reflection: Tensor, mean: Tensor) -> tuple[Tensor, Tensor]:
    """The energies, [rank], and the directions, [N, rank], in which the patterns vary. From the smaller Gram matrix."""
    if few := len(reflection) < len(mean):
        gram = (reflection - mean) @ (reflection - mean).mH
    else:
        gram = mean.new_zeros(len(mean), len(mean))
        for rows in reflection.split(ROWS_AT_ONCE):
            gram.addmm_((rows - mean).mH, rows - mean)
    energy, directions = torch.linalg.eigh(gram)
    varied = energy > LEAST_ENERGY * max(energy.max().item(), LEAST_ENERGY)
    energy, directions = energy[varied], directions[:, varied]
    return energy, (reflection - mean).mH @ (directions * energy.rsqrt()) if few else directions


class Fit(NamedTuple):
    """Of C users who heard the same T patterns."""

    phi: Tensor  # [C, 1 + N, M]
    alternatives: Tensor  # paths that explain the log as well, or NaN for a try that did not, [C, J, 1 + N, M]
    predicted: Tensor  # each reading by a fit that left it out, or NaN, [T, C, M]
    wild: Tensor  # whether it was ignored as an outlier, [T, C]
    drifts: Tensor  # whether the errors wander with time, [C]
    rank: int  # of the patterns
    variance: Tensor | None = None  # of the error in each entry of phi, for complex samples
