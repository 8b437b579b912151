"""The tabu search on the merit. Moves are scored with the variables held, which then take one small step."""

import functools

import torch
from torch import Tensor

from ..._progress import Advance
from ..search import Candidates, TabuSearch
from .adam import Adam
from .designs import Designs
from .evaluator import Evaluator
from .merit import Merit

CANDIDATES = 16  # moves that are scored at each step
CANDIDATES_WITHOUT_VARIABLES = 32  # where only moves can restore a margin
STEP_SIZE = 0.02  # of the variables, in their units
# A margin that stays negative grows stiffer until moves restore it, and then slackens, so that the search can go on.
STIFFENING = 1.25
SLACKENING = 1.5
MOST_STIFFENING = 1000.0


def search(evaluator: Evaluator, designs: Designs, moves: int, generator: torch.Generator, advance: Advance) -> Designs:
    """The design of most merit on each way. The evaluator remembers the best feasible one."""
    candidates = CANDIDATES if evaluator.variables.count else CANDIDATES_WITHOUT_VARIABLES
    tabu = TabuSearch(evaluator.surface, designs.setting, generator, candidates)
    adam = Adam(designs.variables)
    prices = designs.prices
    stiffening = torch.ones_like(prices)
    best = designs._replace(worth=torch.full_like(designs.worth, -torch.inf))
    for _ in range(moves):
        usual = Merit(designs.output_units, prices, designs.price_scale)
        stiffened = Merit(designs.output_units, prices, designs.price_scale * stiffening)
        here = evaluator.at(tabu.setting, adam.point, stiffened)
        worth = usual.worth(here.outputs)
        best = best.or_better(designs._replace(setting=tabu.setting, variables=adam.point, prices=prices, worth=worth))

        merits_of = functools.partial(_merits, evaluator, adam.point, stiffened)
        tabu.move(stiffened.of(here.outputs)[..., 0], here.reflection_slope, merits_of)
        stiffening = torch.where(here.outputs[..., 1:] < 0, stiffening * STIFFENING, stiffening / SLACKENING)
        stiffening = stiffening.clamp(1, MOST_STIFFENING)
        if evaluator.variables.count:
            adam.step(here.variable_slope, usual.of(here.outputs).isfinite(), STEP_SIZE, designs.units)
            prices = usual.stepped_prices(here.outputs)
        advance(1)
    return best


def _merits(evaluator: Evaluator, variables: Tensor, merit: Merit, candidates: Candidates) -> Tensor:
    count = len(candidates)
    outputs = evaluator.tried(count, lambda part: (candidates.settings(part), variables[candidates.sources(part)]))
    return merit[candidates.sources(slice(0, count))].of(outputs)[..., 0]
