"""The surface that a run trains for: the keywords that `solve` and the layer take beside the channels."""

from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from ..._model import (
    Array,
    ChannelForm,
    Objective,
    Polygon,
    Problem,
    agreed,
    as_indices,
    as_integer,
    as_states,
    map_parts,
)
from ..power import Power, map_limits


@dataclass(frozen=True)
class TrainedSurface:
    """`entries` draws in a row share one setting, as the fades of a statistical design do."""

    states: Array | None = None
    groups: Array | None = None
    stuck: Array | None = None
    streams: int | None = None
    entries: int = 1

    def __post_init__(self) -> None:
        as_integer(self.entries, "surface.entries", 1)

    @property
    def options(self) -> dict[str, Any]:
        shared_axis = -1 if self.entries > 1 else None
        return {name: getattr(self, name) for name in ("states", "groups", "stuck", "streams")} | {
            "shared_axis": shared_axis
        }

    def arranged(self, channels: ChannelForm, power: Power) -> tuple[ChannelForm, Power]:
        """From [B S] draws to [B, S]."""

        def in_rows(part: Tensor, axes: int) -> Tensor:
            return (
                part.expand(len(channels), *part.shape[part.ndim - axes :]).unflatten(0, (-1, self.entries))
                if part.ndim > axes
                else part
            )

        if self.entries == 1:
            return channels, power
        return map_parts(channels, in_rows), map_limits(power, in_rows)

    def problem(self, polygon: Polygon, objective: Objective, channels: ChannelForm, power: Power) -> Problem:
        """For channels that are `arranged`."""
        options = self.options
        stuck = options.pop("stuck")
        stuck = None if stuck is None else as_indices(stuck, "stuck", -1, polygon)
        options["states"] = None if self.states is None else as_states(self.states)
        if self.states is not None and options["states"].shape[-1] != polygon.levels:
            count = options["states"].shape[-1]
            raise ValueError(f"surface.states has {count}, but layer.levels={polygon.levels}. Add layer.levels={count}")
        problem = Problem.checked(channels, power, polygon, objective, **options, stuck=stuck)
        return problem if stuck is None else replace(problem, stuck=agreed(stuck, "stuck", problem.groups))
