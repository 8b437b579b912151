"""The sizes in which the variables, the value and the margins are measured, so that the user scales nothing."""

import torch
from torch import Tensor

from ..variables import Variable
from .evaluator import REFUSALS, Evaluator

SAMPLES = 32
SCATTER = 0.3  # of the samples: the noise on the variables in their units, and the share of elements drawn anew
SIZES = [4.0**exponent for exponent in range(-25, 26)]  # that are tried for a start of zeros
DIRECTIONS = 5  # for each size
CLEAR_CHANGE = 300  # in rounding errors of an output
BEND = 0.3  # a change in the exponent of a power law that they cannot cause


def variable_units(evaluator: Evaluator, generator: torch.Generator) -> Tensor:
    """The root mean square of each variable's start, or for zeros the size at which it begins to matter: [B, V]."""
    variables = evaluator.variables
    sizes = variables.root_mean_square(variables.start)
    setting = evaluator.surface.random_settings(DIRECTIONS, generator)
    directions = variables.noise(generator, DIRECTIONS)
    zeros = [variable for variable in variables.each if (sizes[:, variable.place] == 0).any()]
    found = torch.zeros_like(sizes)
    # One variable may matter only once another has a size, so several go round twice.
    for variable in zeros * min(len(zeros), 2):
        others = variables.start + found * directions
        size = _size_that_matters(evaluator, setting, others, directions, variable)
        found[:, variable.place] = size[:, None].where(sizes[:, variable.place] == 0, 0)
    return sizes + found


def _size_that_matters(
    evaluator: Evaluator, setting: Tensor, others: Tensor, directions: Tensor, variable: Variable
) -> Tensor:
    """The least at which a margin changes its sign, or an output stops following a power law. Else 1. [B]."""
    sizes = others.new_tensor(SIZES)

    def trials_of(part: slice) -> tuple[Tensor, Tensor]:
        trial = torch.arange(part.start, part.stop, device=others.device)
        direction = trial % DIRECTIONS
        vector = others[direction]
        vector[..., variable.place] = sizes[trial // DIRECTIONS, None, None] * directions[direction, :, variable.place]
        return setting[direction], vector

    try:
        outputs = evaluator.raw_outputs(len(sizes) * DIRECTIONS, trials_of)
    except REFUSALS:
        return others.new_ones(others.shape[1])
    outputs = outputs.unflatten(0, (len(sizes), DIRECTIONS))
    outputs = outputs.where(outputs.isfinite(), torch.nan)

    change = outputs.diff(dim=0).abs()
    change = change.where(change > CLEAR_CHANGE * evaluator.rounding * outputs[1:].abs(), torch.nan)
    exponent = change.log().diff(dim=0) / (sizes[1] / sizes[0]).log()
    bends = (exponent.diff(dim=0).abs() > BEND).any(-1)
    crosses = (outputs[2:-1, ..., 1:].sign() * outputs[1:-2, ..., 1:].sign() < 0).any(-1)
    least = sizes[2:-1, None, None].where(bends | crosses, torch.inf).amin(0)
    return least.where(least.isfinite(), torch.nan).nanmedian(0).values.nan_to_num(1)


def spreads(
    evaluator: Evaluator, variables: Tensor, units: Tensor, generator: torch.Generator, near: Tensor | None = None
) -> Tensor:
    """Of the value and each margin, [B, 1 + C], over samples about these variables and their units, [T, B, V].

    The settings are random, or else differ in some elements from those that they are `near`, [T, B, G].
    """
    surface = evaluator.surface
    source = torch.arange(SAMPLES, device=surface.device) % len(variables)
    setting = surface.random_settings(SAMPLES, generator)
    if near is not None:
        is_drawn = surface.uniform(generator, SAMPLES, 1, setting.shape[-1]) < SCATTER
        setting = setting.where(is_drawn, near[source])
    scattered = variables[source] + SCATTER * units[source] * evaluator.variables.noise(generator, SAMPLES)
    outputs = evaluator.raw_outputs(SAMPLES, lambda part: (setting[part], scattered[part]))

    outputs = outputs.where(outputs.isfinite(), torch.nan)
    middle = outputs.nanmedian(0).values
    deviation = (outputs - middle).abs()
    spread = 1.5 * deviation.nanmedian(0).values  # a normal distribution's standard deviation, whatever the outliers
    # An output may be the same in most samples, or but for rounding in all.
    rounding_error = 4 * torch.finfo(surface.dtype).eps * middle.abs()
    for fallback in (deviation.nanmean(0), middle.abs()):
        spread = spread.where(spread > rounding_error, fallback)
    return spread.where(spread > 0, 1)
