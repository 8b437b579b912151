"""The first calls of a score, which find its mistakes, its precision, its scale and its memory."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .cost import Cost
from .scorer import Scorer, is_out_of_memory
from .surface import SearchSpace

BYTES_AT_ONCE = 2**28  # of all that a call of the score computes
MOST_TRIALS = 1024
FOR_ONE_SETTING = (
    "Count axes from the end, as in x.sum(-1). If the score was written for one setting, pass torch.vmap(score), "
    "which maps it over the trials"
)
NO_GRADIENT = (
    "score has no gradient in x. Write it in torch from x to the result, without NumPy, .item(), .detach(), "
    "torch.no_grad() or rounding, and make your NumPy arrays tensors first, with torch.as_tensor"
)
CONSTANT = "score is constant: it gave one value for every x. Compute it from its argument, and leave off any clipping"


def probed(score: Callable[..., Tensor], surface: SearchSpace, dtype: torch.dtype | None) -> Scorer:
    """A scorer in this `dtype`, or else in the precision that the score itself computes in."""
    generator = torch.Generator("cpu").manual_seed(0)  # its own, so that the size of a chunk changes no answer
    scorer, cost = _first_call(score, surface, dtype, generator)
    surface = scorer.surface
    own_bytes = 4 * math.prod(surface.shape) * len(surface.names or [0]) * surface.dtype.itemsize
    scorer.trials_at_once = min(max(BYTES_AT_ONCE // (cost.bytes + own_bytes), 1), MOST_TRIALS)
    scorer.numbers = max(cost.numbers, math.prod(surface.shape))
    # With a length that no other axis has, axes in the wrong order show.
    trials = min(next(count for count in itertools.count(7) if count not in surface.shape), scorer.trials_at_once)
    states = surface.reflection(surface.random_settings(2 * trials, generator))
    inside = 0.7 * states[:, :trials] + 0.3 * states[:, trials:]
    steepest = _check_call(scorer, inside, inside=True).maximum(_check_call(scorer, states[:, :trials], inside=False))
    scorer.scale = torch.where(steepest > 0, 2 ** -steepest.double().log2().round(), 1).clamp(1e-36, 1e36)
    return scorer


def _first_call(
    score: Callable[..., Tensor], surface: SearchSpace, dtype: torch.dtype | None, generator: torch.Generator
) -> tuple[Scorer, Cost]:
    """On one trial, whose cost it counts."""
    usual = torch.get_default_dtype() == torch.float64
    precisions = [dtype] if dtype else [torch.complex64, torch.complex128][:: -1 if usual else 1]
    setting, copies_tensors = surface.to(torch.complex128).random_settings(1, generator), False
    while True:
        scorer = Scorer(score, surface.to(precisions[0]))
        scorer.copies_tensors = copies_tensors
        tables = [x.to(precisions[0]).requires_grad_() for x in surface.reflection(setting).clone().detach()]
        try:
            with torch.enable_grad(), Cost() as cost:
                value = scorer.call(tables)
        except (RuntimeError, IndexError, ValueError) as error:
            if "Inference tensors" in str(error) and not copies_tensors:
                copies_tensors = True
            elif len(precisions) > 1 and any(word in str(error).lower() for word in ("dtype", "scalar type")):
                del precisions[0]
            else:
                raise _explained(error, scorer, 1) from error
            continue
        if len(precisions) == 1 or usual or getattr(value, "dtype", None) != torch.float64:
            return scorer, cost
        del precisions[0]


def _check_call(scorer: Scorer, reflection: Tensor, inside: bool) -> Tensor:
    """Raise for what is wrong with the score at these trials. Return each problem's largest slope, [B]."""
    trials, tables = reflection.shape[1], [x.clone().requires_grad_() for x in reflection]
    try:
        with torch.enable_grad():
            value = scorer.call(tables)
    except (RuntimeError, IndexError, ValueError) as error:
        raise _explained(error, scorer, trials) from error
    _check_output(value, (trials, *scorer.surface.shape[:-1]), scorer.surface.shape[-1])
    varies = (value.nan_to_num() != value[:1].nan_to_num()).any()
    slopes = functools.partial(_largest_slopes, value, tables)
    everything = value.new_ones(reflection.shape[1:3])
    steepest = slopes(everything) if value.requires_grad else None
    if steepest is None or (inside and varies and value.isfinite().all() and not steepest.any()):
        raise ValueError(NO_GRADIENT if varies or trials == 1 else f"{CONSTANT}. Or else {NO_GRADIENT}")
    for axis, mixed in enumerate(["trials, along axis 0 of x,", "problems of the batch,"]):
        if everything.shape[axis] > 1:
            one = torch.zeros_like(everything).index_fill(axis, torch.tensor(1, device=value.device), 1)
            if any((slopes(some).nan_to_num(0, 0) * (1 - some)).any() for some in (one, 1 - one)):
                raise ValueError(
                    f"score mixes the {mixed} which must stay apart. Look for a sum, mean, max or norm without "
                    f"dim=, and for a batch norm in training mode. {FOR_ONE_SETTING}"
                )
    return steepest.nan_to_num(0, 0).amax(0)


def _largest_slopes(value: Tensor, tables: list[Tensor], weights: Tensor) -> Tensor:
    """Of the weighted sum of the values, in the x of each trial and problem, [T, B]."""
    found = torch.autograd.grad(value, tables, weights.reshape(value.shape), retain_graph=True, materialize_grads=True)
    return torch.stack(found).abs().amax((0, -1))


def _check_output(value: Any, expected: tuple[int, ...], elements: int) -> None:
    if not isinstance(value, Tensor):
        raise TypeError(f"score must return a tensor, got {type(value).__name__}. Or else {NO_GRADIENT}")
    if value.is_complex():
        raise TypeError("score must be real, but is complex. Return a power such as z.abs().square(), or z.real")
    if value.shape != expected:
        raise ValueError(
            f"score must give a value for each trial and problem: for x of shape {[*expected, elements]} that is "
            f"{list(expected)}, got {list(value.shape)}. {FOR_ONE_SETTING}"
        )


def _explained(error: Exception, scorer: Scorer, trials: int) -> Exception:
    if is_out_of_memory(error):
        return MemoryError(f"one trial of the score does not fit in memory; split the batch. {error}")
    if "numpy()" in str(error):
        return ValueError(NO_GRADIENT)
    given = f"shape {[trials, *scorer.surface.shape]} and dtype {scorer.surface.dtype}"
    return ValueError(f"score failed for x of {given}, whose first axis holds trials: {error}. {FOR_ONE_SETTING}")
