"""Two ways to find the merit of each setting of a batch, [B], such that it has a useful gradient in a layer."""

import torch
from torch import Tensor

from ..._methods import try_variants
from ..._model import Problem, Proposal, power_control
from ..._unrolling import ConvexHullGDA, propose

DEEPEST_BACKPROPAGATION = 10  # layers. Through 20 it is at best as good, and through 40 chaos drowns the gradient.
PAIRS = 4  # of opposite perturbations for each channel, which share the cost of drawing it
KNOTS = 7  # a perturbation is mostly piecewise linear over the layers, since long steps pay only many at a time
ROUGHNESS = 0.5  # the part that is each layer's own
SIZE = 0.04


def best_gradient(layer: ConvexHullGDA) -> str:
    """Backpropagation does not see the jumps by which an objective drops a user. But only it can train a network."""
    misleads = layer.steps > DEEPEST_BACKPROPAGATION or power_control(layer.objective).selects
    return "perturbation" if misleads and layer.network is None else "backpropagation"


def perturbed_merit(layer: ConvexHullGDA, problem: Problem, seed: int, temperature: float) -> Tensor:
    """Evolution strategies: the gradient is the slope of the score along random directions, times those directions.

    It needs only forward passes, and so works at any depth. It measures the rounded objective, with no temperature.
    """
    raw = torch.stack(list(layer.schedules.parameters()))
    generator = torch.Generator().manual_seed(seed)
    knots = torch.randn(PAIRS * len(problem.power), len(raw), min(KNOTS, layer.steps), generator=generator)
    directions = torch.nn.functional.interpolate(knots, layer.steps, mode="linear", align_corners=True)
    directions += ROUGHNESS * torch.randn(directions.shape, generator=generator)
    directions = directions.to(raw).unflatten(0, (PAIRS, -1)).permute(2, 3, 0, 1)  # [schedule, step, pair, sample]
    tried = raw.detach()[..., None, None] + SIZE * torch.cat([directions, -directions], 2)
    higher, lower = try_variants(layer, problem, _decoded(layer, tried), seed).unflatten(0, (2, PAIRS))
    moved = ((raw - raw.detach())[..., None, None] * directions).sum((0, 1))
    return ((higher + lower) / 2 + (higher - lower) / (2 * SIZE) * moved).mean(0)


def backpropagated_merit(layer: ConvexHullGDA, problem: Problem, seed: int, temperature: float) -> Tensor:
    """At the softly rounded point. It is NaN for a setting that the network spoiled.

    Each setting's gradient in the schedules is cut to the median norm, since a few are a hundred times the rest.
    """
    raw = torch.stack(list(layer.schedules.parameters()))
    each_setting = len(problem.power), *[1] * problem.power.ndim
    copies = raw[(..., *[None] * len(each_setting))].expand(-1, -1, *each_setting)
    copies.register_hook(_clipped)
    schedules = _decoded(layer, copies)
    return merit_at(
        propose(layer, problem, schedules=schedules, start=None, seed=seed, temperature=temperature), problem
    )


def merit_at(proposal: Proposal, problem: Problem) -> Tensor:
    """With the best precoder, for a reflection that need not be feasible."""
    merit = problem.merit(problem.transmission(proposal.reflection, proposal.allocation)).flatten()
    if proposal.finite is None:
        return merit
    return merit.where(proposal.finite.reshape(len(merit), -1).all(1), torch.nan)


def _decoded(layer: ConvexHullGDA, raw: Tensor) -> list[Tensor]:
    return [valid.decode(part.double()) for valid, part in zip(layer.schedules.ranges.values(), raw, strict=True)]


def _clipped(gradients: Tensor) -> Tensor:
    norms = torch.linalg.vector_norm(gradients, dim=(0, 1), keepdim=True)
    limit = norms.where(norms > 0, torch.nan).nanmedian()
    return gradients * torch.where(norms > limit, limit / norms, 1)


GRADIENTS = {"perturbation": perturbed_merit, "backpropagation": backpropagated_merit}
