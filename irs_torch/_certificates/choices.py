"""What one group of elements may reflect, and a simple convex set around that."""

import functools
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np
from numpy import ndarray

FLAT = 1e-13  # of the largest state. So thin an axis is left to the margin for rounding.


class Enclosure(NamedTuple):
    """Each choice is `centre + s @ axes`, for real coordinates s from -1 to 1.

    Two levels are the ends of a segment, and four ideal ones the corners of a square.
    """

    centre: ndarray  # [members]
    axes: ndarray  # [coordinates, members]
    is_round: bool  # whether also s_0^2 + s_1^2 <= 1
    points: ndarray  # the s of each choice, or none for continuous phases, [choices, coordinates]


class Choices(ABC):
    """A *choice* is an index, or for continuous phases a reflection coefficient."""

    @property
    @abstractmethod
    def enclosure(self) -> Enclosure: ...

    @property
    @abstractmethod
    def halves(self) -> tuple[Self, Self]:
        """Those with a low s_0, and the others."""

    @abstractmethod
    def nearest(self, coordinates: ndarray) -> complex: ...

    def only(self, point: int) -> Self:
        """The one at this place among the enclosure's points."""
        raise NotImplementedError


class States(Choices):
    """Some `indices` into a `table`, which has what each of the group's elements reflects, [K, members]."""

    def __init__(self, table: ndarray, indices: ndarray) -> None:
        self.table = table
        self.indices = indices

    @functools.cached_property
    def enclosure(self) -> Enclosure:
        """A box along the states' principal axes, or a disc for the first two if that is the smaller."""
        states = self.table[self.indices]
        mean = states.mean(0)
        spread = (states - mean).view(float)
        _, lengths, axes = np.linalg.svd(spread, full_matrices=False)
        axes = axes[lengths > FLAT * abs(states).max()]
        if len(axes) > 1:
            axes[:2] = _turn_of_least_box(spread @ axes[:2].T) @ axes[:2]
        points = spread @ axes.T
        middle = (points.max(0) + points.min(0)) / 2
        size = (points.max(0) - points.min(0)) / 2
        is_round = False
        if len(axes) > 1:
            radius, *centre = min((np.hypot(*(points[:, :2] - one).T).max(), *one) for one in (middle[:2], (0, 0)))
            # The box is the better one if it is no larger than the square within the disc.
            is_round = 2 * size[0] * size[1] > 1.05 * radius**2
            if is_round:
                middle[:2] = centre
                size[:2] = radius
        centre = mean + (middle @ axes).view(complex)
        return Enclosure(centre, (size[:, None] * axes).view(complex), is_round, (points - middle) / size)

    @functools.cached_property
    def halves(self) -> tuple[Self, Self]:
        low, high = np.array_split(self.indices[self.enclosure.points[:, 0].argsort()], 2)
        return type(self)(self.table, low), type(self)(self.table, high)

    def nearest(self, coordinates: ndarray) -> complex:
        offsets = (self.enclosure.points - coordinates) @ self.enclosure.axes
        return self.indices[np.linalg.norm(offsets, axis=1).argmin()]

    def only(self, point: int) -> Self:
        return type(self)(self.table, self.indices[[point]])


def _turn_of_least_box(points: ndarray) -> ndarray:
    """For points in a plane, [any, 2]. A square has no principal axes, so an edge's direction is tried too."""
    plane = points[:, 0] + 1j * points[:, 1]
    edges = plane[1:] - plane[0]
    directions = np.exp(1j * np.angle([1, edges[abs(edges).argmin()]]))
    turned = plane / directions[:, None]
    best = directions[(np.ptp(turned.real, axis=1) * np.ptp(turned.imag, axis=1)).argmin()]
    return np.array([[best.real, best.imag], [-best.imag, best.real]])


class Arc(Choices):
    """The phases within `half_angle` of the `middle` one, for a group of so many `members`."""

    def __init__(self, members: int, middle: complex = 1 + 0j, half_angle: float = math.pi) -> None:
        self.members = members
        self.middle = middle
        self.half_angle = half_angle

    @functools.cached_property
    def enclosure(self) -> Enclosure:
        """The ellipse whose long axis is the chord, and which touches the middle. From half a circle on, the disc."""
        middle = np.full(self.members, self.middle)
        angle = min(self.half_angle, math.pi / 2)
        axes = np.outer([1j * math.sin(angle), 1 - math.cos(angle)], middle)
        return Enclosure(math.cos(angle) * middle, axes, True, np.zeros((0, 2)))

    @functools.cached_property
    def halves(self) -> tuple[Self, Self]:
        angle = self.half_angle / 2
        low, high = (type(self)(self.members, self.middle * np.exp(1j * turn), angle) for turn in (-angle, angle))
        return low, high

    def nearest(self, coordinates: ndarray) -> complex:
        return np.exp(1j * np.angle(self.enclosure.centre[0] + coordinates @ self.enclosure.axes[:, 0]))
