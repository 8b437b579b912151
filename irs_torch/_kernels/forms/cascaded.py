"""The form with a path for each user and element. One element changes A by full rank, so a move inverts it again."""

from typing import Self

from ..algebra import add_row, copy, dot, squared
from ..runtime.jit import inlined
from ..runtime.lanes import get, put, split_matrix
from ..runtime.records import LATER, Complexes3, DoubleMatrix, Integers, Matrix, Reals
from ..sizes import Sizes
from ..stations.station import Station
from .form import Form, Move


class Cascaded(Form):
    paths: Complexes3 = LATER  # [U, N, M]
    rows: Matrix  # row n U + u is the scaled path to user u by term n, [N U, M]
    moved_channel: Matrix  # H after the move that was scored last, [U, M]

    @classmethod
    def empty(cls, sizes: Sizes) -> Self:
        return cls(
            rows=split_matrix(sizes.terms * sizes.rows, sizes.antennas),
            moved_channel=split_matrix(sizes.rows, sizes.antennas),
        )

    @staticmethod
    def common(same: frozenset[str]) -> set[str]:
        return {"rows"} if same >= {"paths", "scale"} else set()

    def load_path(self, n: int, term: int, scale: Reals, energy: Reals) -> None:
        for u in range(len(scale)):
            total = 0.0
            for m in range(self.paths.shape[2]):
                path = self.paths[u, n, m] * scale[u]
                put(self.rows, term * len(scale) + u, m, path)
                total += squared(path)
            energy[u] += total

    def add_path(self, n: int, x: complex, scale: Reals, channel: DoubleMatrix) -> None:
        for u in range(len(scale)):
            factor = x * scale[u]
            for m in range(self.paths.shape[2]):
                put(channel, u, m, get(channel, u, m) + self.paths[u, n, m] * factor)

    def reflect(self, point: Matrix, terms: Integers, channel: Matrix) -> None:
        for at in range(len(terms)):
            _add_term(self.rows, terms[at], get(point, 0, terms[at]), channel)

    def adjoint(self, slope: Matrix, terms: Integers, gradient: Matrix) -> None:
        for at in range(len(terms)):
            put(gradient, 0, terms[at], _gradient(self.rows, terms[at], slope))

    def probe(self, station: Station, term: int, curvature: float) -> tuple[complex, float]:
        return _gradient(self.rows, term, station.slope), curvature

    def score(self, station: Station, move: Move) -> float:
        channel, two_terms = self.moved_channel, move.leaving != move.entering
        copy(channel, station.channel)
        if two_terms:
            _add_term(self.rows, move.leaving, -move.before, channel)
        _add_term(self.rows, move.entering, move.after if two_terms else move.after - move.before, channel)
        return station.gain_of_channel(channel)

    def accept(self, station: Station, move: Move) -> None:
        station.take_gain(self.moved_channel)


@inlined
def _add_term(rows: Matrix, term: int, x: complex, channel: Matrix) -> None:
    for u in range(len(channel)):
        add_row(channel, u, x, rows, term * len(channel) + u)


@inlined
def _gradient(rows: Matrix, term: int, slope: Matrix) -> complex:
    gradient = 0j
    for u in range(len(slope)):
        gradient += dot(slope, u, rows, term * len(slope) + u, slope)
    return gradient
