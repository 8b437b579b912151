"""What a search should know of the base station's half: how rugged it makes the problem, and what it costs."""

from typing import NamedTuple

from ..objectives import PowerControl


class Restarts(NamedTuple):
    """How further starts differ. These are fields of the kernels' `Plan`."""

    late_starts: bool = True
    emphasis: float = 0.0
    power_skew: float = 0.0
    reselects: bool = False


class Workload(NamedTuple):
    # "selecting" whom to serve, "saving" power, or "balancing" the users, which under several limits is "limited"
    # and otherwise, with errors of the channel, "uncertain". `auto` has a plan for each.
    kind: str
    streams: int  # U L
    restarts: Restarts
    start_factor: int  # on the number of starts, for fine phases
    setting_moves: float  # that cost as much as scoring one whole setting
    setting_nanoseconds: int  # the same on one Zen 4 core
    enumerable_bits: int  # of the most settings that may all be tried

    def in_network(self, limits: int) -> "Workload":
        """The same for a `NetworkStation`."""
        work = self._replace(setting_nanoseconds=2 * self.setting_nanoseconds)
        if self.kind == "balancing" and limits == 1:
            return work._replace(kind="uncertain", setting_moves=1)
        if self.kind == "balancing":  # each move settles the prices, and a bound rejects most settings before they do
            return work._replace(kind="limited", setting_moves=0.1)
        if self.kind == "selecting":
            return work._replace(setting_nanoseconds=8 * self.setting_nanoseconds, enumerable_bits=17)
        return work


def workload_of(control: PowerControl, streams: int, combines: bool) -> Workload:
    work = Workload(
        "balancing", streams, Restarts(), 1, setting_moves=4, setting_nanoseconds=45 * streams**2, enumerable_bits=24
    )
    if control.saves_power:
        work = work._replace(kind="saving")
    if control.selects:  # the descent settles who is served, so each start favours other users
        work = work._replace(
            kind="selecting" if streams > 1 else work.kind,
            restarts=Restarts(late_starts=False, emphasis=3.0, power_skew=20.0, reselects=True),
            setting_moves=work.setting_moves + (20 * (streams + 1) if streams > 1 else 0),
            setting_nanoseconds=work.setting_nanoseconds + 500 * (streams + 1) * streams**2,
            enumerable_bits=20,
        )
    if combines:  # streams have more local optima than users
        work = work._replace(
            start_factor=2,
            setting_moves=work.setting_moves + 500 * streams,
            setting_nanoseconds=work.setting_nanoseconds + 20_000 * streams**2,
            enumerable_bits=14,
        )
    return work
