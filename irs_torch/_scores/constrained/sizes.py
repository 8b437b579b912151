"""Each variable's size, from the score itself. A start may be zero, or many orders of magnitude from the answer.

One variable at a time is moved along a line by sizes from tiny to huge, at a few random settings. The outputs show
where it matters:

- A margin *turns* where it changes its sign, or where a negative one has doubled. There a power matches the noise.
- An output *bends* where it stops following a power law.
- An output *soars* where it outgrows the low powers, as that of a number in dB does.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from ..variables import Variable
from .evaluator import Evaluator

RATIO = 4.0
SIZES = [RATIO**exponent for exponent in range(-25, 26)]
SUBDIVISIONS = 24  # of the sizes about a turn
DIRECTIONS = 5  # each with its own setting
CLEAR_CHANGE = 300  # in rounding errors of an output
BEND = 0.3  # a change in the exponent of a power law that they cannot cause
SOARING = 5.0  # an exponent
FAR = 16.0  # a start is kept if an output bends within this factor of it


class Origins(NamedTuple):
    """Two points from which the variables start: the user's, and that with each variable at a size that matters."""

    variables: Tensor  # [2, B, V]
    units: Tensor  # of each entry, which are the same within a variable
    largest_units: Tensor  # to which those may grow, [B, V]


class Events(NamedTuple):
    """Whether each happens at a size, [sizes, DIRECTIONS, B]."""

    turns: Tensor
    bends: Tensor
    soars: Tensor


def origins_of(evaluator: Evaluator, generator: torch.Generator) -> Origins:
    variables = evaluator.variables
    lines = Lines(evaluator, generator)
    given = variables.start
    sizes = variables.root_mean_square(given)
    found = torch.zeros_like(sizes)  # for a start of zeros
    largest = torch.full_like(sizes, torch.inf)
    zeros = [variable for variable in variables.each if (sizes[:, variable.place] == 0).any()]
    # One variable may matter only once another has a size, so several zeros go round twice.
    for variable in (*(zeros if len(zeros) > 1 else ()), *variables.each):
        matters, soars = lines.around(given + found * lines.directions, given, variable)
        found[:, variable.place] = matters.nan_to_num(1)[:, None].where(sizes[:, variable.place] == 0, 0)
        largest[:, variable.place] = soars.nan_to_num(torch.inf)[:, None] / 2

    resized = given.clone()
    for variable in variables.each:
        own = resized[:, variable.place]
        line = own if own.shape[-1] > 1 else own + found[:, variable.place]
        factor = lines.through_zero(resized + found * lines.directions, line, variable)[:, None]
        resized[:, variable.place] = (factor * line).where(factor.isfinite(), own)
    both = torch.stack([given, resized])
    units = variables.root_mean_square(both)
    return Origins(both, units.where(units > 0, found).minimum(largest), largest)


class Lines:
    """Scans of one variable. The `others`, [DIRECTIONS, B, V], have the rest. A result is [B], and NaN for never."""

    def __init__(self, evaluator: Evaluator, generator: torch.Generator) -> None:
        self.evaluator = evaluator
        self.setting = evaluator.surface.random_settings(DIRECTIONS, generator)
        self.directions = evaluator.variables.noise(generator, DIRECTIONS)
        self.sizes = self.directions.new_tensor(SIZES)[:, None, None]

    def around(self, others: Tensor, centre: Tensor, variable: Variable) -> tuple[Tensor, Tensor]:
        """The least distances from the `centre` at which the variable matters, and at which an output soars."""
        entries = centre[:, variable.place] + self.sizes[..., None] * self.directions[..., variable.place]
        events = self._events(others, variable, entries)
        return _first(self.sizes, self.sizes, events.turns | events.bends), _first(self.sizes, self.sizes, events.soars)

    def through_zero(self, others: Tensor, line: Tensor, variable: Variable) -> Tensor:
        """The factor on the `line`, [B, entries], that leads to the nearest turn, or else to a bend if all are far."""
        # A number in dB may need the other sign. If both serve, it keeps its own.
        signs = (1, -1) if line.shape[-1] == 1 else (1,)
        factors = torch.cat([sign * self.sizes for sign in signs])
        remoteness = factors.abs().log().abs() + torch.where(factors < 0, math.log(SIZES[-1]), 0.0)
        events = self._events(others, variable, factors[..., None] * line, len(signs))
        turn = _first(factors, remoteness, events.turns)
        bend = _first(factors, remoteness, events.bends)
        bend = bend.where(bend.abs().log().abs() > math.log(FAR), torch.nan)
        if not self.evaluator.score.has_margins:
            return bend
        finer = turn.nan_to_num(1) * torch.logspace(-2, 1, SUBDIVISIONS, RATIO).to(line)[:, None, None]
        finer = torch.cat([finer[:1] * SIZES[0], finer])
        closer = _first(finer, finer.abs(), self._events(others, variable, finer[..., None] * line).turns)
        return closer.where(closer.abs() > turn.abs() / RATIO**2, turn).where(turn.isfinite(), bend)

    def _events(self, others: Tensor, variable: Variable, entries: Tensor, lines: int = 1) -> Events:
        """With the variable's `entries` at each size of so many lines, [sizes, DIRECTIONS or 1, B, entries]."""
        outputs = self._outputs(others, variable, entries).unflatten(0, (lines, -1))
        change = outputs.diff(dim=1).abs()
        change = change.where(change > CLEAR_CHANGE * self.evaluator.rounding * outputs[:, 1:].abs(), torch.nan)
        exponent = change.log().diff(dim=1) / math.log(RATIO)
        margins = outputs[..., 1:]
        has_doubled = (margins < 2 * margins[:, :1]) & (margins[:, :1] < 0)
        turns = (margins[:, 1:].sign() * margins[:, :-1].sign() < 0) | (has_doubled[:, 1:] & ~has_doubled[:, :-1])

        def by_size(happens: Tensor, first: int) -> Tensor:
            return pad(happens.any(-1), (0, 0, 0, 0, first, outputs.shape[1] - happens.shape[1] - first)).flatten(0, 1)

        return Events(by_size(turns, 1), by_size(exponent.diff(dim=1).abs() > BEND, 2), by_size(exponent > SOARING, 1))

    def _outputs(self, others: Tensor, variable: Variable, entries: Tensor) -> Tensor:
        """[sizes, DIRECTIONS, B, 1 + C], with NaN for what is not finite."""
        entries = entries.expand(-1, DIRECTIONS, others.shape[1], -1)

        def trials_of(part: slice) -> tuple[Tensor, Tensor]:
            trial = torch.arange(part.start, part.stop, device=others.device)
            direction = trial % DIRECTIONS
            vector = others[direction]
            vector[..., variable.place] = entries[trial // DIRECTIONS, direction]
            return self.setting[direction], vector

        try:
            outputs = self.evaluator.outputs(len(entries) * DIRECTIONS, trials_of)
        except Exception:  # a sound score may refuse sizes that its author never meant it to get
            return others.new_full((*entries.shape[:3], 1), torch.nan)
        return outputs.where(outputs.isfinite(), torch.nan).unflatten(0, (-1, DIRECTIONS))


def _first(sizes: Tensor, order: Tensor, happens: Tensor) -> Tensor:
    """Of the sizes at which something happens, the first in this `order`. It is the median over the directions."""
    least, at = order.where(happens, torch.inf).min(0)
    first = sizes.expand_as(happens).gather(0, at[None])[0]
    return first.where(least.isfinite(), torch.nan).nanmedian(0).values
