"""The value and the margins of many trials, with their gradients, and with the best answer remembered."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from ..calls import Score, value_and_margins
from ..variables import packed
from .designs import Trials, best_of, joined
from .merit import Merit

TrialsOf = Callable[[slice], tuple[Tensor, Tensor]]  # gives the settings and the variables of some trials
REFUSALS = ValueError, torch.linalg.LinAlgError  # with which a sound score may answer variables of zero, or huge ones


class Evaluation(NamedTuple):
    outputs: Tensor  # the value and the margins, [T, B, 1 + C]
    reflection_slope: Tensor  # twice the merit's gradient in conj(x), [tables, T, B, N], which may hold NaN
    variable_slope: Tensor  # [T, B, V]


class Evaluator:
    def __init__(self, score: Score) -> None:
        self.score = score
        self.surface = score.surface
        self.variables = score.variables
        # Misses are compared in these units, [B, 1 + C].
        self.units = torch.ones(1, 1, dtype=torch.float64, device=self.surface.device)
        self.best: Trials | None = None
        self.earlier_best: Trials | None = None  # before the last round of polishing
        self.has_continuous_unknowns = self.variables.count > 0 or not self.surface.levels
        # Without them a margin cannot be steered clear of zero, and may well be exactly that.
        self.rounding = torch.finfo(self.surface.dtype).eps if self.has_continuous_unknowns else 0.0

    def outputs(self, count: int, trials_of: TrialsOf) -> Tensor:
        """Of `count` trials that are made a slice at a time: [T, B, 1 + C]."""
        return torch.cat(self.score.in_chunks(count, lambda part: self.scored(*trials_of(part)).outputs))

    def tried(self, count: int, trials_of: TrialsOf) -> Tensor:
        """The same, but the trials are remembered."""

        def outputs_of(part: slice) -> Tensor:
            trials = self.scored(*trials_of(part))
            self.remember(trials)
            return trials.outputs

        return torch.cat(self.score.in_chunks(count, outputs_of))

    def scored(self, setting: Tensor, variables: Tensor) -> Trials:
        """In one call."""
        tables = list(self.surface.reflection(setting).clone())
        return Trials(setting, variables, self._outputs(tables, self.variables.unpacked(variables, self.surface)))

    def inside(self, reflection: Tensor, variables: Tensor, merit: Merit) -> Evaluation:
        """Anywhere in the hull."""
        return Evaluation(*self._differentiated(reflection, variables, merit))

    def at(self, setting: Tensor, variables: Tensor, merit: Merit) -> Evaluation:
        """At settings, which are remembered."""
        outputs, *slopes = self._differentiated(self.surface.reflection(setting), variables, merit)
        self.remember(Trials(setting, variables, outputs))
        return Evaluation(outputs, *slopes)

    def remember(self, trials: Trials) -> None:
        self.best = best_of(trials if self.best is None else joined(self.best, trials), self.units, self.rounding)

    def _outputs(self, tables: list[Tensor], named: dict[str, Tensor]) -> Tensor:
        value, margins = value_and_margins(self.score(tables, named))
        outputs = torch.cat([value.double()[..., None], margins.double()], -1)
        return outputs.reshape(*tables[0].shape[:2], -1)

    def _differentiated(self, reflection: Tensor, variables: Tensor, merit: Merit) -> tuple[Tensor, Tensor, Tensor]:
        def differentiate(part: slice) -> tuple[Tensor, Tensor, Tensor]:
            tables = [x.detach().requires_grad_() for x in reflection[:, part]]
            named = self.variables.unpacked(variables[part], self.surface)
            inputs = [*tables, *(variable.requires_grad_() for variable in named.values())]
            with torch.enable_grad():
                outputs = self._outputs(tables, named)
            weights = merit[part].slope(outputs)
            slopes = list(torch.autograd.grad(outputs, inputs, weights, materialize_grads=True))
            variable_slope = packed(slopes[len(tables) :], outputs.shape[:2], outputs.device).nan_to_num_(0, 0, 0)
            return outputs.detach(), torch.stack(slopes[: len(tables)]).resolve_conj(), variable_slope

        chunks = self.score.in_chunks(len(variables), differentiate)
        if len(chunks) == 1:
            return chunks[0]
        outputs, reflection_slopes, variable_slopes = zip(*chunks, strict=True)
        return torch.cat(outputs), torch.cat(reflection_slopes, 1), torch.cat(variable_slopes)
