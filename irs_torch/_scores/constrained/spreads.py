"""The units of the value and the margins: how much each varies near a trial. So the user scales nothing."""

import torch
from torch import Tensor

from .designs import Designs
from .evaluator import Evaluator
from .merit import Merit

SCATTER = 0.3  # of the samples: the noise on the variables in their units, and the share of elements drawn anew
SAMPLES = 12  # for a design
LARGEST_UNIT = 10.0  # of a design's variable, over its size
MOST_REPRICING = 2.0
LEAST_PRICE_SCALE = 0.3  # of a design, so that a miss is not cheap where the margins were slack before


def spreads(
    evaluator: Evaluator,
    setting: Tensor | None,
    variables: Tensor,
    units: Tensor,
    samples: int,
    generator: torch.Generator,
) -> Tensor:
    """[T, B, 1 + C], over so many samples about each setting, [T, B, G], and its variables and their units.

    Without a setting, the samples' are random.
    """
    surface = evaluator.surface
    count = samples * len(variables)
    drawn = surface.random_settings(samples, generator)
    is_drawn = surface.uniform(generator, samples, 1, drawn.shape[-1]) < SCATTER
    noise = SCATTER * evaluator.variables.noise(generator, samples)

    def trials_of(part: slice) -> tuple[Tensor, Tensor]:
        trial = torch.arange(part.start, part.stop, device=surface.device)
        sample = trial // len(variables)
        source = trial % len(variables)
        near = drawn[sample] if setting is None else drawn[sample].where(is_drawn[sample], setting[source])
        return near, variables[source] + units[source] * noise[sample]

    outputs = evaluator.outputs(count, trials_of).unflatten(0, (samples, -1))
    outputs = outputs.where(outputs.isfinite(), torch.nan)
    middle = outputs.nanmedian(0).values
    deviation = (outputs - middle).abs()
    spread = deviation.nanquantile(0.68, 0)  # a normal distribution's standard deviation, whatever the outliers
    # An output may be the same in most samples, or but for rounding in all.
    rounding_error = 4 * torch.finfo(surface.dtype).eps * middle.abs()
    for fallback in (deviation.nanmean(0), 0.1 * middle.abs()):
        spread = spread.where(spread > rounding_error, fallback)
    return spread.where(spread > 0, 1)


def measured_again(evaluator: Evaluator, designs: Designs, generator: torch.Generator) -> Designs:
    """With the units and the worth of where they now are.

    A variable may have shrunk to nothing on the way. In the old units its margins would then seem nearly met.
    """
    if not evaluator.variables.count:
        return designs
    sizes = evaluator.variables.root_mean_square(designs.variables)
    units = designs.units.minimum(LARGEST_UNIT * sizes).where(sizes > 0, designs.units)
    output_units = spreads(evaluator, designs.setting, designs.variables, units.minimum(sizes), SAMPLES, generator)
    prices = repriced(designs.prices, output_units / designs.output_units)
    price_scale = prices.sum(-1, keepdim=True).clamp(min=LEAST_PRICE_SCALE)
    outputs = evaluator.outputs(len(prices), lambda part: (designs.setting[part], designs.variables[part]))
    worth = Merit(output_units, prices, price_scale).worth(outputs)
    return designs._replace(units=units, output_units=output_units, prices=prices, price_scale=price_scale, worth=worth)


def repriced(prices: Tensor, growth: Tensor) -> Tensor:
    """After the outputs' units have grown so much. A large change is a move to where the old prices mean little."""
    return prices * (growth[..., 1:] / growth[..., :1]).clamp(1 / MOST_REPRICING, MOST_REPRICING)
