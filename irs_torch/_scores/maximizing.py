"""Maximise any differentiable score over a surface."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from .._constants import COARSE
from .._model import (
    ABSENT,
    Absent,
    Array,
    Status,
    as_seed,
    ascend_on_circle,
    check_choice,
    threads_for,
    trusted_shapes,
    warn_of_bad_samples,
)
from .._progress import progress_of
from .probing import BYTES_AT_ONCE, CONSTANT, probed
from .relaxation import STARTS, relax
from .scorer import Scorer
from .search import count_settings, search, try_all
from .surface import checked_surface


class Maximum(NamedTuple):
    """What `maximize` returns: a named tuple with the best setting that it found for each problem.

    Attributes:
        indices: [..., N], from 0 to K - 1. `None` for continuous phases.
        reflection: x, [..., N]. For a dictionary of states, a dictionary of such tensors.
        value: [...], the score of exactly this reflection, in the score's own unit.
        status: [...], `Status.OK`, or `Status.NOT_FINITE` where no setting had a finite score.

    Example:
        >>> import irs_torch as irs
        >>> best = irs.maximize(lambda x: x.imag.sum(-1), 3, levels=4)
        >>> best.indices, best.value
        (tensor([1, 1, 1]), tensor(3.))
    """

    indices: Tensor | None
    reflection: Tensor | dict[str, Tensor]
    value: Tensor
    status: Tensor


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


def maximize(
    score: Callable[..., Tensor],
    shape: int | Sequence[int],
    *,
    levels: int | Absent | None = ABSENT,
    states: Array | Mapping[str, Array] | None = None,
    groups: Array | None = None,
    stuck: Array | None = None,
    start: Array | None = None,
    effort: str = "balanced",
    seed: int = 0,
    dtype: torch.dtype | None = None,
    device: torch.device | str | None = None,
    progress: bool = False,
) -> Maximum:
    """Choose the states of a surface for any score that you write in torch.

    It seeks the reflection x, one of K states for each element, with the highest `score(x)`. It climbs the score's
    gradient inside the convex hull of the states, rounds, and then searches single moves.

    The answer has no gradient. With the indices held, `score(best.reflection)` has that of the maximum.

    Args:
        score: A differentiable torch function from complex [T, ..., N] to real [T, ...], for any number T of
            trials. It is also called inside the hull. Its scale and offset do not matter.
        shape: N, or (..., N) for a batch of separate problems.
        levels: K equally spaced phases, from 2 to 1024, or `None` for continuous phases.
        states: In place of `levels`, the K values that an element can take: [K], or anything that broadcasts to
            [..., N, K]. They are reflection coefficients, or whatever else the score takes, such as susceptances.
            Or a dictionary of such tables, which one index switches together. `score` then gets a keyword for each.
        groups, stuck, start, seed, progress: As in `solve`. The answer is never worse than `start`.
        effort: "fast", "balanced" or "thorough": about 200, 1100 or 3000 calls of the score.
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
    """
    if not callable(score):
        raise TypeError(f"score must be a function of the reflection, got {type(score).__name__}")
    if dtype not in (None, torch.complex64, torch.complex128):
        raise TypeError(f"dtype must be torch.complex64 or torch.complex128, got {dtype}")
    check_choice(effort, "effort", EFFORTS)
    generator = torch.Generator("cpu").manual_seed(as_seed(seed))
    with torch.inference_mode(False), torch.no_grad():
        surface = checked_surface(shape, levels, states, groups, stuck, start, device)
        if not len(surface.stuck):
            surface = surface.to(dtype or torch.complex64)
            return _answer(Scorer(score, surface), surface.random_settings(1, generator))
        with torch.autocast(surface.device.type, enabled=False):
            scorer = probed(score, surface, dtype)
            trials = min(EFFORTS[effort].starts, scorer.trials_at_once)
            # The number of trials will by chance equal other lengths, which is no reason to doubt a shape.
            with trusted_shapes(), threads_for(trials * scorer.numbers):
                _run(scorer, EFFORTS[effort], generator, progress)
            _check_flat(scorer)
            assert scorer.best is not None
            best = _answer(scorer, scorer.best)
    warn_of_bad_samples(best.status, stacklevel=2, where="Maximum.status")
    return best


def _run(scorer: Scorer, effort: SearchEffort, generator: torch.Generator, progress: bool) -> None:
    surface = scorer.surface
    if surface.start is not None:  # first, so that it wins a tie
        scorer.tried(surface.start)
    if (count := count_settings(surface)) <= max(effort.enumerated, 1):
        with progress_of("maximizing", int(count), "setting", shown=progress) as advance:
            return try_all(scorer, advance)
    # The starts of a very large problem take turns, since each keeps several arrays with a number for each state.
    own_bytes = math.prod(surface.shape) * (4 + 2 * min(surface.levels, COARSE)) * surface.dtype.itemsize
    at_once, starts = max(2 * BYTES_AT_ONCE // own_bytes, 1), [STARTS[at % len(STARTS)] for at in range(effort.starts)]
    total = math.ceil(effort.starts / at_once) * effort.steps + math.ceil(effort.searches / at_once) * effort.moves
    with progress_of("maximizing", total, "step", shown=progress) as advance:
        ends, values = surface.random_settings(0, generator), scorer.scale.expand(0, -1)
        for first in range(0, effort.starts, at_once):
            new_ends, new_values = relax(scorer, starts[first : first + at_once], effort.steps, generator, advance)
            values, best = torch.cat([values, new_values]).topk(min(effort.searches, len(values) + len(new_values)), 0)
            ends = torch.cat([ends, new_ends]).take_along_dim(best[..., None], 0)
        for some in ends.split(at_once):
            if surface.levels:
                search(scorer, some, effort.moves, generator, advance)
            else:
                scorer.tried(ascend_on_circle(lambda x: _in_angles(scorer, x), some, 2 * effort.moves))
                advance(effort.moves)


def _check_flat(scorer: Scorer) -> None:
    """Object where every setting that was tried had one value."""
    flat = scorer.ever_finite & (scorer.highest == scorer.lowest) & (scorer.surface.stuck < 0).any(-1)
    if flat.all():
        raise ValueError(CONSTANT)
    if flat.any():
        where = f"For {flat.sum()} of {len(flat)} problems, first at {flat.nonzero()[0, 0]}"
        warnings.warn(f"{where}, {CONSTANT}.", RuntimeWarning, stacklevel=3)


def _in_angles(scorer: Scorer, setting: Tensor) -> tuple[Tensor, Tensor]:
    """The values of continuous phases, [T, B, 1], and the gradient in their angles."""
    surface = scorer.surface
    value, gradient = scorer.with_gradient(surface.reflection(setting))
    return value[..., None], (surface.pooled(gradient[0]) * setting.conj()).imag.nan_to_num(0, 0, 0)


def _answer(scorer: Scorer, setting: Tensor) -> Maximum:
    surface, reflection = scorer.surface, scorer.surface.reflection(setting)
    value = scorer.call(list(reflection.clone())) if setting.numel() else reflection.real[0, ..., 0]
    tables = [x.reshape(surface.shape).contiguous() for x in reflection]
    return Maximum(
        indices=surface.spread(setting).reshape(surface.shape) if surface.levels else None,
        reflection=tables[0] if surface.names is None else dict(zip(surface.names, tables, strict=True)),
        value=value.reshape(surface.shape[:-1]),
        status=torch.where(scorer.ever_finite, Status.OK.value, Status.NOT_FINITE.value).reshape(surface.shape[:-1]),
    )
