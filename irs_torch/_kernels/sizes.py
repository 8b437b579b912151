"""The dimensions of a problem, from which each part allocates its memory."""

from typing import NamedTuple


class Budget(NamedTuple):
    """All but its numbers."""

    station: str = "plain"  # or "priced", or "uplink"
    antennas: tuple[int, ...] = ()  # under each of the K limits that have a price
    cells: tuple[int, ...] | None = None  # the one limit whose antennas serve each user
    dense_errors: bool = False  # whether the covariance of the channel's errors is more than a diagonal
    pooled: bool = False  # whether only the mean of the entries' powers is limited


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
    budget: Budget = Budget()

    @property
    def all_streams(self) -> int:
        """U L, the users of the dual uplink."""
        return self.rows // self.user_antennas * self.streams

    @property
    def terms(self) -> int:
        return self.elements * self.width
