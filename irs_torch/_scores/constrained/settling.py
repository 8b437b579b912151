"""Whether an answer's variables have settled.

They have not if they gained much in the last round of polishing, or if one of them does much better at another size.
"""

import contextlib

import torch
from torch import Tensor

from .designs import Trials, shortfall
from .evaluator import REFUSALS, Evaluator
from .sizes import Origins
from .spreads import SAMPLES, spreads

FACTORS = 0.25, 0.5, 0.8, 1.25, 2.0, 4.0  # on one variable at a time
CLEAR_GAIN = 0.25  # in units of the value
LEAST_UNIT = 0.3  # of the origin's, for a variable whose best value happens to be near zero


def is_unsettled(evaluator: Evaluator, origins: Origins, generator: torch.Generator) -> Tensor:
    """[B]. The evaluator remembers any better answer that turns up."""
    if evaluator.variables.count:
        with contextlib.suppress(*REFUSALS):
            return _gain_of_variables(evaluator) > CLEAR_GAIN * _unit_of_value(evaluator, origins, generator)
    return torch.zeros_like(evaluator.units[:, 0], dtype=torch.bool)


def _gain_of_variables(evaluator: Evaluator) -> Tensor:
    """Since before the last round, with other sizes tried too. What the phases gained alone does not count."""
    earlier = evaluator.earlier_best
    assert earlier is not None
    assert evaluator.best is not None
    phases_alone = evaluator.scored(evaluator.best.setting, earlier.variables)
    _try_other_sizes(evaluator, evaluator.best)
    before = _feasible_value(earlier, evaluator.units).maximum(_feasible_value(phases_alone, evaluator.units))
    return (evaluator.best.outputs[0, :, 0] - before).where(before.isfinite(), 0)


def _feasible_value(trial: Trials, units: Tensor) -> Tensor:
    return trial.outputs[0, :, 0].where(shortfall(trial.outputs, units)[0] == 0, -torch.inf)


def _try_other_sizes(evaluator: Evaluator, best: Trials) -> None:
    variables = evaluator.variables
    factors = best.variables.new_ones(len(variables.each), len(FACTORS), 1, variables.count)
    for own, variable in zip(factors, variables.each, strict=True):
        own[..., variable.place] = own.new_tensor(FACTORS)[:, None, None]
    trials = factors.flatten(0, 1) * best.variables
    evaluator.tried(len(trials), lambda part: (best.setting.expand(len(trials[part]), -1, -1), trials[part]))


def _unit_of_value(evaluator: Evaluator, origins: Origins, generator: torch.Generator) -> Tensor:
    earlier = evaluator.earlier_best
    assert earlier is not None
    sizes = evaluator.variables.root_mean_square(earlier.variables)
    units = sizes.maximum(LEAST_UNIT * origins.units[1]).minimum(origins.largest_units)
    return spreads(evaluator, earlier.setting, earlier.variables, units, SAMPLES, generator)[0, :, 0]
