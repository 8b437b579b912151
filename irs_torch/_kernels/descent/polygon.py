"""The polygon's prox on a whole point, in loops without branches or calls, so that they vectorise."""

import math
from typing import Self

import numpy as np
from numpy import float32

from ..._constants import PROX_STEPS
from ..runtime.jit import inlined
from ..runtime.lanes import split_matrix
from ..runtime.records import Matrix, Part, Singles, Unsigned

# NumPy scalars, because a Python float would turn the loops to double precision.
ZERO, HALF, ONE, TINY, PI, HALF_PI = (float32(value) for value in (0, 0.5, 1, 1e-18, math.pi, math.pi / 2))
# atan(t) / t in powers of t^2 on [0, 1], after Abramowitz and Stegun 4.4.47. It only picks an edge.
A0, A1, A2, A3, A4 = (float32(value) for value in (0.9998660, -0.3302995, 0.1801410, -0.0851330, 0.0208351))


class Polygon(Part):
    levels: int  # 0 for the disc
    cos: Singles  # of the edges' normals, in order of angle from -pi, [K + 2]
    sin: Singles
    edge: Unsigned  # that each element faces, [N]
    normal: Matrix  # of that edge, [1, N]

    @classmethod
    def of(cls, levels: int | None, elements: int) -> Self:
        count, normal = levels or 1, split_matrix(1, elements)
        angle = (np.arange(count + 2) - (count + 1) // 2 + 0.5) * (2 * math.pi / count)
        cos, sin = np.array([np.cos(angle), np.sin(angle)], float32)
        return cls(levels=levels or 0, cos=cos, sin=sin, edge=np.zeros(normal.shape[2], np.uint32), normal=normal)

    def prox(self, point: Matrix, tau: float) -> None:
        """Replace each z in `point` by the x in the hull that minimises |x - z|^2 / 2 - tau |x|."""
        push = float32(tau)
        if self.levels == 2:
            for n in range(point.shape[2]):
                radius = min(abs(point[0, 0, n]) + push, ONE)
                point[0, 0, n], point[0, 1, n] = -radius if point[0, 0, n] < ZERO else radius, ZERO
        elif self.levels == 0:
            for n in range(point.shape[2]):
                real, imag, radius = _with_radius(point, n)
                scale = min(radius + push, ONE) / radius
                point[0, 0, n], point[0, 1, n] = real * scale, imag * scale
        else:
            self._find_edges(point)
            self._onto_edges(point, tau)

    def project(self, point: Matrix) -> None:
        """`prox` for tau = 0."""
        if self.levels == 4:  # turned by an eighth, the square limits both parts alike
            for n in range(point.shape[2]):
                first = min(max(point[0, 0, n] - point[0, 1, n], -ONE), ONE)
                second = min(max(point[0, 0, n] + point[0, 1, n], -ONE), ONE)
                point[0, 0, n] = HALF * (second + first)
                point[0, 1, n] = HALF * (second - first)
        else:
            self.prox(point, 0.0)

    def _find_edges(self, point: Matrix) -> None:
        edge, normal, cos, sin, last = self.edge, self.normal, self.cos, self.sin, np.uint32(self.levels + 1)
        edges_per_radian, first = float32(self.levels / (2 * math.pi)), float32((self.levels + 1) // 2)
        for n in range(point.shape[2]):
            real, imag = abs(point[0, 0, n]) + TINY, abs(point[0, 1, n])
            t = min(real, imag) / max(real, imag)
            angle = t * (A0 + t * t * (A1 + t * t * (A2 + t * t * (A3 + t * t * A4))))
            angle = HALF_PI - angle if imag > real else angle
            angle = PI - angle if point[0, 0, n] < ZERO else angle
            angle = -angle if point[0, 1, n] < ZERO else angle
            # The clamp also turns a NaN into an index that exists.
            edge[n] = min(np.uint32(np.int32(angle * edges_per_radian + first)), last)
        for n in range(point.shape[2]):
            normal[0, 0, n], normal[0, 1, n] = cos[edge[n]], sin[edge[n]]

    def _onto_edges(self, point: Matrix, tau: float) -> None:
        normal, push = self.normal, float32(tau)
        apothem, half_edge = float32(math.cos(math.pi / self.levels)), float32(math.sin(math.pi / self.levels))
        for n in range(point.shape[2]):
            real, imag, radius = _with_radius(point, n)
            cos, sin = normal[0, 0, n], normal[0, 1, n]
            depth, height = real * cos + imag * sin, imag * cos - real * sin
            along = half_edge
            for _ in range(PROX_STEPS):
                inverse_square = ONE / (along * along + apothem * apothem)
                relative_push = push * np.sqrt(inverse_square)
                slope = max(ONE - relative_push * apothem * apothem * inverse_square, TINY)
                along -= max(along - abs(height) - relative_push * along, ZERO) / slope
            along = -along if height < ZERO else along
            scale = ONE + push / radius
            inside = depth * scale < apothem
            depth, along = depth * scale if inside else apothem, height * scale if inside else along
            point[0, 0, n], point[0, 1, n] = depth * cos - along * sin, depth * sin + along * cos


@inlined
def _with_radius(point: Matrix, n: int) -> tuple[float32, float32, float32]:
    real, imag = point[0, 0, n] + TINY, point[0, 1, n]  # so that 0 faces the first vertex
    return real, imag, np.sqrt(real * real + imag * imag)
