"""Every call of the user's score: in the user's shapes, and in chunks that fit."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._pytree import tree_map_only

from .._model import threads_for
from .surface import SearchSpace
from .variables import Variables

Result = TypeVar("Result")


class NormalTensors(TorchFunctionMode):
    """Hands each operation copies of the tensors that were made under `inference_mode`, which autograd refuses."""

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        given = tree_map_only(Tensor, lambda one: one.clone() if one.is_inference() else one, (arguments, keywords))
        return function(*given[0], **given[1] or {})


class Score:
    """The user's function, and what the first calls found out about it."""

    def __init__(self, function: Callable[..., Any], surface: SearchSpace, variables: Variables) -> None:
        self.function = function
        self.surface = surface
        self.variables = variables
        self.trials_at_once = 1
        self.copies_tensors = False
        self.numbers = 0  # in the heaviest operation of one trial
        self.has_margins = False
        self.steepest = torch.zeros(len(surface.stuck), device=surface.device)  # each problem's largest slope in x

    def __call__(self, reflection: list[Tensor], variables: dict[str, Tensor] | None = None) -> Any:
        """What the function returns for its C tables, each [T, B, N]."""
        tables = [x.reshape(len(x), *self.surface.shape) for x in reflection]
        keywords = variables or {}
        with NormalTensors() if self.copies_tensors and torch.is_grad_enabled() else contextlib.nullcontext():
            if self.surface.names is None:
                return self.function(*tables, **keywords)
            return self.function(**dict(zip(self.surface.names, tables, strict=True)), **keywords)

    def threads(self, trials: int) -> contextlib.AbstractContextManager[None]:
        """Within it, torch uses only the threads that so many trials keep busy."""
        return threads_for(min(trials, self.trials_at_once) * self.numbers)

    def in_chunks(self, count: int, function: Callable[[slice], Result]) -> list[Result]:
        """The results for slices of `count` trials. The slices get shorter if memory runs out."""
        results = []
        done = 0
        while done < count:
            size = min(self.trials_at_once, count - done)
            try:
                results.append(function(slice(done, done + size)))
                done += size
            except (MemoryError, RuntimeError) as error:
                if size == 1 or not is_out_of_memory(error):
                    raise
                self.trials_at_once = size // 2
        return results


def value_and_margins(returned: Any) -> tuple[Tensor, Tensor]:
    """Of what a score returned. A plain one has no margins, [..., 0]."""
    if isinstance(returned, Tensor):
        return returned, returned.new_zeros(*returned.shape, 0)
    value, margins = returned
    return value, margins


def is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or "can't allocate memory" in str(error)
