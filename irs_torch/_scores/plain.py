"""The stages of `maximize` for a score of x alone, without margins."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._model import Status, ascend_on_circle, warn_at_caller
from .._progress import Advance, progress_of
from .calls import Score
from .maximum import Maximum, maximum_at
from .probing import CONSTANT
from .relaxation import Relaxation, Start, first_starts, starts_at_once
from .scorer import Scorer
from .search import TabuSearch, all_settings, count_settings


class SearchEffort(NamedTuple):
    starts: int  # of the relaxation
    steps: int
    searches: int  # from the best of their ends
    moves: int
    enumerated: int  # settings, at most


EFFORTS = {
    "fast": SearchEffort(starts=8, steps=100, searches=2, moves=40, enumerated=2**10),
    "balanced": SearchEffort(starts=16, steps=600, searches=6, moves=250, enumerated=2**14),
    "thorough": SearchEffort(starts=160, steps=1000, searches=24, moves=1000, enumerated=2**18),
}


def maximize_plain(score: Score, effort_name: str, generator: torch.Generator, progress: bool) -> Maximum:
    effort = EFFORTS[effort_name]
    scorer = Scorer(score)
    surface = score.surface
    with score.threads(effort.starts):
        if surface.start is not None:  # first, so that it wins a tie
            scorer.tried(surface.start)
        if count_settings(surface) <= max(effort.enumerated, 1):
            for settings in all_settings(surface, score.trials_at_once, progress):
                scorer.tried(settings)
        else:
            _relax_and_search(scorer, effort, generator, progress)
    _check_flat(scorer)
    assert scorer.best is not None
    value = score(list(surface.reflection(scorer.best).clone()))
    status = torch.where(scorer.ever_finite, Status.OK.value, Status.NOT_FINITE.value)
    return maximum_at(surface, scorer.best, value, status)


def _relax_and_search(scorer: Scorer, effort: SearchEffort, generator: torch.Generator, progress: bool) -> None:
    surface = scorer.surface
    at_once = starts_at_once(surface)
    starts = first_starts(effort.starts)
    total = math.ceil(effort.starts / at_once) * effort.steps + math.ceil(effort.searches / at_once) * effort.moves
    with progress_of("maximizing", total, "step", shown=progress) as advance:
        ends = surface.random_settings(0, generator)
        values = scorer.scale.expand(0, -1)
        for first in range(0, effort.starts, at_once):
            new_ends, new_values = _relax(scorer, starts[first : first + at_once], effort.steps, generator, advance)
            values, best = torch.cat([values, new_values]).topk(min(effort.searches, len(values) + len(new_values)), 0)
            ends = torch.cat([ends, new_ends]).take_along_dim(best[..., None], 0)
        for some in ends.split(at_once):
            if surface.levels:
                _search(scorer, some, effort.moves, generator, advance)
            else:
                scorer.tried(ascend_on_circle(lambda x: _in_angles(scorer, x), some, 2 * effort.moves))
                advance(effort.moves)


def _relax(
    scorer: Scorer, starts: Sequence[Start], steps: int, generator: torch.Generator, advance: Advance
) -> tuple[Tensor, Tensor]:
    """Each start's best rounded setting, [T, B, G], and its value."""
    relaxation = Relaxation(scorer.surface, starts, steps, generator)
    best = relaxation.first_setting
    best_value = scorer.tried(best)
    for step in range(steps):
        _, gradient = scorer.with_gradient(relaxation.probe())
        relaxation.move(step, gradient)
        if relaxation.rounds_after(step):
            setting = relaxation.rounded()
            value = scorer.tried(setting)
            best = setting.where((value > best_value)[..., None], best)
            best_value = value.maximum(best_value)
        advance(1)
    return best, best_value


def _search(scorer: Scorer, setting: Tensor, moves: int, generator: torch.Generator, advance: Advance) -> None:
    """The scorer remembers the best setting on the way."""
    search = TabuSearch(scorer.surface, setting, generator)
    for _ in range(moves):
        value, gradient = scorer.with_gradient(search.reflection)
        value = search.move(value, gradient, lambda trials: scorer.values(len(trials), trials.reflections))
        scorer.remember(search.setting, value)
        advance(1)


def _in_angles(scorer: Scorer, setting: Tensor) -> tuple[Tensor, Tensor]:
    """The values of continuous phases, [T, B, 1], and the gradient in their angles."""
    value, gradient = scorer.with_gradient(scorer.surface.reflection(setting))
    return value[..., None], scorer.surface.angle_slope(setting, gradient)


def _check_flat(scorer: Scorer) -> None:
    """Object where every setting that was tried had one value."""
    flat = scorer.ever_finite & (scorer.highest == scorer.lowest) & (scorer.surface.stuck < 0).any(-1)
    if flat.all():
        raise ValueError(CONSTANT)
    if flat.any():
        where = f"For {flat.sum()} of {len(flat)} problems, first at {flat.nonzero()[0, 0]}"
        warn_at_caller(f"{where}, {CONSTANT}.", RuntimeWarning)
