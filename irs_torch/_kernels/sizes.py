"""The dimensions of a problem, from which each part allocates its memory."""

from typing import NamedTuple


class BudgetShape(NamedTuple):
    """All of a budget but its numbers."""

    station: str = "one budget"  # or "antenna limits", or "user limits"
    prices: int = 0  # K
    antennas: tuple[int, ...] = ()  # under each of the antennas' limits
    cells: tuple[int, ...] | None = None  # the one limit whose antennas serve each stream
    errors: tuple[str, ...] = ()  # the fields of `Errors` that the problem has
    pooled: bool = False  # whether only the mean of the entries' powers is limited

    @property
    def is_isotropic(self) -> bool:
        """Whether it treats all directions of the antennas alike. Prices and errors tell them apart."""
        return self.station != "antenna limits"


class Sizes(NamedTuple):
    rows: int  # U R, of a channel
    user_antennas: int  # R
    streams: int  # L, of each user
    antennas: int  # M, or the dimensions that a reduction left of them
    given_antennas: int  # the caller's M
    elements: int  # N, of the free ones
    width: int  # terms of an element, 1 or K
    levels: int | None  # K, or `None` for continuous phases
    tables: int  # of states: 0 for ideal levels, 1 for all elements, or the caller's N
    entries: int  # S, of this thread
    shared: bool  # whether the whole problem has several entries
    same: frozenset[str]  # the links that the entries share, and "scale" if they share the power and the noise
    budget: BudgetShape = BudgetShape()

    @property
    def all_streams(self) -> int:
        """U L, the users of the dual uplink."""
        return self.rows // self.user_antennas * self.streams

    @property
    def of_streams(self) -> "Sizes":
        """Those of the problem whose users are the streams."""
        return self._replace(rows=self.all_streams, user_antennas=1, streams=1)

    @property
    def state(self) -> int:
        """The numbers in a base station's state."""
        combiners = 0 if self.user_antennas == 1 else 2 * self.all_streams * self.user_antennas
        return self.all_streams + self.budget.prices + combiners

    @property
    def terms(self) -> int:
        return self.elements * self.width
