"""The factored form for a `PricedStation`, whose cells each follow a move of rank one by themselves."""

from ..algebra import add_row
from ..forms.factored import Factored
from ..forms.form import Move
from ..runtime.lanes import get
from ..station import BaseStation


class FactoredByCell(Factored):
    def probe(self, station: BaseStation, term: int, curvature: float) -> tuple[complex, float]:
        return station.uplink.cells.probe(station.uplink.amplitude, self.outgoing, self.incoming, term)

    def score(self, station: BaseStation, move: Move) -> float:
        return station.uplink.cells.score(move.after - move.before)

    def accept(self, station: BaseStation, move: Move) -> None:
        channel = station.uplink.channel
        delta = move.after - move.before
        for u in range(len(channel)):
            add_row(channel, u, delta * get(self.outgoing, move.entering, u), self.incoming, move.entering)
        station.uplink.cells.accept(delta, self.outgoing, move.entering)
