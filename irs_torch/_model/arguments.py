"""Turn what a caller passes into tensors, or say what is wrong with it."""

import math
import numbers
from collections.abc import Collection, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

# The largest sizes that are accepted. They are far above real use, and make a slip of the keyboard fail at once.
LIMITS = {"users": 4096, "antennas": 10**5, "elements": 10**6, "steps": 10**6, "rounds": 10**4, "draws": 10**7}
Array = Tensor | ArrayLike


def dbm_to_watts(dbm: Any) -> Any:
    """Convert a number, array or tensor from dBm to watts.

    The result, `10^((dbm - 30) / 10)`, has the type and the shape of `dbm`.

    Example:
        >>> import irs_torch as irs
        >>> irs.dbm_to_watts(30), irs.dbm_to_watts(-90)
        (1.0, 1e-12)
    """
    return 10.0 ** ((dbm - 30.0) / 10.0)


def surely(condition: Tensor) -> bool:
    """Whether a scalar condition is known to hold. Under `torch.compile`, `vmap` or on the meta device it is not."""
    if torch.compiler.is_compiling():
        return False
    try:
        return bool(condition)
    except RuntimeError:
        return False


def as_tensor(value: Array, name: str) -> Tensor:
    """View `value` as a tensor, without a copy where torch can."""
    if isinstance(value, Tensor):
        return value
    if torch.compiler.is_compiling():
        return torch.from_numpy(np.asarray(value))
    try:
        array = np.asarray(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise TypeError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, got {type(value).__name__} of dtype {array.dtype}")
    if not array.dtype.isnative or any(stride < 0 or stride % array.itemsize for stride in array.strides):
        array = array.astype(array.dtype.newbyteorder("="), order="C")
    return torch.from_numpy(array if array.flags.writeable else _marked_writeable(array))


def _marked_writeable(array: np.ndarray) -> np.ndarray:
    """A view of a read-only array that torch takes without a warning. Nothing here writes to it."""
    interface = array.__array_interface__ | {"data": (array.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, owner=array))


def as_complex(value: Array, name: str) -> Tensor:
    """`value` in complex64 if it is in single precision, and in complex128 otherwise."""
    tensor = as_tensor(value, name)
    if tensor.dtype in (torch.float16, torch.bfloat16, torch.complex32, torch.bool):
        raise TypeError(f"{name} must be in single or double precision, got {tensor.dtype}")
    return tensor.to(torch.complex64 if tensor.dtype in (torch.float32, torch.complex64) else torch.complex128)


def as_points(value: Array, name: str) -> Tensor:
    """Points of the complex plane. Real numbers are refused, since they are most often angles or indices."""
    tensor = as_tensor(value, name)
    if not tensor.is_complex():
        raise ValueError(
            f"{name} must be complex, got {tensor.dtype}. For angles in radians write torch.exp(1j * angles), "
            "and for points of the real axis add 0j"
        )
    return as_complex(tensor, name)


def as_real(value: Array, name: str) -> Tensor:
    """`value` in float64."""
    tensor = as_tensor(value, name)
    if tensor.is_complex() or tensor.dtype == torch.bool:
        raise TypeError(f"{name} must be real, got {tensor.dtype}")
    return tensor.double()


def as_watts(value: Array, name: str) -> Tensor:
    """A positive power in float64. A NaN among several values is left for that sample's status."""
    if type(value) is float and not torch.compiler.is_compiling() and 0 < value < math.inf:
        return torch.tensor(value, dtype=torch.float64, device="cpu")  # the usual case, which needs no check in torch
    watts = as_real(value, name)
    if surely((watts <= 0).any()):
        lowest = watts[watts <= 0].min().item()
        raise ValueError(
            f"{name} must be positive, got {lowest:g}. It is in watts, not dBm: "
            f"irs_torch.dbm_to_watts({lowest:g}) gives {dbm_to_watts(lowest):g}"
        )
    if watts.ndim == 0 and surely(~watts.isfinite()):
        raise ValueError(f"{name} must be finite, got {watts.item()}")
    return watts


def as_watts_or_zero(value: Array, name: str) -> Tensor:
    """The same, where some among several values may be 0."""
    watts = as_real(value, name)
    as_watts(watts.masked_fill(watts == 0, 1) if watts.ndim else watts, name)
    return watts


def as_integer(value: Any, name: str, lowest: int, highest: float = math.inf) -> int:
    if isinstance(value, bool) or not isinstance(value, (int, numbers.Integral)):  # `int` is the quick test
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if not lowest <= int(value) <= highest:
        allowed = f"at least {lowest}" if highest == math.inf else f"from {lowest} to {highest}"
        raise ValueError(f"{name} must be {allowed}, got {value}")
    return int(value)


def as_seed(value: Any) -> int:
    """32 bits, which is all that torch's generator heeds. A longer seed is hashed, so that every bit counts."""
    seed = as_integer(value, "seed", 0, 2**63 - 1)
    return seed if seed < 2**32 else (seed * 0x9E3779B97F4A7C15 + 0x632BE59BD9B4E019) % 2**64 >> 32


def as_size(value: Any, name: str) -> int:
    """A count from 1 to its limit."""
    return as_integer(as_integer(value, name, 1), name, 1, LIMITS[name])


def check_choice(value: Any, name: str, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")


def check_last_axis(tensor: Tensor, name: str, letter: str, size: int) -> None:
    if tensor.shape[-1:] != (size,):
        raise ValueError(f"{name} must have shape [..., {letter}={size}], got {list(tensor.shape)}")


def common_batch(**shapes: Sequence[int]) -> torch.Size:
    """Broadcast the batch shapes of the named arguments."""
    batched = [shape for shape in shapes.values() if len(shape)]
    if all(shape == batched[0] for shape in batched):
        return torch.Size(batched[0] if batched else ())
    try:
        return torch.Size(np.broadcast_shapes(*shapes.values()))
    except ValueError:
        found = ", ".join(f"{name} has {list(shape)}" for name, shape in shapes.items() if len(shape))
        raise ValueError(f"the batch dimensions must broadcast, but {found}") from None


def inherits_method(instance: object, parent: type, name: str) -> bool:
    """Whether `instance` has this method of `parent`, and none of its own in its place."""
    replaced = not torch.compiler.is_compiling() and name in vars(instance)  # `vars` cannot be traced
    return not replaced and getattr(type(instance), name) is getattr(parent, name)


def common_device(*tensors: Tensor) -> torch.device:
    """Where tensors meet. Numbers and NumPy arrays arrive on the CPU, so any other device wins."""
    return next((tensor.device for tensor in tensors if tensor.device.type != "cpu"), torch.device("cpu"))


def is_traced(*tensors: Tensor) -> bool:
    """Whether the values of any are hidden: under `torch.compile`, `vmap` or on the meta device."""
    return not all(surely((tensor.unsqueeze(0)[:0] == 0).all()) for tensor in tensors)
