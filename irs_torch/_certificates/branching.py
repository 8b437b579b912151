"""Branch and bound, in passes. Each proves that no setting reaches a threshold, which is then the bound.

Within a pass, a region is dropped if its cut excludes it, listed if its ellipsoid is small, and otherwise split. The
work grows exponentially as the threshold falls to the best merit, so the earlier passes add little to the last one.
"""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels import SettingTree, decode
from .choices import Choices
from .ellipsoid import can_be_listed, estimated_size, setting_tree
from .proof import Proof, bound_from, softness_for
from .region import Region
from .relaxation import Relaxation

FIRST_STEP, LONGEST_STEP = 0.02, 0.25  # from one threshold to the next, as parts of the first gap in dB
GROWTH = 4  # of the visits from one pass to the next, below which the step doubles
CALLS = 12  # of the ascent in a region, from the last factor
NOISE = 0.03  # lets the factor grow in rank again
MOST_LISTED = 1e7  # branches of the decoder, beyond which it is quicker to split the region
SETTING_COST = 30  # in such branches


class Branch(NamedTuple):
    """A region that waits: the one after the first so many splits, with this `half` of one group's choices."""

    depth: int
    group: int
    half: Choices
    value: float  # the highest of the cut before the split


class Branching:
    """It goes depth first and keeps one factor, so its memory does not grow with the time."""

    def __init__(self, proof: Proof, factor: ndarray) -> None:
        self.proof = proof
        self.whole = Region(proof.sample.paths(), proof.sample.choices())
        self.factor = factor
        self.lowest = proof.bound  # that the threshold of this pass can be
        self.visits = 0
        self.generator = np.random.default_rng(0)

    @property
    def threshold(self) -> float:
        return max(self.lowest, self.proof.wanted)

    def steps(self) -> Iterator[None]:
        """Improve the proof, with a pause after each step."""
        proof = self.proof
        proof.offer(proof.sample.solved(proof.setting, 0))
        first_gap = math.log(proof.bound / proof.wanted)
        step = FIRST_STEP * first_gap
        earlier_visits = 1
        while self.lowest > proof.wanted:
            is_last = math.log(self.lowest / proof.wanted) < 1.5 * step
            self.lowest = 0.0 if is_last else self.lowest * math.exp(-step)
            before = self.visits
            proof.bound = min(proof.bound, (yield from self._pass()))
            if self.visits - before < GROWTH * earlier_visits:
                step = min(2 * step, LONGEST_STEP * first_gap)
            earlier_visits = self.visits - before

    def _pass(self) -> Generator[None, None, float]:
        """Returns the bound that it has proved."""
        choices = list(self.whole.choices)
        splits: list[tuple[int, Choices]] = []  # each with what the group had before
        waiting = [Branch(0, 0, choices[0], self.proof.bound / self.threshold)]
        bound = 0.0
        while waiting:
            yield
            branch = waiting.pop()
            while len(splits) > branch.depth:
                group, choices[group] = splits.pop()
            splits.append((branch.group, choices[branch.group]))
            choices[branch.group] = branch.half
            proved, halves = yield from self._visit(Region(self.whole.paths, tuple(choices)), branch)
            bound = max(bound, proved)
            waiting += halves
        return bound

    def _visit(self, region: Region, branch: Branch) -> Generator[None, None, tuple[float, list[Branch]]]:
        """Returns a bound for the region, or 0 and its halves."""
        self.visits += 1
        if not len(region.axes):
            return self._settle(region), []
        threshold = self.threshold
        cuts = self.proof.cuts(threshold)
        softness = softness_for(branch.value)
        rows = (self.whole.first - region.first)[region.group] + np.arange(len(region.axes))
        noise = NOISE * self.generator.standard_normal((len(rows), self.factor.shape[1]), np.float32)
        relaxation = Relaxation(region, self.factor[rows] + noise)
        relaxation.ascend(cuts, CALLS, softness)
        self.factor[rows] = relaxation.factor
        if self.visits.bit_count() == 1:  # ever more rarely
            self.proof.offer(self.proof.sample.solved(region.nearest(relaxation.factor[:, 0]), self.visits))

        quadratic = relaxation.quadratic(cuts, softness)
        value, level = quadratic.highest()
        if value <= 1:
            return threshold, []
        if math.isfinite(value) and can_be_listed(region):
            tree, groups = setting_tree(region, quadratic, level, cuts)
            branches, settings = estimated_size(tree, self.generator)
            if branches + SETTING_COST * settings < MOST_LISTED:
                return (yield from self._list(region, tree, groups)), []
        group = _group_to_split(region, quadratic.multipliers, relaxation.factor)
        return 0.0, [Branch(branch.depth + 1, group, half, value) for half in region.choices[group].halves]

    def _list(self, region: Region, tree: SettingTree, groups: ndarray) -> Generator[None, None, float]:
        goal = self.proof.sample.goal
        bound = self.threshold
        for options in decode(tree):
            if options is not None:
                choices = list(region.choices)
                for group, at in zip(groups, options - tree.first_option[:-1], strict=True):
                    choices[group] = choices[group].only(at)
                bound = max(bound, self._settle(Region(region.paths, tuple(choices))))
                tree.targets[:] = goal.targets(self.threshold)
                tree.power[:] = goal.power(self.threshold)
            yield
        return max(bound, self.threshold)

    def _settle(self, single: Region) -> float:
        """A single setting gets a cut too, so that the bound does not rest on the precoder that scores it."""
        self.proof.offer(single.nearest(np.zeros(0)))
        relaxation = Relaxation(single, np.zeros((0, 1), np.float32))
        value, _ = relaxation.quadratic(self.proof.cuts(self.threshold), softness_for(1)).highest()
        return bound_from(self.threshold, value, math.inf)


def _group_to_split(region: Region, multipliers: ndarray, factor: ndarray) -> int:
    """One that matters much, and on which the relaxation has not decided."""
    decided = np.sqrt(region.block_sums(factor[:, 0] ** 2))
    doubt = np.bincount(region.group, multipliers * region.share * (2 - decided))
    return region.group[doubt[region.group].argmax()]
