"""Let channels and solutions go wherever PyTorch takes a nest of tensors: pytrees, data loaders and devices."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields
from typing import Any, ClassVar, Protocol, Self, TypeVar

import torch
from torch import Tensor
from torch._C._functorch import get_unwrapped, maybe_get_level
from torch.utils import _pytree as pytree
from torch.utils.data._utils.collate import default_collate_fn_map

from .arguments import common_batch

NestLayout = tuple[tuple[str, ...], tuple[tuple[str, Any], ...]]  # the names of the leaves, and the other fields
N = TypeVar("N", bound="HasBatch")


class HasBatch(Protocol):
    """Anything whose tensors have leading batch dimensions, such as a `Nest` or an objective."""

    _AXES: ClassVar[dict[str, int]]  # each tensor, and how many of its axes follow the batch


class Nest:
    """A dataclass whose tensors have leading batch dimensions that broadcast."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    _AXES: ClassVar[dict[str, int]]
    _SETTINGS: ClassVar[tuple[str, ...]] = ()  # attributes that are no fields, and have a default in the class

    def __init_subclass__(cls) -> None:
        pytree.register_pytree_node(
            cls,
            cls._flatten,
            cls._unflatten,
            serialized_type_name=f"{cls.__module__}.{cls.__qualname__}",
            flatten_with_keys_fn=cls._flatten_with_keys,
        )
        default_collate_fn_map[cls] = cls._collate

    @property
    def batch_shape(self) -> torch.Size:
        """The leading dimensions, which the shapes write as "..."."""
        return common_batch(**batch_shapes(self))

    def to(self, target: torch.device | torch.dtype | str, *, non_blocking: bool = False) -> Self:
        """A copy on another device, or with its complex tensors in `torch.complex64` or `torch.complex128`."""
        if not isinstance(target, torch.dtype):
            return map_parts(self, lambda tensor, _: tensor.to(target, non_blocking=non_blocking))
        if target not in (torch.complex64, torch.complex128):
            raise TypeError(f"the dtype must be torch.complex64 or torch.complex128, got {target}")
        return map_parts(self, lambda tensor, _: tensor.to(target) if tensor.is_complex() else tensor)

    def pin_memory(self) -> Self:
        """A copy in pinned memory, for `DataLoader(pin_memory=True)`."""
        return map_parts(self, lambda tensor, _: tensor.contiguous().pin_memory())

    def _names(self) -> list[str]:
        settings = [name for name in self._SETTINGS if getattr(self, name) != getattr(type(self), name)]
        return [field.name for field in fields(self)] + settings

    def _flatten(self) -> tuple[list[Any], NestLayout]:
        # A shared tensor gets the batch too, or `vmap` and slicing would take its first axis for one.
        parts = parts_of(self)
        if all(isinstance(part, Tensor) and part.ndim >= self._AXES[name] for name, part in parts.items()):
            with contextlib.suppress(ValueError):  # a mapped tree may hold any shapes
                batch = self.batch_shape
                parts = {name: _with_batch(part, self._AXES[name], batch) for name, part in parts.items()}
        rest = tuple((name, getattr(self, name)) for name in self._names() if name not in parts)
        return list(parts.values()), (tuple(parts), rest)

    def _flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], NestLayout]:
        leaves, layout = self._flatten()
        return list(zip(map(pytree.GetAttrKey, layout[0]), leaves, strict=True)), layout

    @classmethod
    def _unflatten(cls, leaves: Iterable[Any], layout: NestLayout) -> Self:
        nest = object.__new__(cls)  # leaves may be anything, such as gradients or `in_dims`, so nothing is checked
        for name, value in (*zip(layout[0], leaves, strict=True), *layout[1]):
            setattr(nest, name, value)
        return nest

    @classmethod
    def _collate(cls, samples: Sequence[Self], **_: Any) -> Self:
        """Stack along a new first dimension. A tensor that all samples share is not copied."""
        first, stacked = samples[0], pytree.tree_map(lambda *parts: parts, *samples)

        def stack(name: str, parts: Any) -> Tensor:
            shared = all(
                getattr(sample, name) is getattr(first, name) and part.shape == parts[0].shape
                for sample, part in zip(samples, parts, strict=True)
            )
            return parts[0].expand(len(parts), *parts[0].shape) if shared else torch.stack(parts)

        return with_parts(first, **{name: stack(name, parts) for name, parts in parts_of(stacked).items()})


def axes_of(kind: type[HasBatch]) -> dict[str, int]:
    """The names of the tensors, and how many axes of each follow the batch."""
    return kind._AXES


def parts_of(nest: HasBatch) -> dict[str, Tensor]:
    return {name: getattr(nest, name) for name in nest._AXES if getattr(nest, name) is not None}


def batch_shapes(nest: HasBatch) -> dict[str, torch.Size]:
    return {name: part.shape[: part.ndim - nest._AXES[name]] for name, part in parts_of(nest).items()}


def with_parts(nest: N, **tensors: Any) -> N:
    """A copy with other tensors, which are not checked."""
    # Torch 2.10 can trace neither `copy.copy` nor `vars`.
    names = nest._names() if torch.compiler.is_compiling() and isinstance(nest, Nest) else vars(nest)
    other = object.__new__(type(nest))
    for name, value in ({name: getattr(nest, name, None) for name in names} | tensors).items():
        setattr(other, name, value)
    return other


def map_parts(nest: N, function: Callable[[Tensor, int], Tensor]) -> N:
    """Replace each tensor by `function` of it and of how many of its axes follow the batch."""
    return with_parts(nest, **{name: function(part, nest._AXES[name]) for name, part in parts_of(nest).items()})


def filled(nest: N, kept: Tensor, harmless: float) -> N:
    """With a `harmless` number in all tensors of the samples that are not `kept`, [...]."""
    return map_parts(nest, lambda part, axes: part.where(kept.reshape(kept.shape + (1,) * axes), harmless))


def _with_batch(part: Tensor, axes: int, batch: torch.Size) -> Tensor:
    shape = (*batch, *part.shape[part.ndim - axes :])
    if part.shape == shape:
        return part
    view = part.expand(shape)
    # `torch.func.grad` flattens its arguments when it has begun to wrap every result, and cannot wrap one twice.
    while not torch.compiler.is_compiling() and maybe_get_level(view) > maybe_get_level(part):
        view = get_unwrapped(view)
    return view
