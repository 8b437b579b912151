"""Rounds of moves of many elements at once. Each round:

1. models the users' errors as a quadratic about the present setting (`error_model.py`);
2. poses each element's moves to its neighbouring levels as choices of yes or no (`neighbours.py`);
3. estimates how likely each choice is (`beliefs.py`);
4. searches a tree for the combinations that the model likes best (`tree.py`);
5. scores the best few exactly, and goes to the best of those, even if it loses.

Fine phases move by several levels, and by fewer from round to round. That is Gauss and Newton's method in a trust
region.

The model has a base station's state of its own, which follows the settings by joint steps. The best state for one
setting would put all weight on the limit that happens to bind there, and on the null that happens to be deepest. For
the same reason its channel is attenuated until noise is about as strong as the interference that is left.
"""

import math
from typing import Self

import numpy as np

from ...algebra import scale, squared
from ...entries import Entries
from ...random import Random, uniform
from ...runtime.records import Integers, Mutable, Part, Reals
from ...sizes import Sizes
from ...surfaces.surface import Surface
from ...task import Nulling
from ..annealing import TOLERANCE as ROUGH_TOLERANCE
from ..best import Best
from ..search import TOLERANCE
from .beliefs import Beliefs
from .error_model import ErrorModel
from .neighbours import Neighbours
from .tree import Tree

FIRST_STEPS = 3  # of the model's base station in the first round. Later rounds take one.
FURTHER_UPDATES = 2  # of the powers in such a step
NOISE_PART = 0.5  # of the model's disturbance, at the least
LEAST_FACTOR = 1e-6  # by which the channel is attenuated
# A round does not count while the interference still falls, so that the factor on the channel grows so much,
STILL_FALLING = 1.2
CLEAR_GAIN = 0.01  # or while fine phases gain so much in the objective's log
OVERTIME = 4  # times as many rounds are made at most
FIRST_COST, LAST_COST = 0.3, 0.003  # of a move of fine phases, in log SINR
# An element that turns by delta changes log SINR by about |delta|^2 / N through the signal alone. The temperature of
# each round is drawn between these multiples of that.
COLDEST, HOTTEST = 0.15, 0.4
FIRST_SWEEPS = 8  # of expectation propagation in the first round. Later rounds make one.
BRANCHES_PER_SCORED, LEAST_SCORED = 12, 8


class Rounds(Part):
    model: ErrorModel
    neighbours: Neighbours
    beliefs: Beliefs
    tree: Tree
    best_of_round: Best
    model_state: Reals  # of the base station
    attenuation: Mutable[float] = 1.0  # the factor on the model's channel
    no_emphasis: Reals  # [U L]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        neighbours = Neighbours.empty(sizes)
        return cls(
            model=ErrorModel.empty(sizes),
            neighbours=neighbours,
            beliefs=Beliefs.empty(neighbours.choices),
            tree=Tree.empty(neighbours.choices),
            best_of_round=Best.empty(sizes),
            model_state=np.zeros(sizes.state),
            no_emphasis=np.zeros(sizes.all_streams),
        )

    def run(
        self, entries: Entries, surface: Surface, indices: Integers, best: Best, random: Random, plan: Nulling
    ) -> None:
        """From `indices`, and the present state of the one entry. The end of each round is offered to `best`."""
        neighbours = self.neighbours
        neighbours.begin(indices)
        self.beliefs.forget()
        self.attenuation = 1.0
        entries.solvable[0].station.keep(self.model_state)
        counted = 0
        record = -math.inf
        highest = 0.0  # of the attenuation
        for count in range(OVERTIME * plan.rounds):
            if counted == plan.rounds or entries.threads.stop[0]:
                return
            self._fit_model(entries, surface, FIRST_STEPS if count == 0 else 1)
            cost = FIRST_COST * math.pow(LAST_COST / FIRST_COST, counted / max(plan.rounds - 1, 1))
            neighbours.offer(entries.solvable[0], surface, self.model.effects, cost)
            self._search(surface, random, FIRST_SWEEPS if count == 0 else 1, plan.branches)
            self._score(entries, surface, indices, max(plan.branches // BRANCHES_PER_SCORED, LEAST_SCORED))
            if not self.best_of_round.value > -math.inf:
                return
            self.best_of_round.restore(entries, indices)
            surface.set_channels(entries, indices)
            best.offer(entries, indices, entries.settle(TOLERANCE, best.value))
            neighbours.recentre(indices, self.beliefs)
            is_rising = self.attenuation > STILL_FALLING * highest
            is_rising = is_rising or (neighbours.stride > 1 and self.best_of_round.value > record + CLEAR_GAIN)
            counted += 0 if count and is_rising else 1
            record = max(record, self.best_of_round.value)
            highest = max(highest, self.attenuation)

    def _fit_model(self, entries: Entries, surface: Surface, steps: int) -> None:
        entry = entries.solvable[0]
        station = entry.station
        station.restore(self.model_state)
        surface.set_channels(entries, self.neighbours.centre)
        applied = 1.0
        for _ in range(steps):
            scale(station.channel, self.attenuation / applied)
            applied = self.attenuation
            station.take_channel()
            station.step(FURTHER_UPDATES, 0.0, 1.0, self.no_emphasis, 0.0)
            fitting = applied * math.sqrt(station.innermost_uplink().power_slope() / NOISE_PART)
            self.attenuation = max(fitting, LEAST_FACTOR) if fitting < 1 else 1.0  # also for a NaN
        station.keep(self.model_state)
        self.model.fit(entry, applied, self.neighbours.choices.target)
        self.model.find_effects(entry, entries.terms)
        scale(station.channel, 1 / applied)  # the next channel is formed from this one

    def _search(self, surface: Surface, random: Random, sweeps: int, branches: int) -> None:
        neighbours = self.neighbours
        unit = squared(surface.vertices[neighbours.stride] - 1) / len(neighbours.centre)
        temperature = unit * COLDEST * math.pow(HOTTEST / COLDEST, uniform(random))
        self.beliefs.propagate(neighbours.choices, temperature, sweeps)
        neighbours.bar_rivals(self.beliefs)
        self.tree.search(neighbours.choices, self.beliefs, neighbours.barred, temperature, branches, random)

    def _score(self, entries: Entries, surface: Surface, indices: Integers, count: int) -> None:
        """So many of the tree's best branches. The centre itself is none, or the rounds would stay there."""
        best = self.best_of_round
        best.value = -math.inf
        for _ in range(count):
            if not self.tree.follow_next():
                return
            moves = self.neighbours.write_levels(surface, self.tree.taken, indices)
            if moves or self.neighbours.stride > 1:  # a shorter stride may yet gain
                surface.set_channels(entries, indices)
                best.offer(entries, indices, entries.settle(ROUGH_TOLERANCE, best.value))
