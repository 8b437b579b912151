"""The parts that serve each kind of budget."""

from ..entries import Entries
from ..forms.factored import Factored
from ..forms.form import Form
from ..sizes import Budget
from ..station import BaseStation
from .factored_by_cell import FactoredByCell
from .mean_power import PooledEntries
from .priced_station import PricedStation
from .real_uplink import ReceivingStation

STATIONS: dict[str, type[BaseStation]] = {"plain": BaseStation, "priced": PricedStation, "uplink": ReceivingStation}


def entries_for(budget: Budget) -> type[Entries]:
    return PooledEntries if budget.pooled else Entries


def form_for(form: type[Form], budget: Budget) -> type[Form]:
    """The one that is searched in place of this one."""
    return FactoredByCell if form is Factored and budget.station == "priced" else form
