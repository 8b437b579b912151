"""The moves that a round may make from its *centre*: each element can go to a neighbouring level on either side."""

import math
from typing import Self

import numpy as np

from ...algebra import assign, dot
from ...entries import Entry
from ...runtime.lanes import WIDTH, fma, load, store, zeros
from ...runtime.records import Flags, Integers, Matrix, Mutable, Part
from ...sizes import Sizes
from ...surfaces.surface import Surface, term_of, turned_level
from .beliefs import Beliefs
from .choices import Choices

LONGEST_STRIDE = 1 / 12  # of a turn, unless the levels are coarser


class Neighbours(Part):
    choices: Choices  # choice `sides` n + side moves element n
    sides: int  # 1 for two levels, and else 2
    is_square: bool  # whether both moves of an element add up to its opposite level, as for four ideal ones
    stride: Mutable[int] = 1  # in vertices of the polygon
    centre: Integers  # levels, [N]
    offered: Integers  # the level to which each choice leads, [J]
    barred: Flags  # the choices that may not be taken, [J]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        sides = 1 if sizes.levels == 2 else 2
        count = sides * sizes.elements
        return cls(
            choices=Choices.empty(count, sizes.all_streams**2),
            sides=sides,
            is_square=sizes.levels == 4 and not sizes.tables,
            centre=np.zeros(sizes.elements, np.int64),
            offered=np.zeros(count, np.int64),
            barred=np.zeros(count, np.bool_),
        )

    def begin(self, indices: Integers) -> None:
        assign(self.centre, indices)
        self.stride = 1

    def offer(self, entry: Entry, surface: Surface, term_effects: Matrix, wanted_cost: float) -> None:
        """With the stride at which the mean square of a move's effect is nearest to `wanted_cost`."""
        cost = self._find_effects(entry, surface, term_effects)
        longest = max(LONGEST_STRIDE * len(surface.vertices), 1.0)
        fitting = self.stride * math.sqrt(wanted_cost / cost)
        stride = int(min(fitting, longest)) if fitting > 1 else 1  # also for a NaN
        if stride != self.stride:
            self.stride = stride
            self._find_effects(entry, surface, term_effects)

    def bar_rivals(self, beliefs: Beliefs) -> None:
        """Where an element cannot make both of its moves, leave it the likelier one."""
        if self.sides == 1 or self.is_square:
            return
        for j in range(0, len(self.barred), 2):
            self.barred[j] = beliefs.log_odds[j] < beliefs.log_odds[j + 1]
            self.barred[j + 1] = not self.barred[j]

    def write_levels(self, surface: Surface, taken: Flags, indices: Integers) -> int:
        """After the choices that were `taken`. Returns their number."""
        assign(indices, self.centre)
        count = 0
        for j in range(len(taken)):
            if taken[j]:
                n = j // self.sides
                takes_both = indices[n] != self.centre[n]
                indices[n] = turned_level(surface, n, self.centre[n], 2) if takes_both else self.offered[j]
                count += 1
        return count

    def recentre(self, indices: Integers, beliefs: Beliefs) -> None:
        """Carry the beliefs along. After a move, the move to the other side is the way back."""
        mean = beliefs.mean
        variance = beliefs.variance
        for n in range(len(indices)):
            if indices[n] == self.centre[n]:
                continue
            first = n * self.sides
            last = first + self.sides - 1
            for j in range(first, last + 1):
                if self.sides == 1 or self.offered[first + last - j] != indices[n]:
                    mean[j] = 1 - mean[j]
            mean[first], mean[last] = mean[last], mean[first]
            variance[first], variance[last] = variance[last], variance[first]
            self.centre[n] = indices[n]

    def _find_effects(self, entry: Entry, surface: Surface, term_effects: Matrix) -> float:
        """Returns their mean square."""
        effects = self.choices.effects
        width = surface.width
        total = 0.0
        for j in range(len(self.offered)):
            n = j // self.sides
            self.offered[j] = turned_level(surface, n, self.centre[n], -self.stride if j % self.sides else self.stride)
            leaving, before = term_of(width, entry.states, surface.position[n], self.centre[n])
            entering, after = term_of(width, entry.states, surface.position[n], self.offered[j])
            for column in range(0, effects.shape[2], WIDTH):
                lanes = fma(-before, load(term_effects, n * width + leaving, column), zeros(effects))
                store(effects, j, column, fma(after, load(term_effects, n * width + entering, column), lanes))
            total += dot(effects, j, effects, j, effects).real
        return total / len(self.offered)
