"""Two ways to score a batch such that the score has a useful gradient in a layer's schedules."""

import torch
from torch import Tensor

from ..._methods import try_variants
from ..._model import ChannelForm, Problem, Solution, has_precoder
from ..._unrolling import ConvexHullGDA
from ..power import Power
from .surface import TrainedSurface

PAIRS = 4  # of opposite perturbations for each channel, which share the cost of drawing it
KNOTS = 7  # a perturbation is mostly piecewise linear over the layers, since long steps pay only many at a time
ROUGHNESS = 0.5  # the part that is each layer's own
SIZE = 0.04


def mean_merit(problem: Problem, solution: Solution) -> Tensor:
    """Over the settings that have an answer."""
    return problem.merit(solution).flatten()[_any_entry(has_precoder(solution.status))].mean()


def _any_entry(solved: Tensor) -> Tensor:
    return solved.reshape(len(solved), -1).any(1)


def perturbed_score(
    layer: ConvexHullGDA, surface: TrainedSurface, channels: ChannelForm, power: Power, seed: int
) -> Tensor:
    """Evolution strategies: the gradient is the slope of the score along random directions, times those directions.

    It measures the rounded objective itself, where straight-through gradients favour steps shorter than the best,
    and it needs only forward passes, which run compiled.
    """
    problem, status = surface.problem(layer, channels, power).without_dark_paths().screened()
    raw, generator = torch.stack(list(layer.parameters())), torch.Generator().manual_seed(seed)
    knots = torch.randn(PAIRS * len(status), len(raw), min(KNOTS, layer.steps), generator=generator)
    directions = torch.nn.functional.interpolate(knots, layer.steps, mode="linear", align_corners=True)
    directions += ROUGHNESS * torch.randn(directions.shape, generator=generator)
    directions = directions.to(raw).unflatten(0, (PAIRS, -1)).permute(2, 3, 0, 1)  # [schedule, step, pair, sample]
    tried = raw.detach()[..., None, None] + SIZE * torch.cat([directions, -directions], 2)
    schedules = [
        valid.decode(part.double()) for valid, part in zip(layer.schedules.ranges.values(), tried, strict=True)
    ]
    higher, lower = try_variants(layer, problem, schedules, seed).unflatten(0, (2, PAIRS))
    moved = ((raw - raw.detach())[..., None, None] * directions).sum((0, 1))
    return ((higher + lower) / 2 + (higher - lower) / (2 * SIZE) * moved)[:, _any_entry(has_precoder(status))].mean()


def backpropagated_score(
    layer: ConvexHullGDA, surface: TrainedSurface, channels: ChannelForm, power: Power, seed: int
) -> Tensor:
    """Straight-through gradients, each sample's clipped to the median norm: a few are a hundred times the rest."""
    names, raw = zip(*layer.named_parameters(), strict=True)
    each_setting = len(channels), *[1] * len(channels.batch_shape)
    copies = torch.stack(raw)[(..., *[None] * len(each_setting))].expand(-1, -1, *each_setting)
    copies.register_hook(_clipped)
    options = {"power": power, "seed": seed, **surface.options}
    solution = torch.func.functional_call(layer, dict(zip(names, copies, strict=True)), channels, options)
    return mean_merit(surface.problem(layer, channels, power), solution)


def _clipped(gradients: Tensor) -> Tensor:
    norms = torch.linalg.vector_norm(gradients, dim=(0, 1), keepdim=True)
    limit = norms.where(norms > 0, torch.nan).nanmedian()
    return gradients * torch.where(norms > limit, limit / norms, 1)


GRADIENTS = {"perturbation": perturbed_score, "backpropagation": backpropagated_score}
