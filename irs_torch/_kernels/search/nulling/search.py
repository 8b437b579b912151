"""The search where the surface may have to part the users.

After the usual runs it looks at the best setting. Its nulls are *tight* if every single move spoils one. Rounds of
moves of many elements then deepen them.

Further runs follow, whose descents see a moderate SNR. Each ends in such rounds if its own nulls are tight.

The sum rate may have given users up before their interference was nulled. A user without power has no gradient, and
never comes back. So its further descents serve all users alike.

Several entries, or very many streams, have no rounds.
"""

import math
from typing import Any, Self

import numpy as np

from ...._constants import MOST_NULLED_STREAMS, SERVED_POWER, TINY
from ...algebra import dot
from ...descent.steps import Descent
from ...dual_uplink import sum_rate
from ...entries import Entries
from ...runtime.jit import inlined
from ...runtime.records import Integers
from ...sizes import Sizes
from ...stations.station import Station
from ...surfaces.surface import Surface
from ...task import Nulling, Plan, Task
from ..search import TOLERANCE, Search
from .rounds import Rounds

SAMPLED_TERMS = 16  # on which the curvature is measured
# At a higher SNR, the descent's own oscillation causes interference whose gradient hides that of the signal.
DESCENT_SNR = 30.0
ENOUGH = 0.2  # of the entries
NEARLY = 0.85  # of the sum rate


class NullingSearch(Search):
    has_rounds: bool
    rounds: Rounds
    sampled_terms: Integers

    @classmethod
    def empty(cls, sizes: Sizes, **given: Any) -> Self:
        has_rounds = not sizes.shared and sizes.all_streams <= MOST_NULLED_STREAMS
        rounds = Rounds.empty(sizes if has_rounds else sizes._replace(rows=0, elements=0))
        sampled_terms = np.linspace(0, sizes.terms - 1, min(sizes.terms, SAMPLED_TERMS)).astype(np.int64)
        return super().empty(sizes, has_rounds=has_rounds, rounds=rounds, sampled_terms=sampled_terms)

    def go_on(self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan) -> None:
        nulling = plan.nulling
        selects = not entries.all[0].station.innermost_objective().needs_every_user
        self.best.restore(entries, self.indices)
        surface.set_channels(entries, self.indices)
        entries.settle(TOLERANCE, -math.inf)
        snr = self._mean_snr(entries)
        is_tight = self._is_tight(entries, nulling)
        if is_tight:
            station = entries.all[0].station
            station.start_from(station.innermost_uplink().power)  # which evens the prices
            self.rounds.run(entries, surface, self.indices, self.best, self.random, nulling)
        interferes = is_tight or (selects and self._enough_may_serve_more(entries, nulling))
        attenuation = math.sqrt(DESCENT_SNR / max(snr, DESCENT_SNR))
        descent.serves_all = selects
        self.best_of_run.value = -math.inf
        for run in range(nulling.runs if interferes else nulling.least_runs):
            # Without rounds, the descent itself must deepen the nulls. So each run sees a higher SNR than the last.
            descent.attenuation = attenuation if nulling.rounds else math.pow(attenuation, 1 - run / nulling.runs)
            self._descend_at_random(entries, surface, descent, task.nulling_layers, plan, run)
            self._take_descent(entries, surface, descent)
            if self._is_tight(entries, nulling):
                self.rounds.run(entries, surface, self.indices, self.best, self.random, nulling)
            else:
                self._try(entries, surface, False)
        descent.attenuation = 1.0
        descent.serves_all = False
        if self.best_of_run.value > -math.inf:  # the best of those that had no rounds
            self._return_to_best_of_run(entries, surface)
            self.annealing.run(entries, surface, self.indices, self.best_of_run, self.random, plan, plan.sweeps // 4)
            self._return_to_best_of_run(entries, surface)

    def _take_descent(self, entries: Entries, surface: Surface, descent: Descent) -> None:
        """Round its end. The base stations keep its state, so that they give no user up yet."""
        surface.round(descent.point, 1 + 0j, self.indices)
        surface.set_channels(entries, self.indices)
        for entry in entries.solvable:
            uplink = entry.station.innermost_uplink()
            uplink.receive()
            entry.station.innermost_objective().find_multipliers(uplink)

    def _is_tight(self, entries: Entries, nulling: Nulling) -> bool:
        """At the present multipliers."""
        if not (self.has_rounds and nulling.rounds):
            return False
        uplink = entries.all[0].station.innermost_uplink()
        for u in range(len(uplink.power)):
            if uplink.captured[u] < nulling.least_sinr * uplink.mse[u]:
                return False
        model = self.rounds.model
        model.fit(entries.all[0], 1.0, self.rounds.neighbours.choices.target)
        model.find_effects(entries.all[0], self.sampled_terms)
        curvature = 0.0
        for term in self.sampled_terms:
            curvature += dot(model.effects, term, model.effects, term, model.effects).real / len(self.sampled_terms)
        return curvature * len(self.indices) > nulling.tight

    def _mean_snr(self, entries: Entries) -> float:
        """The geometric mean over the users and the entries, under equal powers."""
        sums = entries.sums
        sums[0] = sums[1] = 0.0
        for entry in entries.solvable:
            channel = entry.station.channel
            for row in range(len(channel)):
                snr = dot(channel, row, channel, row, channel).real / len(channel)
                if snr > TINY:  # a user without a channel does not count
                    sums[0] += math.log(snr)
                    sums[1] += 1
        entries.threads.all_reduce(sums, 2)
        return math.exp(sums[0] / max(sums[1], 1.0))

    def _enough_may_serve_more(self, entries: Entries, nulling: Nulling) -> bool:
        """Of the entries."""
        entries.sums[0] = 0.0
        for entry in entries.solvable:
            entries.sums[0] += 1 - ENOUGH if _may_serve_more(entry.station, nulling.drowned) else -ENOUGH
        entries.threads.all_reduce(entries.sums, 1)
        return entries.sums[0] > 0


@inlined
def _may_serve_more(station: Station, drowned: float) -> bool:
    """Whether the users drown each other if all are served, or a few like ones are given up for little gain."""
    uplink = station.innermost_uplink()
    served = 0
    for u in range(len(uplink.power)):
        served += 1 if uplink.power[u] > SERVED_POWER else 0
    gave_up_few = len(uplink.power) / 2 < served < len(uplink.power) and not station.is_dominated()
    weights = station.innermost_objective().weights
    rate = sum_rate(uplink, weights)
    station.step_serving_all()
    return uplink.power_slope() < drowned or (gave_up_few and sum_rate(uplink, weights) > NEARLY * rate)
