"""From a point of the polygon, [..., G], to what the elements reflect, [..., N], and back. The kernels have twins."""

import math

import torch
from torch import Tensor

from .._constants import COARSE, TINY
from .._model import Polygon, Problem, Proposal, soft_round, squared, states_at


class IdealLevels:
    """K equally spaced phases of unit amplitude. The polygon is their convex hull, so x is the point itself."""

    def __init__(self, problem: Problem) -> None:
        self.polygon = problem.polygon
        self.wiring = problem.wiring
        self.like = problem.channels.direct

    def reflection(self, point: Tensor) -> Tensor:
        return self.wiring.spread(point)

    def ascent(self, gradient: Tensor) -> Tensor:
        """The direction in which the point should move, from the gradient in conj(x)."""
        return self.wiring.if_free(self.wiring.pooled(gradient), 0)

    def point_at(self, indices: Tensor) -> Tensor:
        """The vertices that stand for these indices of the elements, [..., N]."""
        return self.polygon.vertices.to(self.like)[indices]

    def held(self, point: Tensor) -> Tensor:
        """With the stuck groups on their vertices."""
        return point if self.wiring.stuck is None else self.wiring.if_free(point, self._stuck_point())

    def pooled_start(self, point: Tensor) -> Tensor:
        """The mean of the elements' points, [..., N], over all that take one index."""
        if self.wiring.group is None and self.wiring.shared_axis is None:
            return point
        if self.wiring.shared_axis is not None:
            point = point[(None,) * max(1 - self.wiring.shared_axis - point.ndim, 0)]
        return self.wiring.mean(point)

    def for_trail(self, point: Tensor) -> Tensor:
        """As `Problem.history` takes it."""
        return self.reflection(point)

    def proposal(self, relaxed: Tensor, undecided: Tensor) -> Proposal:
        """The `relaxed` point, rounded. The gradient passes straight through that, to the point `undecided`."""
        rounded = self.polygon.round(relaxed.detach()) + (undecided - undecided.detach())
        return Proposal(self.reflection(rounded), self.reflection(relaxed))

    def soft_proposal(self, point: Tensor, temperature: float) -> Proposal:
        """The point, rounded softly. Rounding ignores its size, so the `temperature` is for a root mean square of 1."""
        free = self.wiring.if_free(torch.ones_like(point.real), 0)
        size = ((squared(point) * free).sum(-1, keepdim=True) / free.sum(-1, keepdim=True).clamp(min=1) + 1e-12).sqrt()
        soft = soft_round(point / size, levels=self.polygon.levels, temperature=temperature)
        return Proposal(self.reflection(self.held(soft)), self.reflection(point))

    def _stuck_point(self) -> Tensor | float:
        stuck = self.wiring.stuck
        return 1.0 if stuck is None or self.polygon.levels is None else self.point_at(stuck)


class StateTable(IdealLevels):
    """Any K reflection coefficients, which may differ with the element and the entry.

    Each vertex of the polygon stands for one state, and the centre for their mean. Between them the map is linear, so a
    point is the same mixture of states in every entry.
    """

    def __init__(self, problem: Problem, states: Tensor) -> None:
        super().__init__(problem)
        self.states = states
        self.polygon = Polygon(min(states.shape[-1], COARSE))
        self.vertices = self.polygon.vertices.to(self.like)
        self.level_at = _levels_at_vertices(_leading_table(problem, states))  # [..., N or 1, vertices]
        shape = torch.broadcast_shapes(states.shape[:-1], self.level_at.shape[:-1])
        self.corners = states.expand(*shape, -1).gather(-1, self.level_at.expand(*shape, -1))
        self.centre = self.corners.mean(-1)
        stuck = self.wiring.stuck
        self.stuck = None if stuck is None else self.wiring.spread(stuck)

    def reflection(self, point: Tensor) -> Tensor:
        point = self.wiring.spread(point)
        count = len(self.vertices)
        if count == 2:
            mixed = self.centre + point.real * (self.corners[..., 0] - self.centre)
        else:  # a mixture of the centre and the two vertices beside the point
            edge = self.vertices[1]
            first = self.polygon.nearest(point * (1 + edge.conj()))  # turned back by half an edge
            turned = point * self.vertices[first].conj()
            behind = turned.imag / edge.imag
            ahead = turned.real - behind * edge.real
            mixed = self.centre + ahead * (states_at(self.corners, first) - self.centre)
            mixed = mixed + behind * (states_at(self.corners, (first + 1) % count) - self.centre)
        if self.stuck is None:
            return mixed
        return mixed.where(self.stuck < 0, states_at(self.states, self.stuck.clamp(min=0)))

    def ascent(self, gradient: Tensor) -> Tensor:
        """Towards the vertices whose states gain more than the mean."""
        each = 2 * (self.corners * gradient.conj()[..., None]).real
        gains = self.wiring.pooled(each.movedim(-1, 0)).movedim(0, -1)
        excess = (gains - gains.mean(-1, keepdim=True)).clamp(min=0)
        return self.wiring.if_free((excess * self.vertices).sum(-1), 0)

    def point_at(self, indices: Tensor) -> Tensor:
        """A level that no vertex stands for gets the first."""
        return self.vertices[(self.level_at == indices[..., None]).int().argmax(-1)]

    def for_trail(self, point: Tensor) -> Tensor:
        return states_at(self.states, self._indices(point))

    def proposal(self, relaxed: Tensor, undecided: Tensor) -> Proposal:
        indices = self._indices(relaxed)
        through = self.reflection(undecided) - self.reflection(undecided.detach())
        return Proposal(states_at(self.states, indices) + through, self.reflection(relaxed), indices=indices)

    def _indices(self, point: Tensor) -> Tensor:
        indices = states_at(self.level_at, self.polygon.nearest(self.wiring.spread(point)))
        return indices if self.stuck is None else indices.where(self.stuck < 0, self.stuck)

    def _stuck_point(self) -> float:
        return 1.0  # any vertex, since `reflection` does not read it


def surface_of(problem: Problem) -> IdealLevels:
    return IdealLevels(problem) if problem.states is None else StateTable(problem, problem.states)


def _leading_table(problem: Problem, states: Tensor) -> Tensor:
    """The one that orders the states for all who take one index: the middle entry's, and a group's first element's."""
    axis = problem.shared_axis
    if axis is not None and states.ndim > 1 - axis:
        states = states.narrow(axis - 2, states.shape[axis - 2] // 2, min(states.shape[axis - 2], 1))
    if problem.groups is not None and states.shape[-2] > 1:
        states = states[..., problem.groups.to(states.device), :]
    return states.to(torch.complex128)


def _levels_at_vertices(states: Tensor) -> Tensor:
    """The vertices take the states in order of angle. Of many states, they take the farthest in their direction."""
    offsets = states - states.mean(-1, keepdim=True)
    outline = offsets * squared(offsets).amax(-1, keepdim=True).clamp(min=TINY).rsqrt()
    if states.shape[-1] <= COARSE:
        angle = outline.angle()
        return ((angle - angle[..., :1]) % (2 * math.pi)).argsort(dim=-1, stable=True)
    return (outline[..., None, :] * Polygon(COARSE).vertices.to(outline)[:, None].conj()).real.argmax(-1)
