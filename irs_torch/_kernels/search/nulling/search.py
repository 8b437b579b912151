"""The search where the surface may have to part the users.

After the usual runs it looks at the best setting, and goes on only if interference decides there. Nulls are *tight* if
every single move spoils one. Rounds of moves of many elements then deepen them. Further runs, each of a descent and
such rounds, follow in two cases:

- Those first rounds gained much, or the SNR is too high for the usual descents.
- The objective may have given users up before their interference was nulled. A user without power has no gradient, and
  never comes back. So these descents serve all users alike.

Several entries, or very many streams, have no rounds. Their further runs anneal.
"""

import math
from typing import Any, Self

import numpy as np

from ...._constants import MOST_NULLED_STREAMS, SERVED_POWER, TINY
from ...algebra import dot
from ...descent.steps import Descent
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
HIGH_SNR = 300.0  # above which the usual descents do poorly for that reason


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
        record = self.best.value
        self.best.restore(entries, self.indices)
        surface.set_channels(entries, self.indices)
        entries.settle(TOLERANCE, -math.inf)
        snr = self._mean_snr(entries)
        is_tight = self._is_tight(entries, nulling)
        if is_tight:
            station = entries.all[0].station
            station.start_from(station.innermost_uplink().power)  # which evens the prices
            self.rounds.run(entries, surface, self.indices, self.best, self.random, nulling)
        has_gained = self.best.value > record + nulling.worthwhile_gain
        is_suspect = selects or snr > HIGH_SNR
        if has_gained or (is_suspect and (is_tight or self._may_gain(entries, nulling))):
            descent.attenuation = math.sqrt(DESCENT_SNR / max(snr, DESCENT_SNR))
            descent.serves_all = selects
            for _ in range(nulling.runs):
                self._run_again(entries, surface, descent, task, plan)
            descent.attenuation = 1.0
            descent.serves_all = False

    def _run_again(self, entries: Entries, surface: Surface, descent: Descent, task: Task, plan: Plan) -> None:
        self._descend_at_random(entries, surface, descent, task.nulling_layers, plan, 0)
        surface.round(descent.point, 1 + 0j, self.indices)
        surface.set_channels(entries, self.indices)
        for entry in entries.solvable:
            uplink = entry.station.innermost_uplink()
            uplink.receive()
            entry.station.innermost_objective().find_multipliers(uplink)
        if self._is_tight(entries, plan.nulling):
            self.rounds.run(entries, surface, self.indices, self.best, self.random, plan.nulling)
            return
        self.best_of_run.value = -math.inf
        self._try(entries, surface, False)
        self.annealing.run(entries, surface, self.indices, self.best_of_run, self.random, plan, plan.sweeps // 4)
        self._return_to_best_of_run(entries, surface)

    def _is_tight(self, entries: Entries, nulling: Nulling) -> bool:
        """At the present multipliers."""
        if not (self.has_rounds and nulling.rounds):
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

    def _may_gain(self, entries: Entries, nulling: Nulling) -> bool:
        """From further runs, in most entries."""
        entries.sums[0] = 0.0
        for entry in entries.solvable:
            may_gain = _gave_up_few(entry.station) or _noise_part(entry.station) < nulling.drowned
            entries.sums[0] += 1.0 if may_gain else -1.0
        entries.threads.all_reduce(entries.sums, 1)
        return entries.sums[0] > 0


@inlined
def _gave_up_few(station: Station) -> bool:
    """Whether it serves most of some users who are about as strong, but not all."""
    power = station.innermost_uplink().power
    served = 0
    for u in range(len(power)):
        served += 1 if power[u] > SERVED_POWER else 0
    return len(power) / 2 < served < len(power) and not station.is_dominated()


@inlined
def _noise_part(station: Station) -> float:
    """Of the disturbance, if every user is served."""
    if not station.innermost_objective().needs_every_user:
        station.step_serving_all()
    return station.innermost_uplink().power_slope()
