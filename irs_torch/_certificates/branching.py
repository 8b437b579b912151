"""Branch and bound. A region is dropped if its bound is low, listed if its ellipsoid is small, and otherwise split."""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import ndarray

from .._kernels import SettingTree, decode
from .choices import Choices
from .ellipsoid import can_be_listed, estimated_size, setting_tree
from .proof import Proof, bound_from
from .region import Region
from .relaxation import Relaxation

CALLS = 12  # of the ascent, from the factor of the region that was split
SOFTNESS = 0.1  # of the gap, in the log
NOISE = 0.03  # lets that factor grow in rank again
DOUBT = 0.2  # in a coordinate that the relaxation has decided, where one that it has not has 1 more
MOST_LISTED = 5e6  # branches of the decoder, beyond which it is quicker to split the region
SETTING_COST = 30  # in such branches
MOST_BYTES = 2**26  # of the nodes that wait


class Node(NamedTuple):
    """A region that is still open."""

    bound: float
    choices: tuple[Choices, ...]
    factor: ndarray

    def __lt__(self, other: tuple) -> bool:
        return self.bound > other[0]  # so that a heap gives the highest first


class Branching:
    """It takes the node with the highest bound. When too many wait, it finishes each one before it takes the next."""

    def __init__(self, proof: Proof, factor: ndarray) -> None:
        self.proof = proof
        self.paths = proof.sample.paths()
        self.waiting = [Node(proof.bound, proof.sample.choices(), factor)]
        self.most_waiting = MOST_BYTES // (factor.nbytes + 8 * len(self.waiting[0].choices) + 4000)
        self.deeper: list[Node] = []
        self.closed = 0.0  # the highest bound of a region that is done with
        self.visits = 0
        self.generator = np.random.default_rng(0)

    def steps(self) -> Iterator[None]:
        """Improve the proof, with a pause after each step."""
        proof = self.proof
        proof.offer(proof.sample.solved(proof.setting, 0))
        while (self.waiting or self.deeper) and proof.bound > proof.wanted:
            yield
            node = self.deeper.pop() if self.deeper else heapq.heappop(self.waiting)
            yield from self._visit(node)
            proof.bound = min(proof.bound, max([self.closed, *(one.bound for one in self.waiting[:1] + self.deeper)]))

    def _visit(self, node: Node) -> Iterator[None]:
        proof = self.proof
        if node.bound <= proof.wanted:
            return self._close(node.bound)
        region = Region(self.paths, node.choices)
        if not len(region.axes):
            return self._settle(region, node.bound)
        merit = proof.wanted
        cuts = proof.cuts(merit)
        softness = min(SOFTNESS * math.log(node.bound / merit), 0.02)
        relaxation = Relaxation(region, node.factor)
        relaxation.ascend(cuts, CALLS, softness)
        quadratic = relaxation.quadratic(cuts, softness)
        value, level = quadratic.highest()
        node = Node(bound_from(merit, value, node.bound), node.choices, relaxation.factor)
        self.visits += 1
        if self.visits.bit_count() == 1:  # ever more rarely
            proof.offer(proof.sample.solved(region.nearest(node.factor[:, 0]), self.visits))
        if node.bound <= proof.wanted:
            return self._close(node.bound)
        if math.isfinite(value) and can_be_listed(region):
            tree, groups = setting_tree(region, quadratic, level, cuts)
            branches, settings = estimated_size(tree, self.generator)
            if branches + SETTING_COST * settings < MOST_LISTED:
                return (yield from self._list(node, tree, groups))
        self._split(node, region, quadratic.multipliers)

    def _list(self, node: Node, tree: SettingTree, groups: ndarray) -> Iterator[None]:
        goal = self.proof.sample.goal
        merit = self.proof.wanted
        for options in decode(tree):
            if options is not None:
                choices = list(node.choices)
                for group, at in zip(groups, options - tree.first_option[:-1], strict=True):
                    choices[group] = choices[group].only(at)
                self._settle(Region(self.paths, tuple(choices)), node.bound)
                merit = self.proof.wanted
                tree.targets[:] = goal.targets(merit)
                tree.power[:] = goal.power(merit)
            yield
        self._close(merit)

    def _settle(self, single: Region, known: float) -> None:
        """A single setting gets a cut too, so that the bound does not rest on the precoder that scores it."""
        self.proof.offer(single.nearest(np.zeros(0)))
        merit = self.proof.wanted
        quadratic = Relaxation(single, np.zeros((0, 1), np.float32)).quadratic(self.proof.cuts(merit), 1e-6)
        self._close(bound_from(merit, quadratic.highest()[0], known))

    def _close(self, bound: float) -> None:
        self.closed = max(self.closed, bound)

    def _split(self, node: Node, region: Region, multipliers: ndarray) -> None:
        """Halve the choices of the group that matters most and is least decided."""
        decided = np.sqrt(region.block_sums(node.factor[:, 0] ** 2))
        doubt = np.bincount(region.group, multipliers * region.share * (DOUBT + 1 - decided))
        group = region.group[doubt[region.group].argmax()]
        span = region.coordinates_of(group)
        for half in node.choices[group].halves:
            fresh = np.zeros((len(half.enclosure.axes), node.factor.shape[1]), np.float32)
            factor = np.concatenate([node.factor[: span.start], fresh, node.factor[span.stop :]])
            factor += NOISE * self.generator.standard_normal(factor.shape, np.float32)
            child = Node(node.bound, (*node.choices[:group], half, *node.choices[group + 1 :]), factor)
            if len(self.waiting) < self.most_waiting:
                heapq.heappush(self.waiting, child)
            else:
                self.deeper.append(child)
