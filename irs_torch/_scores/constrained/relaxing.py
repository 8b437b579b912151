"""The relaxation on the merit. Each call of the score moves x, the variables and the prices at once.

The starts differ in how they treat the variables:

- Half of them begin at each of the two `Origins`.
- Near the hull's centre the surface seems weak, and a variable that heeds this may switch a user off for good. So every
  fourth start *holds* its variables until x has its full size.
- At a high SNR, the small entries of a precoder must stay far smaller than a step of the large ones. So every third
  start measures each entry in its own size, and not in its variable's.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from ..._progress import Advance
from ..relaxation import Relaxation, Start
from .adam import Adam
from .designs import Designs
from .evaluator import Evaluator
from .merit import Merit
from .sizes import Origins
from .spreads import repriced, spreads

STEP_SIZES = 0.06, 0.15, 0.03, 0.1, 0.2  # of the variables in their units, by start
FIRST_SCATTER = 0.1  # parts the starts, and leaves a start of zeros, where a power has no gradient
FIRST_STIFFNESS = 0.3  # it grows to 1
HOLDING, BY_ENTRY = 4, 3  # one in so many starts
RELEASE = 0.8  # the share of the steps for which variables are held
PRICE_SCALE_PACE = 0.1
LEAST_PRICE_SCALE = 0.03
# The prices grow for as long as a margin is missed. Held variables may be unable to meet it.
HIGHEST_PRICE, HIGHEST_HELD_PRICE = 1e9, 3.0  # of all margins together
# The units follow each trial, since it may start far from the answer.
UNIT_DECAY = 0.2  # of a step. So a variable can shrink by orders of magnitude, and still cross zero.
LEAST_UNIT = 1e-3  # of the first
MEASURING_STEPS = 12  # after which the outputs' units are measured again,
SAMPLES = 6  # from so many samples
NOISY, NOISY_PACE = 4.0, 0.3  # A change within this factor may be noise, and so only this part of its log is taken.


def relax(
    evaluator: Evaluator,
    starts: Sequence[Start],
    first: int,
    origins: Origins,
    steps: int,
    generator: torch.Generator,
    advance: Advance,
) -> Designs:
    """Each start's last point, rounded. `first` is the number of the first of these starts among all."""
    variables = evaluator.variables
    count = len(starts)
    relaxation = Relaxation(evaluator.surface, starts, steps, generator)
    number = torch.arange(first, first + count, device=origins.units.device)
    which = (number + number // HOLDING) % 2  # so that the starts that hold take turns too
    origin = origins.variables[which]
    first_units = origins.units[which]
    step_sizes = origin.new_tensor(STEP_SIZES)[number % len(STEP_SIZES), None, None]
    holds = (number % HOLDING == 0)[:, None, None] & (variables.count > 0)
    by_entry = (number % BY_ENTRY == BY_ENTRY - 1)[:, None, None]

    own_units = origin.abs().maximum(LEAST_UNIT * first_units).minimum(origins.largest_units)
    units = own_units.where(by_entry & (variables.root_mean_square(origin) > 0), first_units)
    scattered = origin + FIRST_SCATTER * units * variables.noise(generator, count)
    adam = Adam(origin.where(holds & (which == 0)[:, None, None], scattered))
    output_units = evaluator.units.expand(count, -1, -1)
    # In these units the prices at an optimum sum to about 1. From 0, variables would run off before they had grown.
    prices = torch.zeros_like(output_units[..., 1:])
    prices = prices.softmax(-1) if variables.count else prices
    price_scale = prices.new_ones(*prices.shape[:2], 1)
    for step in range(steps):
        is_held = holds & (step < RELEASE * steps)
        step_size = (step_sizes * relaxation.fading[step]).where(~is_held, 0)
        decayed = (units * (1 - UNIT_DECAY * step_size)).maximum(LEAST_UNIT * first_units)
        sizes = torch.where(by_entry, adam.point.abs(), variables.root_mean_square(adam.point))
        units = sizes.maximum(decayed).minimum(origins.largest_units)
        if variables.count and step % MEASURING_STEPS == 0:
            measured = spreads(evaluator, relaxation.rounded(), adam.last_finite, units, SAMPLES, generator)
            growth = measured / output_units
            growth = growth.where((growth > NOISY) | (growth < 1 / NOISY), growth**NOISY_PACE)
            output_units = output_units * growth
            prices = repriced(prices, growth) if step else prices

        price_scale = price_scale.lerp(prices.sum(-1, keepdim=True), PRICE_SCALE_PACE).clamp(min=LEAST_PRICE_SCALE)
        merit = Merit(output_units, prices, price_scale * FIRST_STIFFNESS ** (1 - step / steps))
        here = evaluator.inside(relaxation.probe(), adam.point, merit)
        relaxation.move(step, here.reflection_slope)
        adam.step(here.variable_slope, merit.of(here.outputs).isfinite(), step_size, units)
        prices = _limited(merit.stepped_prices(here.outputs), torch.where(is_held, HIGHEST_HELD_PRICE, HIGHEST_PRICE))
        advance(1)

    setting = relaxation.rounded()
    outputs = evaluator.tried(count, lambda part: (setting[part], adam.last_finite[part]))
    worth = Merit(output_units, prices, price_scale).worth(outputs)
    return Designs(setting, adam.last_finite, units, output_units, prices, price_scale, worth)


def _limited(prices: Tensor, highest_sum: Tensor) -> Tensor:
    return prices / (prices.sum(-1, keepdim=True) / highest_sum).clamp(min=1)
