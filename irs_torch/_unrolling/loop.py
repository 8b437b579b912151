"""The one loop, and what it asks of a step."""

from collections.abc import Sequence
from typing import Any, ClassVar, Protocol

import torch
from torch import Tensor

from .._model import Problem, Proposal
from .backward import Tape
from .schedules import Range
from .surface import IdealLevels


class Step(Protocol):
    """One round of an iteration, as a function of explicit state. The state's `point` lies in the polygon."""

    ranges: ClassVar[dict[str, Range]]  # the schedules, in the order in which `settings` takes them
    supports: ClassVar[set[str]]  # of the features
    surface: IdealLevels

    def __init__(self, problem: Problem, start: Tensor | None, last: Tensor | None, seed: int) -> None:
        """Prepare a round from the caller's `start`, if any, and the `last` round's rounded answer, if any."""

    @staticmethod
    def untrained(steps: int) -> dict[str, Tensor]: ...

    def begin(self) -> Any: ...

    def settings(self, *schedules: Tensor) -> Sequence[Tensor]:
        """What `advance` takes, each [steps, ...]. It is quicker to work that out for all layers at once."""

    def advance(self, state: Any, *settings: Tensor) -> Any: ...


def iterate(
    step: Step,
    schedules: Sequence[Tensor],
    tape: Tape,
    trail: list[Tensor] | None,
    backward_steps: int | None,
    checkpoint: bool,
) -> Any:
    """Advance once for each layer of the schedules, and add each iterate to any `trail`."""
    state = step.begin()
    layers = list(zip(*step.settings(*schedules), strict=True))
    first_recorded = 0 if backward_steps is None else len(layers) - backward_steps
    for index, settings in enumerate(layers):
        with torch.set_grad_enabled(torch.is_grad_enabled() and index >= first_recorded):
            if checkpoint and torch.is_grad_enabled():
                from torch.utils.checkpoint import checkpoint as recomputed  # slow to import

                state = recomputed(step.advance, state, *settings, use_reentrant=False, preserve_rng_state=False)
            else:
                state = step.advance(state, *settings)
        state = state._replace(point=tape.watched(state.point))
        if trail is not None:
            trail.append(step.surface.for_trail(state.point).detach())
    return state


def unroll(
    kind: type[Step],
    problem: Problem,
    schedules: Sequence[Tensor],
    *,
    start: Tensor | None,
    seed: int,
    history: bool,
    rounds: int = 1,
    backward_steps: int | None = None,
    checkpoint: bool = False,
) -> Proposal:
    """Run the rounds and keep each sample's best. The trail has every step of one round, or the ends of several."""
    schedules = [schedule.to(problem.channels.direct.real) for schedule in schedules]
    trail: list[Tensor] = []
    ends: list[Proposal] = []
    for _ in range(rounds):
        step = kind(problem, start, ends[-1].reflection if ends else None, seed)
        tape = Tape(problem.polygon, len(schedules[0]), learning=any(schedule.requires_grad for schedule in schedules))
        state = iterate(step, schedules, tape, trail if history and rounds == 1 else None, backward_steps, checkpoint)
        proposal = step.surface.proposal(*tape.ends(state.point))
        ends.append(proposal._replace(allocation=getattr(state, "allocation", None)))
    best = ends[0]
    for end in ends[1:]:
        best = problem.better(best, end)
    return best._replace(trail=torch.stack(trail or [end.relaxed.detach() for end in ends]) if history else None)
