"""What the solver asks of a channel form, H(x) = D + sum_n x_n P_n.

A point x is a split matrix of one row, with a column for each term of the free elements.
"""

from abc import abstractmethod
from typing import NamedTuple, Self

from ..runtime.records import DoubleMatrix, Integers, Matrix, Part, Reals
from ..sizes import Sizes
from ..stations.station import Station


class Move(NamedTuple):
    """A term that was `before` becomes 0, and one that was 0 becomes `after`. Only for cascaded paths are they two."""

    leaving: int
    before: complex
    entering: int
    after: complex


class Form(Part):
    """Each of the caller's links is a field, with the same name and the default `LATER`. They are in physical units."""

    @classmethod
    @abstractmethod
    def empty(cls, sizes: Sizes) -> Self: ...

    @staticmethod
    @abstractmethod
    def common(same: frozenset[str]) -> set[str]:
        """The fields that the entries can share, given `Sizes.same`."""

    @abstractmethod
    def load_path(self, n: int, term: int, scale: Reals, energy: Reals) -> None:
        """Keep the caller's P_n as `term`, with row u times scale[u], and add that row's energy to energy[u]."""

    @abstractmethod
    def add_path(self, n: int, x: complex, scale: Reals, channel: DoubleMatrix) -> None:
        """Add x times the caller's P_n to `channel`, scaled likewise, in double precision."""

    @abstractmethod
    def reflect(self, point: Matrix, terms: Integers, channel: Matrix) -> None:
        """Add what the `terms` of `point` reflect to `channel`."""

    @abstractmethod
    def adjoint(self, slope: Matrix, terms: Integers, gradient: Matrix) -> None:
        """Set the `terms` of the gradient in conj(x) from the `slope`, which is that in conj(H)."""

    @abstractmethod
    def probe(self, station: Station, term: int, curvature: float) -> tuple[complex, float]:
        """The gradient at this term, and the curvature of its gain in |delta|^2, or else the given guess of it."""

    @abstractmethod
    def score(self, station: Station, move: Move) -> float:
        """The gain in log SINR of a move of what was probed last."""

    @abstractmethod
    def accept(self, station: Station, move: Move) -> None:
        """Update H and E for the move that was scored last."""
