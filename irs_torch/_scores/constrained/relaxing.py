"""The relaxation on the merit. Each call of the score moves x, the variables and the prices at once."""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..._progress import Advance
from ..relaxation import Relaxation, Start
from .adam import Adam
from .designs import Designs
from .evaluator import Evaluator
from .merit import Merit
from .units import spreads

STEP_SIZES = 0.06, 0.15, 0.03, 0.1, 0.2  # of the variables in their units, by start
FIRST_SCATTER = 0.1  # parts the starts, and leaves a start of zeros, where a power has no gradient
FIRST_STIFFNESS = 0.1  # it grows to 1
# Every third start measures each entry in its own size, and not in its variable's. At a high SNR, the small entries of
# a precoder must stay far smaller than a step of the large ones.
BY_ENTRY = 3
# The scales follow the iterates, since the start may be far from the answer.
UNIT_DECAY = 0.2  # of a step. So a variable can shrink by orders of magnitude, and still cross zero.
LEAST_UNIT = 1e-3  # of the first
PRICE_SCALE_PACE = 0.1
LEAST_PRICE_SCALE = 0.03
MEASUREMENTS = 0.06, 0.12, 0.2, 0.33, 0.5, 0.7  # the shares of the steps at which the outputs' units are renewed


def relax(
    evaluator: Evaluator,
    starts: Sequence[Start],
    first_units: Tensor,
    steps: int,
    measurements: Sequence[float],
    generator: torch.Generator,
    advance: Advance,
) -> Designs:
    """Each start's last point, rounded. `first_units` are those of the variables, [B, V]."""
    variables = evaluator.variables
    count = len(starts)
    relaxation = Relaxation(evaluator.surface, starts, steps, generator)
    by_entry = (torch.arange(count, device=first_units.device) % BY_ENTRY == BY_ENTRY - 1)[:, None, None]
    own_units = variables.start.abs().maximum(LEAST_UNIT * first_units)
    units = own_units.where(by_entry & (variables.root_mean_square(variables.start) > 0), first_units)
    adam = Adam(variables.start + FIRST_SCATTER * units * variables.noise(generator, count))
    step_sizes = first_units.new_tensor([STEP_SIZES[at % len(STEP_SIZES)] for at in range(count)])[:, None, None]
    prices = torch.zeros_like(evaluator.units[:, 1:]).expand(count, -1, -1)
    price_scale = prices.new_ones(*prices.shape[:2], 1)
    measuring_steps = {int(share * steps) for share in measurements}
    for step in range(steps):
        step_size = step_sizes * relaxation.fading[step]
        decayed = (units * (1 - UNIT_DECAY * step_size)).maximum(LEAST_UNIT * first_units)
        units = torch.where(by_entry, adam.point.abs(), variables.root_mean_square(adam.point)).maximum(decayed)
        if step in measuring_steps:
            measured = spreads(evaluator, adam.last_finite, units, generator, near=relaxation.rounded())
            growth = measured / evaluator.units
            evaluator.units = measured
            prices = prices * growth[:, 1:] / growth[:, :1]
            adam.scale_slopes(1 / growth[:, :1])

        price_scale = price_scale.lerp(prices.sum(-1, keepdim=True), PRICE_SCALE_PACE).clamp(min=LEAST_PRICE_SCALE)
        merit = Merit(prices, price_scale * FIRST_STIFFNESS ** (1 - step / steps))
        here = evaluator.inside(relaxation.probe(), adam.point, merit)
        relaxation.move(step, here.reflection_slope)
        adam.step(here.variable_slope, merit.of(here.outputs).isfinite(), step_size * units)
        prices = merit.stepped_prices(here.outputs)
        advance(1)

    setting = relaxation.rounded()
    outputs = evaluator.tried(count, lambda part: (setting[part], adam.last_finite[part]))
    return Designs(setting, adam.last_finite, units, prices, price_scale, Merit(prices, price_scale).of(outputs))
