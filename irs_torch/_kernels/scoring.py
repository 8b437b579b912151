"""The objective at discrete points, and the best of them so far."""

import math

from .bench import BEST, RUN, Bench, sound_entry
from .entries import form_channel, settle_all
from .jit import routine
from .surface import place
from .uplink import POWER

TOLERANCE = 1e-4  # its square is below the error of H in single precision


@routine
def keep(bench: Bench, rank: int, value: float) -> bool:
    """Keep the present levels and powers, if they are the first or beat those that are kept. Say if so."""
    if not (value > bench.kept_value[rank] or bench.kept_value[rank] == -math.inf):
        return False
    bench.kept_value[rank] = value if value > -math.inf else -math.inf  # not a NaN
    for slot in range(len(bench.indices)):
        bench.kept_indices[rank, slot] = bench.indices[slot]
    for at in range(bench.sound[0]):
        entry = sound_entry(bench, at)
        for u in range(len(entry.scale)):
            entry.kept_power[rank, u] = entry.uplink.table[POWER, u]
    return True


@routine
def recall(bench: Bench, rank: int) -> None:
    for slot in range(len(bench.indices)):
        bench.indices[slot] = bench.kept_indices[rank, slot]
    for at in range(bench.sound[0]):
        entry = sound_entry(bench, at)
        for u in range(len(entry.scale)):
            entry.uplink.table[POWER, u] = entry.kept_power[rank, u]


@routine
def evaluate(bench: Bench, select: bool, floor: float) -> float:
    """Move x to the present levels, and return the log of the objective there, as `settle_all` does."""
    for at in range(bench.sound[0]):
        place(bench, sound_entry(bench, at))
        form_channel(bench, sound_entry(bench, at))
    return settle_all(bench, select, TOLERANCE, floor)


@routine
def compete(bench: Bench, select: bool) -> bool:
    """Score the present levels against the best of this run, and say if they won."""
    return keep(bench, RUN, evaluate(bench, select, bench.kept_value[RUN]))


@routine
def try_all(bench: Bench, select: bool) -> None:
    levels = bench.levels
    for code in range(int(math.pow(float(levels), float(len(bench.indices))) + 0.5)):
        if bench.team.stop[0]:
            return
        digits = code
        for slot in range(len(bench.indices)):
            digits, bench.indices[slot] = digits // levels, digits % levels
        keep(bench, BEST, evaluate(bench, select, bench.kept_value[BEST]))
