"""The settings that a surface is sounded with."""

import torch
from torch import Tensor

from ..._model import Array, Polygon, as_groups, as_integer, as_seed, as_size, check_memory


def sounding_patterns(count: int, elements: int, *, levels: int, groups: Array | None = None, seed: int = 0) -> Tensor:
    """Random settings under which to measure, for `estimate_channels`.

    Each element takes each level equally often, as far as K divides the count.

    Args:
        count: T, at least three for each element or group if you read powers, and two for complex samples.
        elements: N, those of the surface.
        levels: K, the number of states.
        groups: An integer label for each element, [N]. Elements with one label take one index.
        seed: One seed gives one set of patterns.

    Returns:
        Indices from 0 to K - 1, [T, N].

    Example:
        >>> import irs_torch as irs
        >>> irs.sounding_patterns(12, 4, levels=2).sum(0)
        tensor([6, 6, 6, 6])
    """
    elements, levels = as_size(elements, "elements"), len(Polygon(as_integer(levels, "levels", 2)).vertices)
    count = as_integer(count, "count", 1)
    check_memory(3 * torch.long.itemsize * count * elements, f"count={count} patterns", "Ask for fewer")
    group = torch.arange(elements, device="cpu") if groups is None else as_groups(groups, elements)
    leaders, group = group.unique(return_inverse=True)
    generator = torch.Generator().manual_seed(as_seed(seed))
    order = torch.rand(count, len(leaders), generator=generator, dtype=torch.float64, device="cpu").argsort(0)
    first = torch.randint(
        levels, (len(leaders),), generator=generator, device="cpu"
    )  # for counts that K does not divide
    return ((order + first) % levels)[:, group]
