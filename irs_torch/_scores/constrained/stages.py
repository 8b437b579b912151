"""The stages of `maximize` for a score with variables or margins."""

import contextlib
import functools
import math
from typing import NamedTuple

import torch
from torch import Tensor

from ..._model import Status
from ..._progress import progress_of
from ..calls import Score, value_and_margins
from ..maximum import Maximum, maximum_at, with_variables
from ..plain import SearchEffort
from ..relaxation import first_starts, starts_at_once
from ..search import all_settings, count_settings
from .designs import Designs, Trials, best_of, joined
from .evaluator import REFUSALS, Evaluator
from .lbfgs import MEMORY
from .polishing import Polishing, polish
from .relaxing import relax
from .searching import search
from .settling import is_unsettled
from .sizes import Origins, origins_of
from .spreads import SAMPLES, measured_again, spreads


class DesignEffort(NamedTuple):
    search: SearchEffort
    rough: Polishing  # before designs are compared
    fine: Polishing  # at the end


def _fine(rounds: int, steps: int) -> Polishing:
    return Polishing(rounds, steps, stiffness=3.0, stiffening=2.0, aim=0.01)


EFFORTS = {
    "fast": DesignEffort(
        SearchEffort(starts=20, steps=150, searches=3, moves=30, enumerated=2**10),
        rough=Polishing(2, 10),
        fine=_fine(6, 18),
    ),
    "balanced": DesignEffort(
        SearchEffort(starts=32, steps=600, searches=6, moves=200, enumerated=2**14),
        rough=Polishing(2, 20),
        fine=_fine(8, 40),
    ),
    "thorough": DesignEffort(
        SearchEffort(starts=192, steps=1200, searches=16, moves=600, enumerated=2**18),
        rough=Polishing(3, 30),
        fine=_fine(10, 80),
    ),
}


def maximize_constrained(score: Score, effort_name: str, generator: torch.Generator, progress: bool) -> Maximum:
    effort = EFFORTS[effort_name]
    evaluator = Evaluator(score)
    surface = score.surface
    unsettled = torch.zeros(len(surface.stuck), dtype=torch.bool, device=surface.device)
    with score.threads(effort.search.starts):
        origins = origins_of(evaluator, generator)
        evaluator.units = spreads(evaluator, None, origins.variables[1:], origins.units[1:], 3 * SAMPLES, generator)[0]
        start = _scored_start(evaluator, generator)
        if not score.variables.count and count_settings(surface) <= max(effort.search.enumerated, 1):
            for settings in all_settings(surface, score.trials_at_once, progress):
                evaluator.tried(len(settings), functools.partial(_without_variables, settings))
        else:
            unsettled = _optimise(evaluator, origins, effort, generator, progress)
    assert evaluator.best is not None
    # Scored alone, as the answer will be: the number of trials can change how a score rounds.
    best = evaluator.scored(evaluator.best.setting, evaluator.best.variables)
    return _answer(score, best if start is None else best_of(joined(start, best), evaluator.units), unsettled)


def _scored_start(evaluator: Evaluator, generator: torch.Generator) -> Trials | None:
    """The variables' own start, at the surface's if there is one. It is remembered first, so that it wins a tie."""
    surface = evaluator.surface
    drawn = surface.random_settings(1, generator)
    with contextlib.suppress(*REFUSALS):
        start = evaluator.scored(drawn if surface.start is None else surface.start, evaluator.variables.start[None])
        evaluator.remember(start)
        return start
    return None


def _without_variables(settings: Tensor, part: slice) -> tuple[Tensor, Tensor]:
    return settings[part], settings[part, :, :0].double()


def _optimise(
    evaluator: Evaluator, origins: Origins, effort: DesignEffort, generator: torch.Generator, progress: bool
) -> Tensor:
    """Relax, round and polish all starts. Search from the best, and polish again. Says what has not settled, [B]."""
    plan, rough, fine = effort
    surface = evaluator.surface
    at_once = starts_at_once(surface, _polishing_bytes(evaluator))
    starts = first_starts(plan.starts)
    with progress_of("maximizing", _total_steps(effort, at_once, surface.levels), "step", shown=progress) as advance:
        polished = functools.partial(polish, evaluator, largest_units=origins.largest_units, advance=advance)
        kept: Designs | None = None
        for first in range(0, plan.starts, at_once):
            some = relax(evaluator, starts[first : first + at_once], first, origins, plan.steps, generator, advance)
            some = measured_again(evaluator, polished(some, rough), generator)
            kept = (some if kept is None else kept.joined(some)).best(plan.searches)
        assert kept is not None
        evaluator.units = measured_again(evaluator, _leader(evaluator, kept), generator).output_units[0]

        for some in kept.split(at_once) if surface.levels else []:
            searched = search(evaluator, some, plan.moves, generator, advance)
            kept = kept.joined(polished(searched, rough)).best(plan.searches)

        for some in kept.joined(_leader(evaluator, kept)).split(at_once):
            polished(measured_again(evaluator, some, generator), fine)
    return is_unsettled(evaluator, origins, generator)


def _leader(evaluator: Evaluator, kept: Designs) -> Designs:
    """The best answer so far. It need not have been worth most, and those that were may never become feasible."""
    assert evaluator.best is not None
    return kept.best(1)._replace(setting=evaluator.best.setting, variables=evaluator.best.variables)


def _polishing_bytes(evaluator: Evaluator) -> int:
    """For one start: two vectors for each step that BFGS remembers, and about ten more."""
    surface = evaluator.surface
    unknowns = evaluator.variables.start.numel() + (0 if surface.levels else surface.stuck.numel())
    return (2 * MEMORY + 10) * unknowns * torch.float64.itemsize


def _total_steps(effort: DesignEffort, at_once: int, levels: int) -> int:
    plan, rough, fine = effort
    relaxing = math.ceil(plan.starts / at_once) * (plan.steps + rough.rounds * rough.steps)
    searching = math.ceil(plan.searches / at_once) * (plan.moves + rough.rounds * rough.steps) if levels else 0
    return relaxing + searching + math.ceil((plan.searches + 1) / at_once) * fine.rounds * fine.steps


def _answer(score: Score, best: Trials, unsettled: Tensor) -> Maximum:
    """With the value, the margins and the status of exactly what is returned."""
    surface = score.surface
    returned = score(list(surface.reflection(best.setting).clone()), score.variables.unpacked(best.variables, surface))
    value, margins = value_and_margins(returned)
    status = torch.where(unsettled.reshape(value.shape), Status.UNSETTLED.value, Status.OK.value)
    status = status.where((margins >= 0).all(-1), Status.INFEASIBLE.value)
    status = status.where((value > -torch.inf) & ~margins.isnan().any(-1), Status.NOT_FINITE.value)
    named = score.variables.unpacked(best.variables, surface)
    return with_variables(maximum_at(surface, best.setting, value, status), named, margins)
