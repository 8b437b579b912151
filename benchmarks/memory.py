"""Time and peak memory beyond the inputs, at the paper's size. Each line is a fresh process; Linux only."""

import multiprocessing
import re
from pathlib import Path

import torch

import irs_torch as irs

from .clock import timed


def megabytes(field):
    return int(re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]) * 1024 / 1e6


def reset_peak():
    Path("/proc/self/clear_refs").write_text("5")
    return megabytes("VmRSS")


def solving(count):
    channels = irs.PaperScenario(blockage_db=30).draw(count)
    before = reset_peak()  # the peak includes loading Numba and the kernels
    seconds, solution = timed(lambda: irs.solve(channels, levels=4, power=1.0))
    outputs = sum(value.nbytes for value in vars(solution).values() if torch.is_tensor(value)) / 1e6
    return f"solve, batch {count}: {seconds:.1f} s, {megabytes('VmHWM') - before - outputs:.0f} MB"


def with_errors():
    channels = irs.PaperScenario(elements=64, antennas=4096, blockage_db=30).draw(4)
    irs.solve(channels, levels=4, power=1.0, error_variance={"irs_user": 0.05 * channels.irs_user.abs().square()})
    return f"errors in irs_user, N = 64, M = 4096: {megabytes('VmHWM'):.0f} MB for the whole process"


def training(steps, options):
    channels, layer = irs.PaperScenario(blockage_db=30).draw(16), irs.ConvexHullGDA(4, steps, True, **options)
    for link in (channels.direct, channels.bs_irs, channels.irs_user):
        link.requires_grad_()
    before = reset_peak()
    for _ in range(2):  # the first pass imports
        forward, loss = timed(lambda: -layer(channels, power=1.0).min_sinr_db.mean())
        backward, _ = timed(loss.backward)
    peak = megabytes("VmHWM") - before
    times = f"forward {forward:.2f} s, backward {backward:.2f} s"
    return f"layer, batch 16, {steps:3} steps: {times}, {peak:4.0f} MB {options or ''}"


def main(_):
    cases = [(training, (steps, options)) for steps in (20, 200) for options in ({}, {"checkpoint": True})]
    cases = [
        (solving, (1000,)),
        (with_errors, ()),
        (training, (5, {})),
        *cases,
        (training, (200, {"backward_steps": 10})),
    ]
    for function, arguments in cases:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            print(pool.apply(function, arguments), flush=True)
