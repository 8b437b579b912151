"""What the loop asks of a step, and the prox with which each of ours ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

from torch import Tensor

from .._model import ChannelForm, Feature, Problem, prox
from .schedules import Range
from .surface import IdealLevels


class AimedStep(NamedTuple):
    """A step up to its prox."""

    target: Tensor  # the point that goes into the prox, [..., G]
    tau: Tensor  # the prox's weight on the penalty
    ascent: Tensor  # the direction that led there, at any scale, [..., G]
    # For another such `power`, the gradient in the rows that the users receive, [..., U R, any].
    slope_at: Callable[[Tensor], Tensor]
    sinr: Tensor  # of each stream, [..., U L]
    power: Tensor  # the simplex player, [..., U L]
    state: Any  # the next one, but for its point


class Step(ABC):
    """One round of an iteration, as a function of explicit state. The state's `point` lies in the polygon."""

    ranges: ClassVar[dict[str, Range]]  # the schedules, in the order in which `settings` takes them
    supports: ClassVar[set[Feature]]
    channels: ChannelForm  # for unit power and noise
    surface: IdealLevels

    @abstractmethod
    def __init__(self, problem: Problem, start: Tensor | None, last: Tensor | None, seed: int) -> None:
        """Prepare a round from the caller's `start`, if any, and the `last` round's rounded answer, if any."""

    @staticmethod
    @abstractmethod
    def untrained(steps: int) -> dict[str, Tensor]: ...

    @abstractmethod
    def begin(self) -> Any: ...

    def settings(self, *schedules: Tensor) -> Sequence[Tensor]:
        """What `aim` takes, each [steps, ...]. It is quicker to work that out for all layers at once."""
        return schedules

    @abstractmethod
    def aim(self, state: Any, *settings: Tensor) -> AimedStep: ...

    @abstractmethod
    def ascent(self, slope: Tensor) -> Tensor:
        """Where the point should move, for a slope from `Move.slope_at`."""

    def land(self, move: AimedStep) -> Any:
        point = prox(move.target, move.tau, self.surface.polygon.levels)
        return move.state._replace(point=self.surface.held(point))

    def advance(self, state: Any, *settings: Tensor) -> Any:
        return self.land(self.aim(state, *settings))
