"""List the settings within an ellipsoid, depth first, and drop those whose best precoder surely misses the targets.

For any uplink powers q that spend the budget, some user's SINR over its target is at least that of the best precoder.
So a setting is dropped once every user misses its target under one q.
"""

import math
from collections.abc import Iterator
from typing import Self

import numpy as np
from numpy import ndarray

from .._constants import LOADING
from .algebra import fill_gram, invert
from .compiling import load_parts
from .runtime.lanes import WIDTH, fma, get, load, put, split_matrix, store
from .runtime.loading import entry_point, pack
from .runtime.records import DoubleMatrices, DoubleMatrix, Integers, Mutable, Part, Reals, Reals2
from .task import SettingTree

FINISHED, PAUSED, FOUND = range(3)
WORK_PER_CALL = 10**7  # multiplications, after which the caller can look at the time and take Ctrl-C
MOST_UPDATES = 200  # of q, after which the caller must decide
PACE = 0.8  # of those. Whole updates would swing where interference dominates.


def decode(tree: SettingTree) -> Iterator[ndarray | None]:
    load_parts([SphereDecoder], 1)
    packed = pack(SphereDecoder.of(tree))
    advance = entry_point(SphereDecoder, "advance")
    while (outcome := advance(packed.address)) != FINISHED:
        yield packed.record.option.copy() if outcome == FOUND else None


class SphereDecoder(Part):
    """The arrays of a level hold what the options before it add up to."""

    tree: SettingTree
    terms: DoubleMatrices  # those of the tree
    level: Mutable[int] = 0
    option: Integers  # the last that each level tried, [levels]
    residual: Reals2  # [levels + 1, rows]
    cost: Reals  # [levels + 1]
    channel: DoubleMatrices  # [levels + 1, U, M]
    summed: Mutable[int] = 0  # the last level whose channel is up to date
    work: Mutable[int] = 0
    gram: DoubleMatrix  # [U, U]
    error: DoubleMatrix  # [U, U]
    uplink_power: Reals  # [U]

    @classmethod
    def of(cls, tree: SettingTree) -> Self:
        levels = len(tree.first_option) - 1
        users = len(tree.centre)
        return cls(
            tree=tree,
            terms=_split(tree.terms),
            option=tree.first_option[:-1] - 1,
            residual=np.tile(tree.start, (levels + 1, 1)),
            cost=np.zeros(levels + 1),
            channel=_split(np.tile(tree.centre, (levels + 1, 1, 1))),
            gram=split_matrix(users, users, np.float64),
            error=split_matrix(users, users, np.float64),
            uplink_power=np.zeros(users),
        )

    def advance(self) -> int:
        """Go on to the next setting that is not dropped."""
        first_option, first_row = self.tree.first_option, self.tree.first_row
        shifts, losses, slack = self.tree.shifts, self.tree.losses, self.tree.slack
        options, residual, costs = self.option, self.residual, self.cost
        rows = shifts.shape[1]
        self.work = 0
        while self.level >= 0:
            level = self.level
            option = options[level] + 1
            if option == first_option[level + 1]:
                options[level] = first_option[level] - 1
                self.level = level - 1
                continue
            if self.work > WORK_PER_CALL:
                return PAUSED
            options[level] = option
            cost = costs[level] + losses[option]
            for row in range(first_row[level], first_row[level + 1]):
                cost += (residual[level, row] + shifts[option, row]) ** 2
            self.work += rows
            if cost > slack:
                continue
            self.summed = min(self.summed, level)
            if level + 1 < len(options):
                for row in range(first_row[level + 1], rows):
                    residual[level + 1, row] = residual[level, row] + shifts[option, row]
                costs[level + 1] = cost
                self.level = level + 1
            elif self.may_meet_targets():
                return FOUND
        return FINISHED

    def may_meet_targets(self) -> bool:
        self.sum_channel()
        gram, error, power, targets = self.gram, self.error, self.uplink_power, self.tree.targets
        users = len(power)
        fill_gram(self.channel[len(self.option)], gram)
        for u in range(users):
            power[u] = targets[u] / get(gram, u, u).real
        if power.sum() > self.tree.power[0]:  # even without interference
            return False
        for _ in range(MOST_UPDATES):
            self.work += 8 * users**3
            scale = self.tree.power[0] / power.sum()
            for u in range(users):
                power[u] *= scale
                for v in range(users):
                    put(error, u, v, get(gram, u, v))
                # The loading raises every SINR by more than rounding could lower it.
                put(error, u, u, (1 + LOADING) * get(gram, u, u).real + 1 / power[u] + 0j)
            invert(error)
            lowest, highest = math.inf, 0.0
            for u in range(users):
                ratio = ((1 + LOADING) * power[u] / get(error, u, u).real - 1) / targets[u]
                lowest = min(lowest, ratio)
                highest = highest if ratio <= highest else ratio
                power[u] *= 1 - PACE + PACE / ratio
            if highest < 1:
                return False
            if not lowest < 1:
                break
        return True

    def sum_channel(self) -> None:
        """Only from the first level that has changed since the last setting."""
        for level in range(self.summed, len(self.option)):
            before, after, term = self.channel[level], self.channel[level + 1], self.terms[self.option[level]]
            self.work += term.size
            for u in range(len(term)):
                for column in range(0, term.shape[2], WIDTH):
                    store(after, u, column, fma(1.0, load(term, u, column), load(before, u, column)))
        self.summed = len(self.option)


def _split(matrices: ndarray) -> ndarray:
    count, users, antennas = matrices.shape
    split = split_matrix(count * users, antennas, np.float64).reshape(count, users, 2, -1)
    split[:, :, 0, :antennas] = matrices.real
    split[:, :, 1, :antennas] = matrices.imag
    return split
