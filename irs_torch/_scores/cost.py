"""What one trial of a score costs, from the shapes of its operations. Unlike a time, that is the same in every run."""

from typing import Any

from torch import Tensor
from torch.overrides import TorchFunctionMode

PRODUCTS = "matmul", "mm", "bmm", "mv", "addmm", "baddbmm", "linear", "einsum", "tensordot"
PRODUCTS_PER_NUMBER = 8  # multiplications in a matrix product that take as long as one number of another operation


class Cost(TorchFunctionMode):
    """Watches the operations that depend on x."""

    bytes = 0  # of all their results, which bounds the memory of a call
    numbers = 0  # that the heaviest one handles

    def __torch_function__(self, function: Any, types: Any, arguments: Any = (), keywords: Any = None) -> Any:
        result = function(*arguments, **keywords or {})
        first = result[0] if isinstance(result, tuple) and result else result
        if isinstance(first, Tensor) and first.requires_grad:
            name = getattr(function, "__name__", "").strip("_")
            operands = [one for one in arguments if isinstance(one, Tensor)]
            self.numbers = max(self.numbers, _numbers(name, operands, first))
            self.bytes += _bytes(name, operands, first)
        return result


def _bytes(name: str, operands: list[Tensor], result: Tensor) -> int:
    if result._base is not None:  # noqa: SLF001 - a view
        return 0
    size = result.numel()
    if "matmul" in name:  # it copies a factor that the batch shares
        size += result.shape[:-2].numel() * sum(one.shape[-2:].numel() for one in operands if one.ndim > 2)
    return size * result.element_size()


def _numbers(name: str, operands: list[Tensor], result: Tensor) -> int:
    largest = max([result, *operands], key=Tensor.numel)
    if name.removeprefix("r") in PRODUCTS and operands:
        # Each number of the largest factor is multiplied at least once. Only `@` says which axis it sums over.
        summed = operands[0].shape[-1] if name == "matmul" else 1
        multiplications = max(largest.numel(), result.numel() * summed)
        return max(result.numel(), multiplications // PRODUCTS_PER_NUMBER)
    factors = name == "inverse" or (name.startswith("linalg_") and "norm" not in name)
    if factors and largest.ndim > 1:
        return largest.numel() * max(min(largest.shape[-2:]) // PRODUCTS_PER_NUMBER, 1)
    if name in ("conv1d", "conv2d", "conv3d") and len(operands) > 1:
        return max(largest.numel(), result.numel() * operands[1][0].numel() // PRODUCTS_PER_NUMBER)
    return largest.numel()
