"""The one loop."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from .._model import Problem, Proposal, states_at
from .backward import Tape
from .network import NetworkStep
from .step import Step


def iterate(
    step: Step | NetworkStep,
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

                state = recomputed(step.advance, state, *settings, use_reentrant=False)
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
    history: bool = False,
    network: nn.Module | None = None,
    temperature: float | None = None,
    rounds: int = 1,
    backward_steps: int | None = None,
    checkpoint: bool = False,
) -> Proposal:
    """Run the rounds and keep each sample's best. The trail has every step of one round, or the ends of several.

    With a `temperature`, the end is rounded softly, and so is no feasible setting.

    The steps see the problem without its gradient. Through them it would be that of one chaotic path, which can even
    have the wrong sign.
    """
    states = problem.states
    problem = problem.detached()
    schedules = [schedule.to(problem.channels.direct.real) for schedule in schedules]
    trail: list[Tensor] = []
    ends: list[Proposal] = []
    for _ in range(rounds):
        plain = kind(problem, start, ends[-1].reflection if ends else None, seed)
        step = plain if network is None else NetworkStep(plain, network, problem)
        tape = Tape(problem.polygon, len(schedules[0]), learning=any(schedule.requires_grad for schedule in schedules))
        state = iterate(step, schedules, tape, trail if history and rounds == 1 else None, backward_steps, checkpoint)
        relaxed, undecided = tape.ends(state.point)
        if temperature is None:
            proposal = step.surface.proposal(relaxed, undecided)
        else:
            proposal = step.surface.soft_proposal(undecided, temperature)
        ends.append(
            proposal._replace(allocation=getattr(state, "allocation", None), finite=getattr(state, "finite", None))
        )
    best = ends[0]
    for end in ends[1:]:
        best = problem.better(best, end)
        if best.finite is not None and end.finite is not None:
            best = best._replace(finite=best.finite & end.finite)
    if states is not None and best.indices is not None:
        chosen = states_at(states, best.indices)
        best = best._replace(reflection=best.reflection + (chosen - chosen.detach()))
    return best._replace(trail=torch.stack(trail or [end.relaxed.detach() for end in ends]) if history else None)
