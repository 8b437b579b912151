"""Solvers that are more than one call of `solve`, to name as a `_target_` in a study."""

from dataclasses import replace
from typing import Any

from torch import nn

from ._methods import DEFAULTS, Request, solve, solve_request
from ._model import (
    ABSENT,
    Amplifier,
    Budget,
    ChannelForm,
    Objective,
    Polygon,
    Solution,
    Status,
    as_objective,
    dbm_to_watts,
    warn_of_bad_samples,
)
from ._unrolling import ConvexHullGDA

__all__ = ["active", "continuous", "no_surface", "rounded", "trained"]


def continuous(channels: ChannelForm, *, levels: int, **options: Any) -> Solution:
    """The answer without the constraint of K levels: `solve` with `levels=None`.

    Args:
        channels: `Channels` or `CascadedChannels`.
        levels: Ignored. A study passes it to every solver.
        options: Keywords of `solve`, among them `power` in watts.

    Example:
        >>> import irs_torch as irs
        >>> from irs_torch.solvers import continuous
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> continuous(channels, levels=4, power=1.0).reflection.shape
        torch.Size([5, 32])
    """
    return solve(channels, levels=None, **options)


def no_surface(channels: ChannelForm, *, levels: int | None, **options: Any) -> Solution:
    """The best precoder for the direct link alone. The `reflection` is 0.

    Where a user has no direct link, the SINR of 0 is the answer, and the status is OK.

    Args:
        channels: `Channels` or `CascadedChannels`.
        levels: Ignored. A study passes it to every solver.
        options: Keywords of `solve`, among them `power` in watts. There is no `history`.

    Example:
        >>> import irs_torch as irs
        >>> from irs_torch.solvers import no_surface
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8).draw(5)
        >>> no_surface(channels, levels=4, power=1.0).reflection.count_nonzero()
        tensor(0)
    """
    dark: dict[str, Any] = {"levels": ABSENT, "states": [0j, 0j], "method": "random", "history": False}
    found = solve_request(Request(DEFAULTS | options | dark | {"channels": channels}))
    status = found.status.masked_fill(found.status == Status.UNREACHABLE_USER, Status.OK)
    warn_of_bad_samples(status)
    return replace(found, status=status, indices=None)


def rounded(
    channels: ChannelForm, *, levels: int, power: float | Budget, objective: Objective | None = None, **options: Any
) -> Solution:
    """The continuous answer, rounded, with its best precoder: what one gets without the convex hull.

    Args:
        channels: `Channels` or `CascadedChannels`.
        levels: K, the number of states.
        power: P in watts, or a budget such as `PerStation`.
        objective, options: As in `solve`. A `history` has one entry, the answer's.

    Example:
        >>> import irs_torch as irs
        >>> from irs_torch.solvers import rounded
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> rounded(channels, levels=4, power=1.0).indices.shape
        torch.Size([5, 32])
    """
    polygon = Polygon(levels)
    history = options.pop("history", False)
    free = solve(channels, levels=None, power=power, objective=objective, **options)
    held = free
    if levels is not None:
        options = {name: value for name, value in options.items() if name not in ("effort", "start")}
        options |= {"stuck": polygon.nearest(free.reflection), "method": "random"}  # which is left only the precoder
        held = solve(channels, levels=levels, power=power, objective=objective, **options)
    score = as_objective(objective).value(held.sinr)[..., None] if history else None
    return replace(held, relaxed=free.reflection, history=score)


def active(
    channels: ChannelForm, *, power: float, share: float, noise_dbm: float, max_gain_db: float, **options: Any
) -> Solution:
    """`solve` with an `Amplifier` that takes its budget from the base station's.

    Args:
        channels: `Channels`.
        power: The total of both budgets, in watts.
        share: The surface's part of it, between 0 and 1.
        noise_dbm: The noise at each element's input.
        max_gain_db: The largest gain.
        options: Keywords of `solve`, among them `levels`.

    Example:
        >>> import irs_torch as irs
        >>> from irs_torch.solvers import active
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> active(channels, levels=4, power=1.0, share=0.1, noise_dbm=-90, max_gain_db=20).gain
        tensor([10., 10., 10., 10., 10.])
    """
    if isinstance(power, Budget):
        raise ValueError(f"an active surface shares one total power, and so cannot have a {type(power).__name__}")
    amplifier = Amplifier(share * power, dbm_to_watts(noise_dbm), 10 ** (max_gain_db / 20))
    return solve(channels, power=(1 - share) * power, amplifier=amplifier, **options)


def trained(
    channels: ChannelForm,
    *,
    weights: str,
    network: nn.Module | None = None,
    objective: Objective | None = None,
    **options: Any,
) -> Solution:
    """`solve` with the `ConvexHullGDA` in a weights file as its method.

    Args:
        channels: `Channels` or `CascadedChannels`.
        weights: The path of a file from `irs-train` or `ConvexHullGDA.save`.
        network: If the file holds a network of your own, a module of that kind.
        objective: By default `MaxMinSinr()`, whatever the file was trained for.
        options: Keywords of `solve`, among them `levels`, and `power` in watts.

    Example:
        >>> import irs_torch as irs
        >>> from irs_torch.solvers import trained
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> irs.ConvexHullGDA.pretrained(4).save("weights.json")
        >>> trained(channels, weights="weights.json", levels=4, power=1.0).indices.shape
        torch.Size([5, 32])
    """
    layer = ConvexHullGDA.load(weights, network=network)
    return solve(channels, method=layer, objective=as_objective(objective), **options)
