"""A tabu search over single moves, guided by the gradient, and the enumeration of tiny problems.

Changing a group's reflection by delta is guessed to gain Re(conj(g) delta) + curvature |delta|^2, where each group
remembers its curvature from the last time that one of its moves was scored. Only the best guesses are scored exactly.
"""

import functools
from collections.abc import Callable

import torch
from torch import Tensor

from .._constants import COARSE
from .scorer import Scorer
from .surface import SearchSpace

CANDIDATES = 8  # moves that are scored at each step
TENURE = 6  # steps for which a group that moved may not move again, on average


def search(
    scorer: Scorer, setting: Tensor, steps: int, generator: torch.Generator, advance: Callable[[int], object]
) -> None:
    """Take the best candidate at each step, even if it loses. The scorer remembers the best setting on the way."""
    surface, real = scorer.surface, scorer.surface.dtype.to_real()
    free = (surface.stuck < 0).sum(-1, keepdim=True)
    count, tenure = min(CANDIDATES, setting.shape[-1]), (free / 4).clamp(max=TENURE)
    curvature = torch.zeros_like(setting, dtype=real)
    barred_until = torch.where(surface.stuck < 0, 0.0, torch.inf).expand_as(setting).clone()
    for step in range(steps):
        reflection = surface.reflection(setting)
        value, gradient = scorer.with_gradient(reflection)
        indices, first_order, size = _moves(surface, reflection, gradient, generator)
        guess = torch.addcmul(first_order, curvature, size).masked_fill_(size == 0, -torch.inf)
        best_guess = guess.amax(0).masked_fill_(barred_until > step, -torch.inf)
        promised, group = best_guess.topk(count)
        guess, first_order, size = (
            one.gather(-1, group.expand(len(one), -1, -1, -1)) for one in (guess, first_order, size)
        )
        state = guess.max(0, keepdim=True).indices
        index = torch.where(promised > -torch.inf, indices[state[0]], setting.gather(-1, group))

        moved = functools.partial(_moved, surface, setting, reflection, group, index)
        exact = scorer.values(len(setting) * count, moved).unflatten(0, (-1, count)).mT
        measured = (exact - value[..., None] - first_order.gather(0, state)[0]) / size.gather(0, state)[0]
        curvature.scatter_(-1, group, measured.to(real).nan_to_num(0, 0, -1e9))
        choice = exact.masked_fill(promised == -torch.inf, -torch.inf).argmax(-1, keepdim=True)
        setting = setting.scatter(-1, group.gather(-1, choice), index.gather(-1, choice))
        until = step + 2 + tenure * (0.5 + surface.uniform(generator, len(setting), 1, 1))
        barred_until.scatter_reduce_(-1, group.gather(-1, choice), until.to(barred_until.dtype), "amax")
        scorer.remember(setting, exact.gather(-1, choice)[..., 0])
        advance(1)


def _moves(
    surface: SearchSpace, reflection: Tensor, gradient: Tensor, generator: torch.Generator
) -> tuple[Tensor, Tensor, Tensor]:
    """The indices to move to, [L], and each move's first-order gain and |delta|^2, [L, T, B, G]."""
    assert surface.tables is not None
    indices = torch.arange(surface.levels, device=surface.device)
    if surface.levels > COARSE:  # another few at each step
        indices = surface.uniform(generator, surface.levels).topk(COARSE).indices
    states = surface.tables[..., indices].movedim(-1, 1)[:, :, None]
    shape = len(indices), *reflection.shape[1:]
    first_order, size = reflection.real.new_zeros(shape), reflection.real.new_zeros(shape)
    for table, x, slope in zip(states, reflection, gradient, strict=True):
        for part in (torch.real, torch.imag):
            delta = part(table) - part(x).contiguous()
            first_order.addcmul_(delta, part(slope).contiguous())
            size.addcmul_(delta, delta)
    return indices, surface.pooled(first_order).nan_to_num_(0, 0, 0), surface.pooled(size)


def _moved(
    surface: SearchSpace, setting: Tensor, reflection: Tensor, group: Tensor, index: Tensor, part: slice
) -> Tensor:
    """The reflections of these trials, each of which is one of the settings after one of its moves, [T, B, moves]."""
    assert surface.tables is not None
    source = torch.arange(part.start, part.stop, device=surface.device) // group.shape[-1]
    group, index = (one.mT.flatten(0, 1)[part, :, None] for one in (group, index))
    if surface.group is not None:
        return surface.reflection(setting[source].scatter_(-1, group, index))
    tables = surface.tables.expand(-1, *setting.shape[1:], -1)
    states = tables[:, torch.arange(setting.shape[1], device=surface.device)[:, None], group, index]
    return reflection.index_select(1, source).scatter_(-1, group.expand_as(states), states)


def count_settings(surface: SearchSpace) -> float:
    """Of the problem with the most free groups."""
    free = int((surface.stuck < 0).sum(-1).max())
    return surface.levels**free if surface.levels and free < 64 else torch.inf


def try_all(scorer: Scorer, advance: Callable[[int], object]) -> None:
    surface, count = scorer.surface, int(count_settings(scorer.surface))
    place = surface.levels ** ((surface.stuck < 0).cumsum(-1) - 1).clamp(min=0)  # of each free group's digit
    for codes in torch.arange(count, device=surface.device).split(scorer.trials_at_once):
        scorer.tried(surface.with_stuck(codes[:, None, None] // place % surface.levels))
        advance(len(codes))
