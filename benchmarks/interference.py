"""Networks whose users only the surface can part, against nulling with an ascent and against long annealing."""

import functools
from unittest import mock

import numpy as np

import irs_torch as irs
from irs_torch._methods.methods import auto
from tests.interference import network, nulled_sum_rate

from .clock import timed

DRAWS = 8
SUM_RATE = {  # stations, U = M, N and the gain of a path in dB
    "4 pairs": (4, 4, 48, 20),
    "8 pairs": (8, 8, 144, 0),
}
MAX_MIN = {  # the same, and K
    "2 cells": (2, 4, 64, 0, 4),
    "2 cells, strong": (2, 4, 64, 30, 4),
    "2 larger cells": (2, 8, 128, 0, 4),
    "4 pairs": (4, 4, 128, -5, 2),
    "one station": (1, 8, 128, 0, 2),
}


def efforts(solve, figure):
    """Each effort's mean figure, and its milliseconds for a draw."""
    cells = []
    for effort in ("fast", "balanced", "thorough"):
        solve(effort=effort)  # so that compiling is not timed
        seconds, best = timed(functools.partial(solve, effort=effort))
        cells.append(f"{effort} {figure(best).mean():.2f} in {1e3 * seconds / DRAWS:.0f} ms")
    return ", ".join(cells)


def long_annealing(solve):
    """`thorough` as it is for stations with antennas to spare: many runs of single moves."""
    with (
        mock.patch.object(auto, "_may_null", return_value=False),
        mock.patch.object(auto.Size, "is_fully_loaded", False),
    ):
        auto._fitted.cache_clear()  # noqa: SLF001
        seconds, best = timed(functools.partial(solve, effort="thorough"))
    auto._fitted.cache_clear()  # noqa: SLF001
    return f"long annealing {best.min_sinr_db.mean():.2f} in {1e3 * seconds / DRAWS:.0f} ms"


def main(_):
    for name, sizes in SUM_RATE.items():
        channels, limits = network(*sizes, draws=DRAWS)
        solve = functools.partial(irs.solve, channels, levels=None, power=limits, objective=irs.WeightedSumRate())
        ours = efforts(solve, lambda best: best.rate.sum(-1))
        seconds, theirs = timed(lambda channels=channels: np.mean(nulled_sum_rate(channels, starts=4)))
        print(f"{name}, bit/s/Hz: {ours}; nulling {theirs:.2f} in {1e3 * seconds / DRAWS:.0f} ms", flush=True)
    for name, (*sizes, levels) in MAX_MIN.items():
        channels, limits = network(*sizes, draws=DRAWS)
        solve = functools.partial(irs.solve, channels, levels=levels, power=limits)
        ours = efforts(solve, lambda best: best.min_sinr_db)
        print(f"{name}, K = {levels}, dB: {ours}; {long_annealing(solve)}", flush=True)
