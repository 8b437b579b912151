"""Adam's ascent of the variables, while the surface moves under them."""

import torch
from torch import Tensor

SLOPE_MEMORY = 0.8
SQUARE_MEMORY = 0.95


class Adam:
    """For vectors [T, B, V]. A trial that steps out of the score's domain goes back."""

    def __init__(self, point: Tensor) -> None:
        self.point = point
        self.last_finite = point
        self.mean_slope = torch.zeros_like(point)
        self.mean_square = torch.zeros_like(point)
        self.steps = 0

    def step(self, slope: Tensor, is_finite: Tensor, step_size: Tensor | float, units: Tensor) -> None:
        """`slope` is that at `point`, and `is_finite`, [T, B, 1], says whether the score is.

        Only the slope's direction counts. Its length can fall by orders of magnitude, and the memory would then stop
        the point.
        """
        slope = (slope / torch.linalg.vector_norm(slope * units, dim=-1, keepdim=True)).nan_to_num_(0, 0, 0)
        self.steps += 1
        self.mean_slope = self.mean_slope.lerp(slope, 1 - SLOPE_MEMORY).where(is_finite, 0)
        self.mean_square = self.mean_square.lerp(slope.square(), 1 - SQUARE_MEMORY).where(is_finite, self.mean_square)
        root_mean_square = (self.mean_square / (1 - SQUARE_MEMORY**self.steps)).sqrt()
        direction = self.mean_slope / (1 - SLOPE_MEMORY**self.steps) / root_mean_square
        self.last_finite = self.point.where(is_finite, self.last_finite)
        self.point = self.last_finite.addcmul(step_size * units, direction.nan_to_num_(0, 0, 0))
