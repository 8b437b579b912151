"""How often the true power of the answer to a log lies in its range, and what the warning's cure does."""

import contextlib
import functools
import re
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np

import irs_torch as irs
from irs_torch._laboratory.estimator import estimation, powers

from . import logs
from .clock import timed

JUDGING = [(powers, name) for name in ("alternative_paths", "confirmed_peaks")]
JUDGING += [(estimation, name) for name in ("best_reflection", "amplitude_range", "warn_of_doubts")]
LOGS = 100  # of each kind
KINDS = {
    "random": logs.random,
    "random, 4 codes, 3 each": functools.partial(logs.random, levels=4, each=3, error_db=0.5),
    "random, errors of 2 dB": functools.partial(logs.random, each=10, error_db=2.0),
    "random, 2 each": functools.partial(logs.random, each=2),
    "greedy": logs.greedy,
    "sweep, scattered": logs.sweep,
    "sweep, line of sight": functools.partial(logs.sweep, line_of_sight=0.95),
    "stripes": logs.stripes,
    "two codes": logs.two_codes,
}


class Verdict(NamedTuple):
    explained: float
    low: float  # dB, against the truth, as are the next two
    predicted: float
    high: float
    warned: bool
    cure: int  # the patterns that the warning asks for
    anew: bool  # whether they are to be a log of their own


def judged(log):
    with warnings.catch_warnings(record=True, action="always") as caught:
        estimate = irs.estimate_channels(log.patterns, log.watts[:, None], levels=log.levels, noise_power=1.0)
    best = irs.solve(estimate.channels, levels=log.levels, power=1.0, groups=estimate.groups, stuck=estimate.stuck)
    low, high = estimate.power_range(best.reflection)
    decibels = 10 * np.log10(np.array([low.item(), best.sinr.item(), high.item()]) / log.true_watts(best.indices))
    warning = str(caught[0].message) if caught else ""
    asked = re.search(r"(\d+) random patterns", warning)
    cure = int(asked[1]) if asked else 0
    return Verdict(estimate.explained.item(), *decibels, bool(warning), cure, "new log" in warning)


def cured(rng, log, verdict):
    patterns = irs.sounding_patterns(verdict.cure, log.patterns.shape[1], levels=log.levels).numpy()
    more = logs.logged(rng, log.paths, patterns, log.levels, log.error_db, log.drift_db)
    if verdict.anew:
        return more
    return log._replace(patterns=np.r_[log.patterns, patterns], watts=np.r_[log.watts, more.watts])


def described(verdicts):
    explained, low, predicted, high, warned, _, _ = np.array(verdicts).T
    unwarned = abs(predicted[warned == 0]).max(initial=0)
    return (
        f"explains {np.median(explained):.2f}, {predicted.max():4.1f} dB too high at worst, "
        f"in range {np.mean((low <= 0) & (high >= 0)):4.0%}, which is {np.median(high - low):4.1f} dB wide, "
        f"warned {warned.mean():4.0%}, or else within {unwarned:.1f} dB"
    )


def cost(log):
    """The time of a fit, over what it would be without the steps that judge it."""
    spent = []

    def clocked(function):
        def call(*arguments):
            seconds, result = timed(lambda: function(*arguments))
            spent.append(seconds)
            return result

        return call

    with contextlib.ExitStack() as stack:
        for module, name in JUDGING:
            stack.enter_context(mock.patch.object(module, name, clocked(getattr(module, name))))
        whole, _ = timed(lambda: irs.estimate_channels(log.patterns, log.watts[:, None], levels=2, noise_power=1.0))
    return whole / (whole - sum(spent))


def main(_):
    for elements in (16, 64, 256, 1024):
        ratios = [cost(logs.random(np.random.default_rng(seed), elements, each=5)) for seed in range(3)]
        print(f"N={elements}: judging makes a fit take {np.median(ratios):.2f} times as long", flush=True)
    for kind, simulate in KINDS.items():
        before, after = [], []
        for seed in range(LOGS):
            rng = np.random.default_rng(seed)
            log = simulate(rng)
            before.append(judged(log))
            if before[-1].cure:
                after.append(judged(cured(rng, log, before[-1])))
        print(f"{kind:24} {described(before)}", flush=True)
        if after:
            added = np.median([verdict.cure for verdict in before if verdict.cure])
            print(f"{f'  and {added:.0f} random ones':24} {described(after)}", flush=True)
