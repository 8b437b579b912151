"""Simulated annealing over the levels, which spends its time on the elements that may move.

One product estimates the best move of a block of elements, and only a move that could pass is scored exactly.
A decided element stays in H like the direct link. It is looked at again after a rest, and when cooling ends.
"""

import math

from numpy import ndarray

from .algebra import fill_gram
from .bench import BLOCK, RUN, Bench, sound_entry, uniform
from .entries import find_slopes, settle_all
from .jit import routine
from .moves import estimate_gains, make_move, propose
from .scoring import keep

LAST_HEAT, DOUBT = 0.08, 0.05  # in mean costs of a move: the last temperature, and how far an estimate may fall short
DECIDED, LONGEST_REST = 3.5, 30  # an element rests, for so many sweeps at most, if its move costs more temperatures
GREEDY, FROZEN = 2, 8  # the most greedy sweeps at the end, and the idle sweeps after which cooling gains no more
TOLERANCE = 0.03  # how well a refresh balances the users


@routine
def anneal(bench: Bench, sweeps: int, heat: float) -> None:
    """From a point that `evaluate` has just scored. The best point on the way is kept as the run's."""
    # A greedy sweep measures what moves cost, so that one schedule suits any K, N and strength of the direct link.
    find_slopes(bench)
    for slot in range(len(bench.slots)):
        bench.curvature[slot] = 0
    _sweep(bench, bench.slots, 0.0, math.inf, False)
    cost, sweep, idle = 0.0, 0, 0
    for slot in range(len(bench.slots)):
        cost, bench.rested[slot] = cost + abs(bench.gain[slot]) / len(bench.slots), 0
    # Where the surface hardly matters, neither do further sweeps.
    stake = cost * len(bench.slots)
    sweeps = sweeps if not stake < 0.5 else int(sweeps * max(2 * stake, 0.35))
    while sweep < sweeps + GREEDY and not bench.team.stop[0] and not (idle and sweep > sweeps):
        temperature, count = cost * (heat + (LAST_HEAT - heat) * sweep / sweeps) if sweep < sweeps else 0.0, 0
        for slot in range(len(bench.slots)):
            rest = 1.5 * (-bench.gain[slot] / max(temperature, cost * LAST_HEAT) - DECIDED)
            due = sweep == sweeps or bench.rested[slot] >= min(rest, LONGEST_REST)
            bench.chosen[count], bench.rested[slot], count = slot, 0 if due else bench.rested[slot] + 1, count + due
        doubt = DOUBT * cost + temperature / 2
        fine = sweep % 2 == 1 or sweep >= sweeps  # short moves in a table would else crowd out the long ones
        idle = 0 if _sweep(bench, bench.chosen[:count], temperature, doubt, fine) else idle + 1
        sweep = sweeps if idle > FROZEN and sweep < sweeps else sweep + 1


@routine
def _sweep(bench: Bench, slots: ndarray, temperature: float, doubt: float, fine: bool) -> bool:
    """Visit the `slots`, and say if any moved. The temperature and the doubt are in units of log SINR."""
    moves_per_refresh, moves, stale, moved = min(1 + len(bench.slots) // 8, 64), 0, 0, False
    for at in range(len(slots)):
        if at % BLOCK == 0 and doubt < math.inf:
            if stale >= 16:  # moves since the slope was found
                find_slopes(bench)
                stale = 0
            estimate_gains(bench, slots[at : at + BLOCK], fine)
        # Thresholds in a narrow band settle faster than those of the heat bath or of Metropolis.
        slot, threshold = slots[at], -temperature * (0.5 + uniform(bench.random))
        if not bench.gain[slot] + doubt < threshold:
            other = propose(bench, slot, fine)
            if bench.gain[slot] > threshold and bench.gain[slot] != 0:
                make_move(bench, slot, other)
                moves, stale, moved = moves + 1, stale + 1, True
        if moves == moves_per_refresh or (moves and at == len(slots) - 1):
            _refresh(bench)
            moves = stale = 0
    return moved


@routine
def _refresh(bench: Bench) -> None:
    for at in range(bench.sound[0]):
        uplink = sound_entry(bench, at).uplink
        fill_gram(uplink.channel, uplink.gram)
    keep(bench, RUN, settle_all(bench, False, TOLERANCE, -math.inf))
    find_slopes(bench)
