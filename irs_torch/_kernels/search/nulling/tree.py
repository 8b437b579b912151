"""A breadth-first search of the `Choices`, from the most certain to the least, which keeps the best few branches.

A branch is judged as if the choices that are still open had their Gaussians of `beliefs.py`. With those alone in C,
deciding b = m + d adds to its cost r^T inv(C) r the amount

    v beta^2 / (1 + v alpha) - 2 d beta + d^2 alpha.
"""

import math
from typing import Self

import numpy as np

from ...algebra import copy, dot
from ...random import Random, uniform
from ...runtime.lanes import WIDTH, fma, load, split_matrix, store
from ...runtime.records import Flags, Integers, Integers2, Matrix, Mutable, Part, Reals
from .beliefs import Beliefs
from .choices import Choices

WIDEST = 1024  # branches, W
# They part only at the least certain choices: so many for each of the D dimensions, and at most DEEPEST.
DEPTH_PER_DIMENSION, DEEPEST = 6, 256
SHUFFLE = 1.5  # the range of the log of a random factor on each certainty, so that two rounds differ
# A child is dropped if it costs more than the best by the *reach*, which follows the cost at which the width is full.
LONGEST_REACH, LEAST_REACH, REACH_GROWTH = 1000.0, 4.0, 1.5
BINS = 64  # within the reach
REFINEMENTS = 3  # of the bins, at most, while the first alone holds too many children


class Tree(Part):
    order: Integers  # the choice at each depth, [J]
    certainty: Reals  # of each choice
    weighted: Matrix  # inv(C) a by depth, [J, D]
    alpha: Reals  # by depth
    branches: Mutable[int] = 0
    residuals: Matrix  # of each branch, at even depths and then at odd ones, [2 W, D]
    cost: Reals  # of each branch, [W]
    child_cost: Reals  # child 2 branch + b, [2 W]
    children: Integers2  # that were kept at each of the last depths, [at most DEEPEST, W]
    counts: Integers  # of children by their cost, [BINS]
    taken: Flags  # each b of the branch that was followed last, [J]

    @classmethod
    def empty(cls, choices: Choices) -> Self:
        count, _, dimensions = choices.effects.shape
        return cls(
            order=np.arange(count),
            certainty=np.zeros(count),
            weighted=split_matrix(count, dimensions),
            alpha=np.zeros(count),
            residuals=split_matrix(2 * WIDEST, dimensions),
            cost=np.zeros(WIDEST),
            child_cost=np.zeros(2 * WIDEST),
            children=np.zeros((min(count, DEPTH_PER_DIMENSION * dimensions, DEEPEST), WIDEST), np.int64),
            counts=np.zeros(BINS, np.int64),
            taken=np.zeros(count, np.bool_),
        )

    def search(
        self, choices: Choices, beliefs: Beliefs, barred: Flags, temperature: float, width: int, random: Random
    ) -> None:
        """With at most `width` branches. The `barred` choices stay 0."""
        self._sort(beliefs, barred, random)
        self._look_ahead(choices, beliefs, temperature)
        copy(self.residuals[:1], beliefs.residual)
        self.cost[0] = 0.0
        self.branches = 1
        reach = LONGEST_REACH
        greedy = len(self.order) - len(self.children)
        for depth in range(len(self.order)):
            j = self.order[depth]
            kept = self.children[max(depth - greedy, 0)]
            own_width = 1 if depth < greedy else min(width, WIDEST)
            least = self._branch(depth, beliefs.mean[j], beliefs.variance[j], barred[j])
            cut = self._cut(least, reach, own_width)
            self._keep(least, cut, own_width, kept)
            self._descend(choices, depth, beliefs.mean[j], kept)
            self.taken[j] = kept[0] % 2 == 1  # which stands, if the choice was greedy
            reach = min(REACH_GROWTH * cut + LEAST_REACH, LONGEST_REACH)

    def follow_next(self) -> bool:
        """Set `taken` to the best branch that was not yet followed. Say if there is one."""
        cost = self.cost
        branch = -1
        least = math.inf
        for other in range(self.branches):
            if cost[other] < least:
                branch = other
                least = cost[other]
        if branch < 0:
            return False
        cost[branch] = math.inf
        greedy = len(self.order) - len(self.children)
        for row in range(len(self.children) - 1, -1, -1):
            child = self.children[row, branch]
            self.taken[self.order[greedy + row]] = child % 2 == 1
            branch = child // 2
        return True

    def _sort(self, beliefs: Beliefs, barred: Flags, random: Random) -> None:
        """By Shell's method, which needs no memory."""
        certainty = self.certainty
        order = self.order
        for j in range(len(order)):
            factor = math.exp(SHUFFLE * (uniform(random) - 0.5))
            certainty[j] = math.inf if barred[j] else factor * abs(beliefs.log_odds[j])
            order[j] = j
        gap = len(order)
        while gap > 1:
            gap = gap // 3 + 1
            for first in range(gap, len(order)):
                j = order[first]
                at = first
                while at >= gap and certainty[order[at - gap]] < certainty[j]:
                    order[at] = order[at - gap]
                    at -= gap
                order[at] = j

    def _look_ahead(self, choices: Choices, beliefs: Beliefs, temperature: float) -> None:
        """From the last depth, where no choice is open, back to the first."""
        beliefs.begin(choices, temperature)
        for depth in range(len(self.order) - 1, -1, -1):
            j = self.order[depth]
            self.alpha[depth] = beliefs.weigh(choices, j)
            copy(self.weighted[depth : depth + 1], beliefs.weighted)
            beliefs.widen(beliefs.variance[j], self.alpha[depth])

    def _branch(self, depth: int, mean: float, variance: float, barred: bool) -> float:
        """Find the children's costs, and return the least."""
        residuals = self.residuals
        weighted = self.weighted
        cost = self.cost
        child_cost = self.child_cost
        alpha = self.alpha[depth]
        share = variance / (1 + variance * alpha)
        extra = math.inf if barred else alpha * (1 - 2 * mean)
        parents = depth % 2 * WIDEST
        least = math.inf
        for branch in range(self.branches):
            beta = dot(weighted, depth, residuals, parents + branch, residuals).real
            declined = cost[branch] + beta * (share * beta + 2 * mean)
            taken = declined + extra - 2 * beta
            child_cost[2 * branch] = declined
            child_cost[2 * branch + 1] = taken
            least = min(least, min(declined, taken))
        return least

    def _cut(self, least: float, reach: float, width: int) -> float:
        """The excess over the `least` cost that about `width` children are within. A histogram spares sorting them."""
        child_cost = self.child_cost
        counts = self.counts
        if width == 1:
            return 0.0
        if 2 * self.branches <= width:
            return reach
        for _ in range(REFINEMENTS):
            bin_width = reach / (BINS - 1)
            for at in range(BINS):
                counts[at] = 0
            for child in range(2 * self.branches):
                excess = child_cost[child] - least
                if 0 <= excess < reach:
                    counts[int(excess / bin_width)] += 1
            kept_bins = 0
            total = counts[0]
            while total <= width and kept_bins < BINS - 1:
                kept_bins += 1
                total += counts[kept_bins]
            if kept_bins:
                return kept_bins * bin_width
            reach = bin_width
        return reach

    def _keep(self, least: float, cut: float, width: int, kept: Integers) -> None:
        """The children within the `cut` become the branches. A NaN leaves none."""
        child_cost = self.child_cost
        cost = self.cost
        count = 0
        for child in range(2 * self.branches):
            kept[count] = child
            cost[count] = child_cost[child] - least
            count += 1 if child_cost[child] <= least + cut else 0
            if count == width:
                break
        self.branches = count

    def _descend(self, choices: Choices, depth: int, mean: float, kept: Integers) -> None:
        """Give each new branch its residual."""
        residuals = self.residuals
        effects = choices.effects
        j = self.order[depth]
        parents = depth % 2 * WIDEST
        for branch in range(self.branches):
            parent = parents + kept[branch] // 2
            step = np.float32(mean - kept[branch] % 2)
            for column in range(0, residuals.shape[2], WIDTH):
                lanes = fma(step, load(effects, j, column), load(residuals, parent, column))
                store(residuals, WIDEST - parents + branch, column, lanes)
