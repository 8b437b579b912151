"""How much work `method="auto"` does."""

from dataclasses import dataclass, replace
from typing import Self

COARSE = 16  # with more levels than this, moves are too small for annealing to do more than polish
MOST_REPEATS = 16


@dataclass(frozen=True)
class Effort:
    steps: int  # joint steps
    sum_rate_steps: int  # the same for the sum rate with few levels, where they gain more than annealing does
    starts: int  # of the joint steps in a run, of which the best goes on
    small_surface: int  # below this many elements, runs and scouts multiply so that the work stays about the same
    trained: bool = False  # whether the shipped weights, which have 20 steps, may set the schedules
    alignments: int = 0  # tries of a common phase; with 0, the elements are not turned together at all
    sweeps: int = 0  # of annealing; with 0, there are only two greedy ones
    heat: float = 0.0  # the first temperature, relative to the mean cost of a move
    runs: int = 1
    scouts: int = 0  # short runs from random levels, since the joint steps tend to end in one basin from any start

    def depth(self, levels: int | None, sum_rate: bool) -> int:
        return self.sum_rate_steps if sum_rate and levels is not None and levels <= COARSE else self.steps

    def visits(self, elements: int) -> int:
        """About how many single moves the search would score, counting its overhead."""
        return max(self._repeats(elements) * self.runs * self.sweeps * elements, 2**12)

    def fitted(self, elements: int, levels: int, sum_rate: bool) -> Self:
        """Spend the work where this problem gains from it."""
        repeats = self._repeats(elements)
        if levels > COARSE:
            return replace(self, starts=self.starts + repeats // 2 + self.scouts, sweeps=self.sweeps // 4, scouts=0)
        return replace(
            self,
            starts=self.starts if sum_rate else 1,  # annealing cannot change who is served
            runs=self.runs * (repeats - repeats // 2),
            scouts=self.scouts + self.runs * (repeats // 2),
        )

    def _repeats(self, elements: int) -> int:
        return min(max(round(self.small_surface / elements), 1), MOST_REPEATS)


EFFORTS = {
    "fast": Effort(steps=20, sum_rate_steps=20, starts=2, small_surface=200, trained=True),
    "balanced": Effort(steps=40, sum_rate_steps=200, starts=4, small_surface=500, alignments=16, sweeps=150, heat=0.55),
    "thorough": Effort(
        steps=200,
        sum_rate_steps=600,
        starts=8,
        small_surface=500,
        alignments=96,
        sweeps=1200,
        heat=0.65,
        runs=2,
        scouts=12,
    ),
}
