"""H(x) and its adjoint in a loop over x, where each is the other's backward pass.

Autograd's own backward pass would make a conjugated copy of every link at every step, which takes longer than the
product itself. The links need no gradient. Where a tracer follows them, they are left to autograd.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .._model import ChannelForm, applied, is_traced, parts_of

AffineMap = Callable[[Tensor], Tensor]


class ChannelMaps:
    def __init__(self, channels: ChannelForm) -> None:
        self.channels = channels
        self.links = list(parts_of(channels).values())
        self.traced = is_traced(*self.links)

    def effective(self, reflection: Tensor) -> Tensor:
        """H(x): [..., N] to [..., U R, M]."""
        return self._mapped(self.channels.effective, self.channels.adjoint, reflection)

    def adjoint(self, slope: Tensor) -> Tensor:
        """Carry a gradient with respect to H back to x."""
        return self._mapped(self.channels.adjoint, self.channels.reflected, slope)

    def _mapped(self, affine_map: AffineMap, adjoint: AffineMap, argument: Tensor) -> Tensor:
        if argument.requires_grad and not self.traced:
            return applied(_Affine, argument, affine_map, adjoint, self.links)
        return affine_map(argument)


class _Affine(torch.autograd.Function):
    @staticmethod
    def forward(argument: Tensor, affine_map: AffineMap, adjoint: AffineMap, links: list[Tensor]) -> Tensor:
        return affine_map(argument)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, AffineMap, AffineMap, list[Tensor]], output: Tensor) -> None:
        _, _, ctx.adjoint, links = inputs
        ctx.save_for_backward(*links)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None]:
        ctx.saved_tensors  # noqa: B018 - raises if a link was overwritten since the forward pass
        return ctx.adjoint(gradient), None, None, None
