"""Objects that stay what they were made as, and the copies that they keep of the caller's arrays."""

import inspect
from typing import Any, ClassVar, NoReturn, Self

import torch
from torch import Tensor
from torch.utils.hooks import unserializable_hook

from .arguments import as_real


class Immutable:
    """Each argument of the constructor becomes an attribute, once.

    A frozen dataclass would do the same, but Lightning refuses to walk one, in a batch or among hyperparameters.
    """

    _ATTRIBUTES: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        cls._ATTRIBUTES = (*cls._ATTRIBUTES, *inspect.signature(cls).parameters)

    def replace(self, **changes: Any) -> Self:
        """A new one, made from these arguments and otherwise from the same as this one."""
        return type(self)(**self._arguments() | changes)

    def _arguments(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, name) or not (name in self._ATTRIBUTES or name.startswith("_")):
            self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)

    def _refuse_change(self, name: str) -> NoReturn:
        raise AttributeError(f"this {type(self).__name__} cannot change. Its replace({name}=...) makes another")


def own_copy(value: Any, name: str) -> Tensor:
    """`value` in float64, in memory of its own. A gradient passes back through it, also to the tensors in a list."""
    if isinstance(value, (list, tuple)) and _holds_tensor(value):
        parts = [own_copy(part, name) for part in value]
        if any(part.shape != parts[0].shape for part in parts):
            raise TypeError(f"{name} must be an array of numbers, but its parts differ in shape")
        return torch.stack([part.cpu() for part in parts])
    copy = as_real(value, name).clone()
    if not torch.compiler.is_compiling() and copy.requires_grad:
        _refuse_stale_gradient(copy, value, name)
    return copy


def _holds_tensor(value: Any) -> bool:
    return any(_holds_tensor(part) for part in value) if isinstance(value, (list, tuple)) else isinstance(value, Tensor)


def _refuse_stale_gradient(copy: Tensor, source: Tensor, name: str) -> None:
    """An optimizer would otherwise go on along the gradient at its first point, for ever."""
    version = source._version

    @unserializable_hook
    def check(_gradient: Tensor) -> None:
        if source._version != version:
            raise RuntimeError(
                f"the tensor that was given as {name} has changed, but what was made from it holds the old value. "
                "Make that anew in each step"
            )

    copy.register_hook(check)
