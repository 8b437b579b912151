"""Timing on a machine whose speed drifts."""

import statistics
import time


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def medians(*calls, repeats=7):
    """Median seconds of each call. They take turns, so that drift hits them alike."""
    for call in calls:
        call()
    rounds = [[timed(call)[0] for call in calls] for _ in range(repeats)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]
