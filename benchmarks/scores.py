"""`maximize`: the time outside the score, its growth with N, and max-min SINR as a score against `solve`."""

import contextlib
import functools
import importlib
import time
from types import SimpleNamespace
from unittest import mock

import torch

import irs_torch as irs
from irs_torch._scores import calls

from .clock import busy_machine, medians, timed

EXAMPLES = "secrecy", "reflectarray", "coupling", "two_surfaces", "star"


def share_outside(example, effort):
    """Of the whole time, at about N = 500. The score's own is that of its calls and of their backward passes."""
    (score, shape), inside = example.problem(elements=500), []

    def clocked(function):
        def call(*arguments, **keywords):
            start, result = time.perf_counter(), function(*arguments, **keywords)
            inside.append(time.perf_counter() - start)
            return result

        return call

    surface = {"levels": 4} if len(example.STATES) == 4 else {"states": example.STATES}
    with mock.patch("torch.autograd.grad", clocked(torch.autograd.grad)):
        whole, _ = timed(lambda: irs.maximize(clocked(score), shape, effort=effort, **surface))
    return 1 - sum(inside) / whole, whole


def limit_on_threads(example, elements):
    """The time with all of torch's threads, over that with the number that `maximize` chooses."""
    chosen = functools.partial(irs.maximize, *example.problem(elements=elements), levels=4, effort="fast")
    every = mock.patch.object(calls, "threads_for", contextlib.nullcontext)(chosen.__call__)
    for label, machine in {"idle": contextlib.nullcontext, "busy": busy_machine}.items():
        with machine():
            before, after = medians(every, chosen, repeats=5)
        print(f"{example.__name__}, N = {elements}, {label}: all threads take {before / after:.2f}x", flush=True)


def main(_):
    examples = {name: importlib.import_module(name) for name in EXAMPLES}
    for name, elements in [("secrecy", 64), ("secrecy", 500), ("coupling", 64)]:
        limit_on_threads(examples[name], elements)
    small, large = (examples["secrecy"].problem(elements, draws=1) for elements in (500, 5000))
    before, after = medians(*(lambda one=one: irs.maximize(*one, levels=4) for one in (small, large)), repeats=1)
    print(f"secrecy, N = 5000 over N = 500: {after / before:.1f}x", flush=True)
    paths = torch.randn(8, 4, 500, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    lightest = lambda x: torch.einsum("bun,tbn->tbu", paths, x).abs().amin(-1)  # noqa: E731
    examples["one product"] = SimpleNamespace(problem=lambda elements: (lightest, (8, elements)), STATES=range(4))
    for name, example in examples.items():
        share, seconds = share_outside(example, "fast" if name == "coupling" else "balanced")
        print(f"{name:14}{share:4.0%} of {seconds:.1f} s is outside the score", flush=True)

    channels = irs.PaperScenario(users=4, elements=100, antennas=8, blockage_db=30).draw(16)

    def min_sinr_db(x):
        return (
            10 * irs.precode(channels.effective(x), power=1.0, noise_power=channels.noise_power).sinr.amin(-1).log10()
        )

    for levels in (2, 4):
        slow, best = timed(lambda levels=levels: irs.maximize(min_sinr_db, (16, 100), levels=levels))
        (quick,) = medians(solving := lambda levels=levels: irs.solve(channels, levels=levels, power=1.0))
        short = solving().min_sinr_db - best.value
        print(
            f"max-min as a score, K = {levels}: {short.mean():.3f} dB below solve, at most {short.max():.3f};", end=" "
        )
        print(f"{slow / quick:.0f}x its time", flush=True)
