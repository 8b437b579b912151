"""Functions as operators of torch, which `torch.compile` and `torch.func` call without looking inside.

Our functions take one *call*: a dictionary whose values are tensors, numbers, constants or further such dictionaries.
An operator takes only lists and text. So the call is taken apart into lists of its tensors and numbers, and a *layout*
that says where each belongs. For example,

    {"power": Batched(watts, 0), "method": {"steps": 5, "update": "joint"}}

has the lists [watts] and [5], and the layout

    (("power", "batched", None), ("method", "call", (("steps", "integers", None), ("update", "constant", "joint"))))

Numbers stay out of the layout, or each seed would be compiled anew.
"""

import ast
import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .nest import HasBatch, axes_of, parts_of

Call = dict[str, Any]
CallLayout = tuple[tuple[str, str, Any], ...]
# Our operators work on the CPU or branch on values, so a CUDA graph could not replay them.
OPERATOR_TAGS = (torch.Tag.cudagraph_unsafe,)
LISTS = "batched", "unbatched", "integers", "reals"


class Batched(NamedTuple):
    """Marks a tensor that has a batch in front of so many axes. `vmap` can map over no other."""

    tensor: Tensor
    axes: int


def batched_parts(nest: HasBatch) -> dict[str, Batched]:
    return {name: Batched(part, axes_of(type(nest))[name]) for name, part in parts_of(nest).items()}


def as_operator(
    name: str, run: Callable[[Call], list[Tensor]], shapes: Callable[[Call], list[Tensor]]
) -> Callable[[Call, int], list[Tensor]]:
    """`run` as an operator without a gradient. `shapes` makes empty results, and must look at no value.

    The result takes a call and the number of its batch axes. Both functions get tensors that have that many.
    """

    @torch.library.custom_op(f"irs_torch::{name}", mutates_args=(), tags=OPERATOR_TAGS)
    def operator(
        batched: list[Tensor], unbatched: list[Tensor], integers: list[int], reals: list[float], layout: str
    ) -> list[Tensor]:
        with _as_in_eager_mode(), torch.no_grad():
            return run(_put_together(layout, batched, unbatched, integers, reals))

    @operator.register_fake
    def _(batched: Any, unbatched: Any, integers: Any, reals: Any, layout: str) -> list[Tensor]:
        return shapes(_put_together(layout, batched, unbatched, integers, reals))

    @operator.register_vmap
    def _(info: Any, in_dims: Any, batched: Any, unbatched: Any, *others: Any) -> tuple[list[Tensor], list[int]]:
        """The mapped axis becomes the first of the batch."""
        for place, dim in zip(_places("unbatched", _parsed(others[-1])), in_dims[1] or (), strict=False):
            if dim is not None:
                raise ValueError(f"vmap cannot map over {place}, which has no batch")
        in_front = [
            tensor.expand(info.batch_size, *tensor.shape) if dim is None else tensor.movedim(dim, 0)
            for tensor, dim in zip(batched, in_dims[0], strict=True)
        ]
        results = operator(in_front, unbatched, *others)
        return results, [0] * len(results)

    def called(call: Call, batch_axes: int) -> list[Tensor]:
        lists: dict[str, list[Any]] = {name: [] for name in LISTS}
        layout = _taken_apart(call, batch_axes, lists)
        return operator(*lists.values(), repr(layout))

    return called


def _taken_apart(call: Call, batch_axes: int, lists: dict[str, list[Any]]) -> CallLayout:
    """Append the call's tensors and numbers to the `lists`, and return its layout."""
    layout: list[tuple[str, str, Any]] = []
    for name, value in call.items():
        if isinstance(value, dict):
            layout.append((name, "call", _taken_apart(value, batch_axes, lists)))
            continue
        if isinstance(value, Batched):
            kind = "batched"
            value = value.tensor.detach()[(None,) * (batch_axes + value.axes - value.tensor.ndim)]
        elif isinstance(value, Tensor):
            kind = "unbatched"
            value = value.detach()
        elif value is None or isinstance(value, (bool, str, tuple)):
            layout.append((name, "constant", value))
            continue
        else:
            kind = "integers" if isinstance(value, int) else "reals"
        lists[kind].append(value)
        layout.append((name, kind, None))
    return tuple(layout)


def _put_together(layout: str, *lists: list[Any]) -> Call:
    """The inverse of `_taken_apart`. Each list gives its values back in the order in which it took them."""
    remaining = dict(zip(LISTS, map(iter, lists), strict=True))

    def value_of(kind: str, content: Any) -> Any:
        if kind == "call":
            return {name: value_of(own_kind, own_content) for name, own_kind, own_content in content}
        return content if kind == "constant" else next(remaining[kind])

    return value_of("call", _parsed(layout))


def _places(wanted: str, layout: CallLayout) -> Iterator[str]:
    """For each value in one of the lists, the name of the argument that holds it."""
    for name, kind, content in layout:
        if kind == "call":
            yield from (name for _ in _places(wanted, content))
        elif kind == wanted:
            yield name


_parsed = functools.lru_cache(ast.literal_eval)


@contextlib.contextmanager
def _as_in_eager_mode() -> Iterator[None]:
    """A dispatch mode, as in a compiled graph's first run, switches `.conj()` and `torch.func` off for an operator."""
    keys = torch._C.DispatchKey
    with contextlib.ExitStack() as guards:
        for key in (
            keys.Conjugate,
            keys.Negative,
            keys.FuncTorchDynamicLayerFrontMode,
            keys.FuncTorchDynamicLayerBackMode,
            keys.FuncTorchGradWrapper,
        ):
            guards.enter_context(torch._C._SetExcludeDispatchKeyGuard(key, False))
        yield


def applied(function: type[torch.autograd.Function], *arguments: Any) -> Any:
    """`function.apply`, for a loop. That would first inspect the signature, which takes as long as ten operations."""
    if torch.compiler.is_compiling() or torch._C._are_functorch_transforms_active():
        return function.apply(*arguments)
    return super(torch.autograd.Function, function).apply(*arguments)  # type: ignore[misc]
