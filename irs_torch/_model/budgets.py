"""What `power` can be besides a number: limits for each antenna, station or user, or for the mean over a band."""

import itertools
import numbers
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import torch
from torch import Tensor

from .arguments import Array, as_integer, as_watts, check_last_axis, surely
from .features import Asked, Feature
from .immutable import Immutable, own_copy
from .nest import with_parts
from .operators import Call, batched_parts

WIDEST_SPAN = 1e8  # of the limits. The prices cannot resolve a wider one.
MOST_WATTS = 1e6  # that any transmitter has


class Budget(Immutable):
    """`watts` has a limit in each place of its last axis. Their sum is the `power` of a problem."""

    name: ClassVar[str]
    _AXES: ClassVar[dict[str, int]] = {"watts": 1}
    _feature: ClassVar[Feature]

    def __init__(self, watts: Array) -> None:
        self._refuse_nesting(watts)
        self.watts = torch.atleast_1d(own_copy(watts, "watts"))
        if surely((self.watts < 0).any()):
            raise ValueError(
                f"watts of {type(self).__name__} must not be negative, got {self.watts[self.watts < 0][0].item():g}. "
                "They are not dBm: irs_torch.dbm_to_watts converts those"
            )

    def __repr__(self) -> str:
        arguments = {"watts": self.watts.tolist()} | self._settings()
        return f"{type(self).__name__}({', '.join(f'{name}={value}' for name, value in arguments.items())})"

    def _refuse_nesting(self, watts: object) -> None:
        if isinstance(watts, Budget):
            outer = type(self).__name__
            inner = type(watts).__name__
            raise TypeError(
                f"{outer}({inner}(...)) is not supported: one budget cannot limit another. Pass either {outer} or "
                f"{inner} as power, with numbers as its watts"
            )

    def _settings(self) -> dict[str, Any]:
        """The constructor's other keywords."""
        return {}

    def _fitted(self, users: int, antennas: int) -> Self:
        """Checked against a channel, and with a number for each limit."""
        raise NotImplementedError

    def _total(self) -> Tensor:
        return self.watts.sum(-1)

    def _usable(self) -> Tensor | None:
        return None

    def _with_limits(self, letter: str, count: int) -> Self:
        if self.watts.shape[-1] != 1:
            check_last_axis(self.watts, f"watts of {type(self).__name__}", letter, count)
        return with_parts(self, watts=self.watts.expand(*self.watts.shape[:-1], count))


class PerStation(Budget):
    """A budget for each of several base stations, to pass as `power`.

    The M antennas of the channel belong to the stations, one after another. Without `cells`, all stations serve all
    users together, as in a cell-free network. With W_b for the rows of the precoder at station b::

        ||W_b||^2 <= watts[b]

    Args:
        watts: A scalar or [..., stations]. A station with 0 stays silent.
        antennas: How many each station has: an integer, or a list that sums to M.
        cells: The one station that serves each user, [U], counted from 0. Every user still hears all stations.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=2, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=irs.PerStation(1.0, antennas=4, cells=[0, 1]))
        >>> best.precoder[0].ne(0).sum(0)  # the antennas that send to each user
        tensor([4, 4])
    """

    name = "per_station"
    _feature = Feature.LIMITS

    def __init__(self, watts: Array, antennas: int | Array, cells: Array | None = None) -> None:
        super().__init__(watts)
        is_one = isinstance(antennas, numbers.Number) or getattr(antennas, "ndim", None) == 0
        self.antennas = _as_integers([antennas], "antennas", 1)[0] if is_one else _as_integers(antennas, "antennas", 1)
        self.cells = None if cells is None else _as_integers(cells, "cells", 0)

    def _settings(self) -> dict[str, Any]:
        return {"antennas": self.antennas, "cells": self.cells}

    def _fitted(self, users: int, antennas: int) -> Self:
        counts = self.antennas
        if isinstance(counts, int):
            if antennas % counts:
                raise ValueError(f"antennas={counts} at each station does not divide the channel's M={antennas}")
            counts = (counts,) * (antennas // counts)
        if sum(counts) != antennas:
            raise ValueError(f"antennas={list(counts)} sum to {sum(counts)}, but the channel has M={antennas}")
        if self.cells is not None and len(self.cells) != users:
            raise ValueError(f"cells must name a station for each of the U={users} users, got {list(self.cells)}")
        if self.cells is not None and max(self.cells) >= len(counts):
            raise ValueError(f"cells names station {max(self.cells)}, but the stations are 0 to {len(counts) - 1}")
        return with_parts(self._with_limits("stations", len(counts)), antennas=counts)

    def _usable(self) -> Tensor:
        assert not isinstance(self.antennas, int)
        station = limit_of_each(self.antennas, self.watts.device)
        usable = self.watts[..., None, station] != 0
        if self.cells is None:
            return usable
        return usable & (torch.tensor(self.cells, device=station.device)[:, None] == station)


class PerAntenna(PerStation):
    """A budget for each antenna of the base station, to pass as `power`.

    Each antenna has its own amplifier, so each row of the precoder is limited::

        ||W[m]||^2 <= watts[m]

    Args:
        watts: A scalar or [..., M]. An antenna with 0 stays silent.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=1, elements=32, antennas=4, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=irs.PerAntenna(0.25))
        >>> best.precoder[0].abs().square().sum(-1)
        tensor([0.2500, 0.2500, 0.2500, 0.2500])
    """

    name = "per_antenna"

    def __init__(self, watts: Array) -> None:
        super().__init__(watts, 1)

    def _settings(self) -> dict[str, Any]:
        return {}

    def _fitted(self, users: int, antennas: int) -> Self:
        return with_parts(self._with_limits("M", antennas), antennas=(1,) * antennas)


class Uplink(Budget):
    """The users send and the base station receives, over the same channels. Pass it as `power`.

    `noise_power` is then that of each antenna at the base station. Column u of `precoder` is the receiver w_u for user
    u, and its energy p_u is the power that u sends. With h_u for row u of H::

        SINR_u = p_u |h_u w_u|^2 / (sum_{v != u} p_v |h_v w_u|^2 + noise_power ||w_u||^2),    p_u <= watts[u]

    A user with several antennas sends each stream along its `combiner`, and its limit covers their sum.

    Args:
        watts: The most that each user can send, a scalar or [..., U].

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=3, elements=32, antennas=8, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=irs.Uplink(0.2))
        >>> best.precoder[0].abs().square().sum(0).max()  # at least one user is at its limit
        tensor(0.2000)
    """

    name = "uplink"
    _feature = Feature.UPLINK

    def _fitted(self, users: int, antennas: int) -> Self:
        return self._with_limits("U", users)

    def _usable(self) -> Tensor:
        return self.watts[..., None] != 0


class MeanPower(Budget):
    """A budget for a band, to pass as `power` together with `shared_axis`.

    Only the mean of the powers along that axis is limited, so the solver water-fills over the subcarriers or fades::

        mean_s ||W_s||^2 <= watts

    Args:
        watts: A scalar, or [...] with the length 1 along the shared axis.

    Example:
        >>> import irs_torch as irs
        >>> channels = irs.PaperScenario(users=1, elements=32, antennas=4, blockage_db=30).draw(5)
        >>> best = irs.solve(channels, levels=4, power=irs.MeanPower(2.0), shared_axis=0)
        >>> round(best.power.mean().item(), 4)
        2.0
    """

    name = "mean_power"
    _AXES: ClassVar[dict[str, int]] = {"watts": 0}
    _feature = Feature.MEAN_POWER

    def __init__(self, watts: Array) -> None:
        self._refuse_nesting(watts)
        self.watts = as_watts(own_copy(watts, "watts"), "watts of MeanPower")

    def _fitted(self, users: int, antennas: int) -> Self:
        return self

    def _total(self) -> Tensor:
        return self.watts


BUDGETS: dict[str, type[Budget]] = {kind.name: kind for kind in (PerAntenna, PerStation, Uplink, MeanPower)}


def split_power(
    power: Array | Budget, users: int, antennas: int, device: torch.device, shared: bool = False
) -> tuple[Array, Budget | None]:
    """The watts in all, and any budget, checked against a channel and on its device.

    Some entries of a `shared` axis may have no power.
    """
    if not isinstance(power, Budget):
        return power, None
    budget = with_parts(power, watts=power.watts.to(device))._fitted(users, antennas)
    total = budget._total()
    if surely((total == 0).all() & (total == 0).any() if shared else (total == 0).any()):
        raise ValueError(f"watts of {type(power).__name__} are all 0{' for a sample' if total.ndim else ''}")
    if not isinstance(budget, MeanPower):
        _check_span(budget, users)
    return total, budget


def _check_span(budget: Budget, users: int) -> None:
    """Refuse a huge limit that stands for none, and tiny ones that the users cannot be served without."""
    watts = budget.watts.detach()
    highest = watts.amax(-1, keepdim=True)
    is_small = WIDEST_SPAN * watts < highest
    too_wide = (is_small & (watts > 0)).any(-1)
    if not surely(too_wide.any()):
        return
    matters = highest[..., 0] > MOST_WATTS
    if isinstance(budget, PerStation):
        matters |= torch.where(is_small, 0, watts.new_tensor(budget.antennas)).sum(-1) < users
    if watts.ndim > 1:  # in a batch, infinity is left for that sample's status
        matters &= highest[..., 0].isfinite()
    for own in watts[too_wide & matters][:1]:
        lowest = own[own > 0].min()
        raise ValueError(
            f"watts of {type(budget).__name__} range from {lowest:g} to {own.max():g}, which is too wide to solve. In "
            f"place of no limit, give what the hardware can send, at most {WIDEST_SPAN * lowest:g}. For silence, give 0"
        )


def check_budget(budget: Budget | None, noise_power: Tensor, shared_axis: int | None) -> None:
    """What a budget needs of the rest of a call. `shared_axis` is counted from the end of the batch."""
    if isinstance(budget, Uplink) and surely((noise_power.amax(-1) > noise_power.amin(-1)).any()):
        raise ValueError(
            "with Uplink, noise_power is that of the base station's antennas, and so must be the same for all users"
        )
    if not isinstance(budget, MeanPower):
        return
    if shared_axis is None:
        raise ValueError("MeanPower needs shared_axis, the axis along which the mean of the powers is limited")
    watts = budget.watts
    if watts.ndim >= -shared_axis and surely((watts.diff(dim=shared_axis).abs() > 0).any()):
        raise ValueError(
            f"watts of MeanPower limit a mean, so they cannot vary along shared_axis, got shape {list(watts.shape)}"
        )


def budget_features(power: object) -> Asked:
    """What a method must support for this `power`."""
    return {power._feature: type(power).__name__} if isinstance(power, Budget) else {}


def usable_links(budget: Budget | None, user_antennas: int) -> Tensor | None:
    """Whether power can pass between each row of H and each antenna, [..., U R or 1, M or 1], unless it always can."""
    usable = None if budget is None else budget._usable()
    return usable if usable is None or usable.shape[-2] == 1 else usable.repeat_interleave(user_antennas, -2)


def allowance_of(budget: Budget) -> Tensor:
    """Each limit's part of the sum of all, [..., limits]."""
    total = budget.watts.sum(-1, keepdim=True)
    return budget.watts / total.where(total > 0, 1)


def stations_of(budget: PerStation, streams: int) -> tuple[tuple[int, ...], tuple[int, ...] | None]:
    """Of a fitted budget: the antennas of each station, and any one station that serves each stream."""
    assert not isinstance(budget.antennas, int)
    return budget.antennas, None if budget.cells is None else tuple(
        cell for cell in budget.cells for _ in range(streams)
    )


def plain_budget(budget: Budget) -> Call:
    """As an operator takes it."""
    return {"kind": budget.name, "keywords": batched_parts(budget) | budget._settings()}


def budget_from(plain: Call) -> Budget:
    return BUDGETS[plain["kind"]](**plain["keywords"])


def limit_of_each(antennas: Sequence[int], device: torch.device) -> Tensor:
    """For so many antennas under each limit, the limit of each antenna, [M]."""
    limits = itertools.chain.from_iterable([limit] * count for limit, count in enumerate(antennas))
    return torch.tensor(list(limits), device=device)


def _as_integers(values: Any, name: str, lowest: int) -> tuple[int, ...]:
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, (list, tuple, range)) or not values:
        raise TypeError(f"{name} must be a list of integers, got {values!r}")
    return tuple(as_integer(value.item() if hasattr(value, "item") else value, name, lowest) for value in values)
