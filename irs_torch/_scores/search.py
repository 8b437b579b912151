"""A tabu search over single moves, guided by the gradient, and the enumeration of tiny problems.

Changing a group's reflection by delta is guessed to gain Re(conj(g) delta) + curvature |delta|^2, where each group
remembers its curvature from the last time that one of its moves was scored. Only the best guesses are scored exactly.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from .._constants import COARSE
from .._progress import progress_of
from .surface import SearchSpace

CANDIDATES = 8  # moves that are scored at each step
TENURE = 6  # steps for which a group that moved may not move again, on average


@dataclass(frozen=True)
class Candidates:
    """Some moves of each of T settings. Each setting after one of its moves is a trial, made a slice at a time."""

    surface: SearchSpace
    setting: Tensor  # [T, B, G]
    reflection: Tensor
    group: Tensor  # that moves, [T, B, moves]
    index: Tensor  # that it takes

    def __len__(self) -> int:
        return len(self.group) * self.group.shape[-1]

    def sources(self, part: slice) -> Tensor:
        """Which of the T settings these trials come from."""
        return torch.arange(part.start, part.stop, device=self.surface.device) // self.group.shape[-1]

    def settings(self, part: slice) -> Tensor:
        return self.setting[self.sources(part)].scatter_(-1, *self._moves(part))

    def reflections(self, part: slice) -> Tensor:
        surface = self.surface
        assert surface.tables is not None
        if surface.group is not None:
            return surface.reflection(self.settings(part))
        group, index = self._moves(part)
        tables = surface.tables.expand(-1, *self.setting.shape[1:], -1)
        states = tables[:, torch.arange(self.setting.shape[1], device=surface.device)[:, None], group, index]
        return self.reflection.index_select(1, self.sources(part)).scatter_(-1, group.expand_as(states), states)

    def _moves(self, part: slice) -> tuple[Tensor, Tensor]:
        return self.group.mT.flatten(0, 1)[part, :, None], self.index.mT.flatten(0, 1)[part, :, None]


class TabuSearch:
    """From T settings side by side. It takes the best candidate at each step, even if that loses."""

    def __init__(
        self, surface: SearchSpace, setting: Tensor, generator: torch.Generator, candidates: int = CANDIDATES
    ) -> None:
        self.surface = surface
        self.setting = setting
        self.reflection = surface.reflection(setting)
        self.generator = generator
        self.candidates = min(candidates, setting.shape[-1])
        self.tenure = ((surface.stuck < 0).sum(-1, keepdim=True) / 4).clamp(max=TENURE)
        self.curvature = torch.zeros_like(setting, dtype=surface.dtype.to_real())
        self.barred_until = torch.where(surface.stuck < 0, 0.0, torch.inf).expand_as(setting).clone()
        self.steps = 0

    def move(self, value: Tensor, gradient: Tensor, values_of: Callable[[Candidates], Tensor]) -> Tensor:
        """Take one step, given the value and the gradient at `reflection`. Return the new value, [T, B]."""
        surface = self.surface
        indices, first_order, size = _moves(surface, self.reflection, gradient, self.generator)
        guess = torch.addcmul(first_order, self.curvature, size).masked_fill_(size == 0, -torch.inf)
        best_guess = guess.amax(0).masked_fill_(self.barred_until > self.steps, -torch.inf)
        promised, group = best_guess.topk(self.candidates)
        guess, first_order, size = (
            one.gather(-1, group.expand(len(one), -1, -1, -1)) for one in (guess, first_order, size)
        )
        state = guess.max(0, keepdim=True).indices
        index = torch.where(promised > -torch.inf, indices[state[0]], self.setting.gather(-1, group))

        exact = values_of(Candidates(surface, self.setting, self.reflection, group, index))
        exact = exact.unflatten(0, (-1, self.candidates)).mT
        measured = (exact - value[..., None] - first_order.gather(0, state)[0]) / size.gather(0, state)[0]
        self.curvature.scatter_(-1, group, measured.to(self.curvature.dtype).nan_to_num(0, 0, -1e9))

        choice = exact.masked_fill(promised == -torch.inf, -torch.inf).argmax(-1, keepdim=True)
        self.setting = self.setting.scatter(-1, group.gather(-1, choice), index.gather(-1, choice))
        self.reflection = surface.reflection(self.setting)
        until = self.steps + 2 + self.tenure * (0.5 + surface.uniform(self.generator, len(self.setting), 1, 1))
        self.barred_until.scatter_reduce_(-1, group.gather(-1, choice), until.to(self.barred_until.dtype), "amax")
        self.steps += 1
        return exact.gather(-1, choice)[..., 0]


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


def count_settings(surface: SearchSpace) -> float:
    """Of the problem with the most free groups."""
    free = int((surface.stuck < 0).sum(-1).max())
    return surface.levels**free if surface.levels and free < 64 else torch.inf


def all_settings(surface: SearchSpace, at_once: int, progress: bool) -> Iterator[Tensor]:
    count = int(count_settings(surface))
    place = surface.levels ** ((surface.stuck < 0).cumsum(-1) - 1).clamp(min=0)  # of each free group's digit
    with progress_of("maximizing", count, "setting", shown=progress) as advance:
        for codes in torch.arange(count, device=surface.device).split(at_once):
            yield surface.with_stuck(codes[:, None, None] // place % surface.levels)
            advance(len(codes))
