"""What `maximize` returns."""

from typing import NamedTuple, Self

import torch
from torch import Tensor

from .surface import SearchSpace
from .variables import Variables


class _Parts(NamedTuple):
    indices: Tensor | None
    reflection: Tensor | dict[str, Tensor]
    value: Tensor
    status: Tensor
    variables: dict[str, Tensor]
    margins: Tensor


class Maximum(_Parts):
    """What `maximize` returns: a named tuple with the best setting that it found for each problem.

    Attributes:
        indices: [..., N], from 0 to K - 1. `None` for continuous phases.
        reflection: x, [..., N]. For a dictionary of states, a dictionary of such tensors.
        value: [...], the score of exactly this answer, in the score's own unit.
        status: [...]. `Status.OK` if no margin is negative. Otherwise `Status.INFEASIBLE`, and the answer is the
            nearest miss. `Status.UNSETTLED` for a feasible answer whose variables were still gaining much at the end.
            `Status.NOT_FINITE` where nothing that was tried had a finite score.
        variables: The best value of each variable by its name, in the shape of its start and the precision of x.
        margins: Those of exactly this answer, [..., C]. C is 0 for a score without any.

    Example:
        >>> import irs_torch as irs
        >>> best = irs.maximize(lambda x: x.imag.sum(-1), 3, levels=4)
        >>> best.indices, best.value
        (tensor([1, 1, 1]), tensor(3.))
    """

    __slots__ = ()

    def __new__(
        cls,
        indices: Tensor | None,
        reflection: Tensor | dict[str, Tensor],
        value: Tensor,
        status: Tensor,
        variables: dict[str, Tensor] | None = None,
        margins: Tensor | None = None,
    ) -> Self:
        """A score need have neither variables nor margins."""
        margins = value.new_zeros(*value.shape, 0) if margins is None else margins
        return tuple.__new__(cls, (indices, reflection, value, status, variables or {}, margins))


ConstrainedMaximum = Maximum  # the name in pickles of version 0.1


def maximum_at(surface: SearchSpace, setting: Tensor, value: Tensor, status: Tensor) -> Maximum:
    """In the caller's shapes, for one setting, [1, B, G]."""
    tables = [x.reshape(surface.shape).contiguous() for x in surface.reflection(setting)]
    return Maximum(
        indices=surface.spread(setting).reshape(surface.shape) if surface.levels else None,
        reflection=tables[0] if surface.names is None else dict(zip(surface.names, tables, strict=True)),
        value=value.reshape(surface.shape[:-1]),
        status=status.reshape(surface.shape[:-1]),
    )


def with_variables(maximum: Maximum, named: dict[str, Tensor], margins: Tensor) -> Maximum:
    """From the variables and the margins of one trial."""
    return maximum._replace(variables={name: variable[0] for name, variable in named.items()}, margins=margins[0])


def empty_answer(surface: SearchSpace, variables: Variables) -> Maximum:
    """For a batch of no problems, on which the score is not called."""
    value = torch.zeros(0, dtype=surface.dtype.to_real(), device=surface.device)
    maximum = maximum_at(surface, surface.random_settings(1, torch.Generator("cpu")), value, value.long())
    return with_variables(maximum, variables.unpacked(variables.start[None], surface), maximum.margins[None])
