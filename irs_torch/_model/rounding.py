"""Rounding that has a useful gradient."""

import torch
from torch import Tensor

from .arguments import Array, as_points, as_real, common_batch, surely
from .channels import squared
from .polygon import Polygon, direction
from .surface import ABSENT, Absent, as_states, check_one_surface, check_table, states_at


def soft_round(
    x: Array,
    *,
    levels: int | Absent | None = ABSENT,
    states: Array | None = None,
    temperature: Array,
    hard: bool = False,
) -> Tensor:
    """Round reflection coefficients softly, so that a loss on the result can train whatever gave them.

    Each x becomes a mean of the states v, in which the nearest count most::

        soft_round(x) = sum_v v softmax(-|x - v|^2 / temperature)

    As the temperature falls, that becomes the nearest state. A good start is 0.4 times the squared distance between
    neighbouring states, which for K = 4 makes 0.8. Cool it to half of that during training.

    Args:
        x: Complex, not angles, [..., N].
        levels: K, or `None` for continuous phases, for which the mean is over the whole unit circle.
        states: In place of `levels`, the reflection coefficients that an element can take: [K], or [..., N, K].
        temperature: Positive: a number, or a tensor that broadcasts to x.
        hard: Whether the value is the nearest state itself. The gradient in x is still that of the mean.

    Returns:
        Complex, [..., N]. It is differentiable in x, the states and the temperature.

    Example:
        >>> import torch
        >>> import irs_torch as irs
        >>> x = torch.tensor([0.1 + 0j, -0.9 + 0j])
        >>> irs.soft_round(x, levels=2, temperature=0.4).real
        tensor([ 0.4621, -0.9998])
        >>> irs.soft_round(x, levels=2, temperature=0.4, hard=True).real
        tensor([ 1., -1.])
    """
    check_one_surface(levels, states)
    x = as_points(x, "x")
    temperature = as_real(temperature, "temperature").to(x.real)
    if surely(~(temperature > 0).all()):
        raise ValueError("temperature must be above 0. For the nearest state itself, pass hard=True")
    common_batch(x=x.shape, temperature=temperature.shape)
    if states is None and levels is None:
        return _on_circle(x, temperature, hard)
    if states is None:
        assert not isinstance(levels, Absent)
        table = Polygon(levels).vertices.to(x)
    else:
        table = _table_for(x, states)
    closeness = nearness(x, table)
    weights = (closeness / temperature[..., None]).softmax(-1)
    if not hard:
        return (weights * table).sum(-1)
    return states_at(table, closeness.argmax(-1)) + ((weights - weights.detach()) * table.detach()).sum(-1)


def nearness(x: Tensor, states: Tensor) -> Tensor:
    """|x|^2 - |x - v|^2 for each state v, [..., N, K]. Without its |x|^2, a large x would drown the differences."""
    return 2 * (x[..., None] * states.conj()).real - squared(states)


def _table_for(x: Tensor, states: Array) -> Tensor:
    table = as_states(states).to(x)
    if table.shape[:-1] == (1,):
        return table[0]
    check_table(table, x.shape[-1] if x.ndim else 1)
    common_batch(x=x.shape[:-1], states=table.shape[:-2])
    return table


def _on_circle(x: Tensor, temperature: Tensor, hard: bool) -> Tensor:
    """The mean of a von Mises distribution."""
    field = 2 * x / temperature
    concentration = (squared(field) + 1e-30).sqrt()
    mean = field * (torch.special.i1e(concentration) / (concentration * torch.special.i0e(concentration)))
    return direction(x.detach()) + (mean - mean.detach()) if hard else mean
