"""The first calls of a score, which find its mistakes, its precision, its scale and its memory."""

import itertools
import math
import traceback
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .calls import Score, is_out_of_memory, value_and_margins
from .cost import Cost
from .surface import SearchSpace
from .variables import Variables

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
JOIN_MARGINS = "Join several margins with torch.stack([first, second], -1), or torch.cat if they have a last axis"
CONSTANT = "score is constant: it gave one value for every x. Compute it from its argument, and leave off any clipping"


def probed(
    function: Callable[..., Any], surface: SearchSpace, variables: Variables, dtype: torch.dtype | None
) -> Score:
    """The score in this `dtype`, or else in the precision that it computes in itself."""
    generator = torch.Generator("cpu").manual_seed(0)  # its own, so that the size of a chunk changes no answer
    score, cost = _first_call(function, surface, variables, dtype, generator)
    surface = score.surface
    own_numbers = math.prod(surface.shape) * len(surface.names or [0]) + variables.start.numel()
    own_bytes = 4 * own_numbers * surface.dtype.itemsize
    score.trials_at_once = min(max(BYTES_AT_ONCE // (cost.bytes + own_bytes), 1), MOST_TRIALS)
    score.numbers = max(cost.numbers, math.prod(surface.shape))
    # With a length that no other axis has, axes in the wrong order show.
    lengths = set(surface.shape).union(*(variable.shape for variable in variables.each))
    trials = min(next(count for count in itertools.count(7) if count not in lengths), score.trials_at_once)
    states = surface.reflection(surface.random_settings(2 * trials, generator))
    inside = 0.7 * states[:, :trials] + 0.3 * states[:, trials:]
    steepest_inside = _check_call(score, inside, inside=True)
    score.steepest = steepest_inside.maximum(_check_call(score, states[:, :trials], inside=False))
    return score


def _first_call(
    function: Callable[..., Any],
    surface: SearchSpace,
    variables: Variables,
    dtype: torch.dtype | None,
    generator: torch.Generator,
) -> tuple[Score, Cost]:
    """On one trial, whose cost it counts."""
    prefers_double = torch.get_default_dtype() == torch.float64 or variables.in_double
    precisions = [dtype] if dtype else [torch.complex64, torch.complex128][:: -1 if prefers_double else 1]
    setting = surface.to(torch.complex128).random_settings(1, generator)
    copies_tensors = False
    while True:
        score = Score(function, surface.to(precisions[0]), variables)
        score.copies_tensors = copies_tensors
        tables = [x.to(precisions[0]).requires_grad_() for x in surface.reflection(setting).clone().detach()]
        named = _near_start(score, 1)
        try:
            with torch.enable_grad(), Cost() as cost:
                returned = score(tables, named)
        except (RuntimeError, IndexError, ValueError) as error:
            if "Inference tensors" in str(error) and not copies_tensors:
                copies_tensors = True
            elif len(precisions) > 1 and any(word in str(error).lower() for word in ("dtype", "scalar type")):
                del precisions[0]
            else:
                raise _explained(error, score, 1) from error
            continue
        except TypeError as error:
            if _raised_by_the_call(error):
                raise TypeError(f"{error}. {_how_it_is_called(score)}") from error
            raise
        score.has_margins = isinstance(returned, tuple | list)
        parts = returned if score.has_margins else [returned]
        in_double = any(getattr(part, "dtype", None) == torch.float64 for part in parts)
        if len(precisions) == 1 or prefers_double or not in_double:
            return score, cost
        del precisions[0]


def _raised_by_the_call(error: TypeError) -> bool:
    """And not by a line of the score."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    return frame.f_code is Score.__call__.__code__


def _how_it_is_called(score: Score) -> str:
    keywords = [variable.name for variable in score.variables.each]
    arguments = ["x"] if score.surface.names is None else [f"{name}=..." for name in score.surface.names]
    arguments += [f"{name}=..." for name in keywords]
    return (
        f"It is called as score({', '.join(arguments)}). Each further argument needs a start in variables=, "
        "and each variable an argument of its name"
    )


def _near_start(score: Score, trials: int) -> dict[str, Tensor]:
    """The variables of some trials. At a start of zeros itself, a score may have no value or no gradient."""
    variables = score.variables
    sizes = variables.root_mean_square(variables.start)
    noise = variables.noise(torch.Generator("cpu").manual_seed(0), trials)
    named = variables.unpacked(variables.start + 0.1 * sizes.where(sizes > 0, 1) * noise, score.surface)
    return {name: variable.requires_grad_() for name, variable in named.items()}


def _check_call(score: Score, reflection: Tensor, inside: bool) -> Tensor:
    """Raise for what is wrong with the score at these trials. Return each problem's largest slope in x, [B]."""
    trials, problems = reflection.shape[1:3]
    tables = [x.clone().requires_grad_() for x in reflection]
    named = _near_start(score, trials)
    try:
        with torch.enable_grad():
            returned = score(tables, named)
    except (RuntimeError, IndexError, ValueError) as error:
        raise _explained(error, score, trials) from error
    _check_returned(returned, score, trials)
    value, margins = value_and_margins(returned)
    if score.has_margins:
        _check_attached(value, "score's value")
        _check_attached(margins, "score's margins")
    with torch.enable_grad():
        # Unequal weights, so that a lower and an upper bound do not cancel.
        total = value + (margins * torch.linspace(1, 2, margins.shape[-1]).to(margins)).sum(-1)
    inputs = [*tables, *named.values()]
    everything = total.new_ones(trials, problems)
    slopes = _slopes(total, inputs, everything)
    _check_used(dict(zip(named, slopes[len(tables) :], strict=True)))

    steepest = _largest(slopes[: len(tables)], everything)
    uses_x = any(slope is not None for slope in slopes[: len(tables)])
    is_flat = inside and _varies(total) and total.isfinite().all() and not steepest.any()
    # A variable can make a sound score flat near its start, so then only the graph counts.
    if not total.requires_grad or (not uses_x if named else is_flat):
        raise ValueError(NO_GRADIENT if _varies(total) or trials == 1 else f"{CONSTANT}. Or else {NO_GRADIENT}")
    _check_apart(total, inputs, everything)
    return steepest.nan_to_num(0, 0).amax(0)


def _varies(output: Tensor) -> bool:
    return bool((output.nan_to_num() != output[:1].nan_to_num()).any())


def _check_attached(output: Tensor, name: str) -> None:
    if not output.requires_grad and _varies(output):
        raise ValueError(NO_GRADIENT.replace("score has no gradient in x", f"{name} cannot be differentiated"))


def _check_used(slopes: dict[str, Tensor | None]) -> None:
    for name, slope in slopes.items():
        if slope is None:
            raise ValueError(
                f"score does not use the variable {name!r}, or has no gradient in it. Compute with the argument "
                f"{name}, in torch and without .detach() or .item(), or else leave it out of variables="
            )


def _check_apart(total: Tensor, inputs: list[Tensor], everything: Tensor) -> None:
    for axis, mixed in enumerate(["trials, along axis 0 of x,", "problems of the batch,"]):
        if everything.shape[axis] == 1:
            continue
        one = torch.zeros_like(everything).index_fill(axis, torch.tensor(1, device=total.device), 1)
        for some in (one, 1 - one):
            if _largest(_slopes(total, inputs, some), some).nan_to_num(0, 0)[some == 0].any():
                raise ValueError(
                    f"score mixes the {mixed} which must stay apart. Look for a sum, mean, max or norm without "
                    f"dim=, and for a batch norm in training mode. {FOR_ONE_SETTING}"
                )


def _slopes(total: Tensor, inputs: list[Tensor], weights: Tensor) -> list[Tensor | None]:
    """Of the weighted sum over the trials and problems. An input that it does not depend on has `None`."""
    if not total.requires_grad:
        return [None] * len(inputs)
    return list(torch.autograd.grad(total, inputs, weights.reshape(total.shape), retain_graph=True, allow_unused=True))


def _largest(slopes: list[Tensor | None], like: Tensor) -> Tensor:
    """For each trial and problem, [T, B]."""
    each = [slope.abs().reshape(*like.shape, -1).amax(-1) for slope in slopes if slope is not None]
    return torch.stack(each).amax(0) if each else torch.zeros_like(like)


def _check_returned(returned: Any, score: Score, trials: int) -> None:
    expected = (trials, *score.surface.shape[:-1])
    if not score.has_margins:
        return _check_output(returned, expected, score.surface.shape[-1])
    if len(returned) != 2:
        raise ValueError(f"score must return its value, or (value, margins), got {len(returned)} parts. {JOIN_MARGINS}")
    _check_output(returned[0], expected, score.surface.shape[-1])
    _check_margins(returned[1], expected)


def _check_margins(margins: Any, expected: tuple[int, ...]) -> None:
    if not isinstance(margins, Tensor):
        raise TypeError(f"margins must be one tensor, got {type(margins).__name__}. {JOIN_MARGINS}")
    if margins.is_complex():
        raise TypeError("margins must be real, but are complex. Limit a power such as z.abs().square(), or z.real")
    if not margins.is_floating_point():
        raise TypeError(
            f"margins must be real numbers, got {margins.dtype}. Write the constraint a >= b as the margin a - b"
        )
    if margins.shape[:-1] != expected:
        raise ValueError(
            f"margins must have a last axis for the constraints, after those of the value: "
            f"[{', '.join(map(str, expected))}, C], got {list(margins.shape)}. For one constraint return "
            f"margin[..., None], and flatten further axes into the last. {JOIN_MARGINS}"
        )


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


def _explained(error: Exception, score: Score, trials: int) -> Exception:
    if is_out_of_memory(error):
        return MemoryError(f"one trial of the score does not fit in memory; split the batch. {error}")
    if "numpy()" in str(error):
        return ValueError(NO_GRADIENT)
    *batch, elements = score.surface.shape
    given = f"shape {[trials, *batch, elements]} and dtype {score.surface.dtype}"
    given += "".join(f", {one.name} of shape {[trials, *batch, *one.shape]}" for one in score.variables.each)
    return ValueError(f"score failed for x of {given}, whose first axis holds trials: {error}. {FOR_ONE_SETTING}")
