"""Timing on a machine whose speed drifts."""

import contextlib
import statistics
import subprocess
import sys
import time

import torch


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


@contextlib.contextmanager
def busy_machine():
    """A process for each core that does nothing but compute."""
    jobs = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(torch.get_num_threads())]
    try:
        yield
    finally:
        for job in jobs:
            job.kill()
