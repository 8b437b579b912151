"""The method of multipliers on all that is continuous: the variables, and the angles of continuous phases."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from ..._progress import Advance
from .designs import Designs
from .evaluator import Evaluator
from .lbfgs import Bfgs, Height
from .merit import NEAR, Merit

AIM_SHRINKAGE = 5.0  # after each round that ends with the margin met
LEAST_AIM = 1e-3  # of the first


class Polishing(NamedTuple):
    rounds: int  # each ends with an update of the prices
    steps: int  # in a round
    stiffness: float = 1.0  # of the first round
    stiffening: float = 1.0  # from one round to the next
    aim: float = 0.0  # above zero at first, so that the margins come to it from the feasible side


def polish(
    evaluator: Evaluator, designs: Designs, polishing: Polishing, largest_units: Tensor, advance: Advance
) -> Designs:
    if not evaluator.has_continuous_unknowns:
        advance(polishing.rounds * polishing.steps)
        return designs
    stiffness = polishing.stiffness * designs.price_scale
    aim = torch.full_like(designs.prices, polishing.aim)
    designs = designs._replace(units=designs.units.maximum(designs.variables.abs()).minimum(largest_units))
    bfgs = Bfgs()
    for _ in range(polishing.rounds):
        evaluator.earlier_best = evaluator.best
        merit = Merit(designs.output_units, designs.prices, stiffness, aim)
        climb = functools.partial(_height, evaluator, designs, merit)
        point, top = bfgs.ascend(climb, _no_move(designs), polishing.steps)
        setting, variables = _moved(designs, point)
        designs = designs._replace(
            setting=setting, variables=variables, prices=merit.pull(top.outputs), worth=merit.worth(top.outputs)
        )
        stiffness = stiffness * polishing.stiffening
        nearer = (aim / AIM_SHRINKAGE).clamp(min=LEAST_AIM * polishing.aim)
        aim = nearer.where(top.outputs[..., 1:] >= 0, aim)
        advance(polishing.steps)
    return designs


def _no_move(designs: Designs) -> Tensor:
    """A point has the changes of the variables in their units, and then the angles by which continuous phases turn."""
    angles = designs.setting.shape[-1] if designs.setting.is_complex() else 0
    return designs.variables.new_zeros(*designs.variables.shape[:-1], designs.variables.shape[-1] + angles)


def _moved(designs: Designs, point: Tensor) -> tuple[Tensor, Tensor]:
    """The setting and the variables at such a point."""
    count = designs.variables.shape[-1]
    variables = designs.variables + point[..., :count] * designs.units
    if not designs.setting.is_complex():
        return designs.setting, variables
    turned = torch.exp(1j * (designs.setting.angle() + point[..., count:]))
    return turned.to(designs.setting.dtype), variables


def _height(evaluator: Evaluator, designs: Designs, merit: Merit, point: Tensor) -> Height:
    setting, variables = _moved(designs, point)
    here = evaluator.at(setting, variables, merit)
    slope = here.variable_slope * designs.units
    if setting.is_complex():
        slope = torch.cat([slope, evaluator.surface.angle_slope(setting, here.reflection_slope)], -1)
    return Height(merit.of(here.outputs), slope, merit.violation(here.outputs).clamp(min=NEAR), here.outputs)
