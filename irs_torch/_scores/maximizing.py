"""Maximise any differentiable score over a surface."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import torch

from .._model import ABSENT, Absent, Array, as_seed, check_choice, trusted_shapes, warn_of_bad_samples
from .constrained import maximize_constrained
from .maximum import Maximum, empty_answer
from .plain import EFFORTS, maximize_plain
from .probing import probed
from .surface import checked_surface
from .variables import checked_variables


def maximize(
    score: Callable[..., Any],
    shape: int | Sequence[int],
    *,
    levels: int | Absent | None = ABSENT,
    states: Array | Mapping[str, Array] | None = None,
    variables: Mapping[str, Array] | None = None,
    groups: Array | None = None,
    stuck: Array | None = None,
    start: Array | None = None,
    effort: str = "balanced",
    seed: int = 0,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
    progress: bool = False,
) -> Maximum:
    """Choose the states of a surface, and any continuous variables, for a score that you write in torch.

    It seeks the reflection x, one of K states for each element, and the variables::

        maximise value(x, variables)    subject to    margins(x, variables) >= 0

    It climbs the gradient inside the convex hull of the states, rounds, and then searches single moves.

    The answer has no gradient. Without margins, scoring it once more gives that of the maximum.

    Args:
        score: A differentiable torch function from complex [T, ..., N] to real [T, ...], for any number T of
            trials. It is also called inside the hull. It may return `(value, margins)`, with real margins
            [T, ..., C] that must not be negative. The scales of the value and of each margin do not matter.
        shape: N, or (..., N) for a batch of separate problems.
        levels: K equally spaced phases, from 2 to 1024, or `None` for continuous phases.
        states: In place of `levels`, the K values that an element can take: [K], or anything that broadcasts to
            [..., N, K]. They are reflection coefficients, or whatever else the score takes, such as susceptances.
            Or a dictionary of such tables, which one index switches together. `score` then gets a keyword for each.
        variables: The start of each continuous variable, real or complex, with the batch in front: [..., any]. A
            number starts all problems alike. `score` gets each as a keyword, [T, ..., any], in the precision of x.
        groups, stuck, start, seed, progress: As in `solve`. The answer is never worse than `start` with the
            variables' starts, if that is feasible.
        effort: "fast", "balanced" or "thorough": about 200, 1100 or 3000 calls of the score, and with variables
            400, 1500 or 3600.
        dtype: Of x: `torch.complex64` or `torch.complex128`. By default, that in which the score computes.
        device: Of x. By default that of `states`, or else torch's default device.

    Returns:
        A `Maximum`.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> paths = torch.tensor([1, -2, 3j, -1j])
        >>> best = irs.maximize(lambda x: (1 + x @ paths).abs(), 4, levels=4)
        >>> best.indices, best.value  # all paths in phase with the direct one
        (tensor([0, 2, 3, 1]), tensor(8.))
        >>> def least_power(x, amplitude):
        ...     return -amplitude.square(), (amplitude * (1 + x @ paths)).abs()[..., None] - 4
        >>> best = irs.maximize(least_power, 4, levels=4, variables={"amplitude": 1.0}, effort="fast")
        >>> best.variables["amplitude"].abs().round(decimals=3)
        tensor(0.5000)
    """
    if not callable(score):
        raise TypeError(f"score must be a function of the reflection, got {type(score).__name__}")
    if dtype not in (None, torch.complex64, torch.complex128):
        raise TypeError(f"dtype must be torch.complex64 or torch.complex128, got {dtype}")
    check_choice(effort, "effort", EFFORTS)
    generator = torch.Generator("cpu").manual_seed(as_seed(seed))
    with torch.inference_mode(False), torch.no_grad():
        surface = checked_surface(shape, levels, states, groups, stuck, start, device)
        unknowns = checked_variables(variables, surface)
        if not len(surface.stuck):
            return empty_answer(surface.to(dtype or torch.complex64), unknowns)
        with torch.autocast(surface.device.type, enabled=False):
            known = probed(score, surface, unknowns, dtype)
            method = maximize_constrained if known.has_margins or unknowns.each else maximize_plain
            # The number of trials will by chance equal other lengths, which is no reason to doubt a shape.
            with trusted_shapes():
                best = method(known, effort, generator, progress)
    warn_of_bad_samples(best.status, where="Maximum.status")
    return best
