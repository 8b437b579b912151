"""The default on each kind of problem, beside the usual method and the matrix products that bound a step."""

import functools
from unittest import mock

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import irs_torch as irs
from irs_torch._kernels import worker

from .clock import busy_machine, medians, timed
from .growth import noisy_estimate
from .sum_rate import alternation

DRAWS, RIVAL_DRAWS = 16, 4
RATE = irs.WeightedSumRate()


def few_paths(channels, paths=10):
    """The same channels with the strongest directions of `bs_irs` alone, as a ray tracer would give it."""
    left, values, right = torch.linalg.svd(channels.bs_irs.to(torch.complex128), full_matrices=False)
    bs_irs = ((left[..., :paths] * values[..., None, :paths]) @ right[..., :paths, :]).to(channels.dtype)
    return irs.Channels(channels.direct, bs_irs, channels.irs_user, noise_power=channels.noise_power)


def by_method(method):
    return lambda channels, levels: irs.solve(channels, levels=levels, power=1.0, method=method).sinr


def by_alternation(channels, levels):
    """WMMSE in turn with continuous phases, then rounding. It gets our precoder for the rounded phases."""
    scale = channels.noise_power[0].rsqrt()
    links = [
        link.numpy().astype(complex) for link in (channels.direct * scale, channels.bs_irs, channels.irs_user * scale)
    ]
    with threadpool_limits(1):
        phases = np.stack([alternation(*sample)[1] for sample in zip(*links, strict=True)])
    channel = channels.effective(irs.Polygon(levels).round(torch.tensor(phases)))
    return irs.precode(channel, power=1.0, noise_power=channels.noise_power, objective=RATE).sinr


def compare(label, links, levels, objective, rival_name, rival, cascaded=False):
    channels = links.cascaded() if cascaded else links
    ours = functools.partial(irs.solve, channels, levels=levels, power=1.0, objective=objective)
    channel = links.irs_user @ links.bs_irs
    seconds, products = medians(ours, lambda: (links.irs_user @ links.bs_irs, channel @ links.bs_irs.mT))
    slow, theirs = timed(lambda: rival(channels[:RIVAL_DRAWS], levels))
    own, other = (-objective.loss(sinr).mean() for sinr in (ours().sinr[:RIVAL_DRAWS], theirs))
    print(
        f"{label:22} {1e3 * seconds / DRAWS:5.1f} ms, {seconds / products:4.0f} pairs of products;",
        f"{own:.2f} against {other:.2f} of {rival_name}, at {slow / RIVAL_DRAWS / (seconds / DRAWS):.0f}x the time",
        flush=True,
    )


def without_structure(links):
    """What it costs to look for a reduction where there is none."""
    estimate = noisy_estimate(links)
    wide = irs.PaperScenario(antennas=256, blockage_db=30).draw(DRAWS)
    for label, channels in {"three links": links, "256 antennas": wide, "a noisy cascaded estimate": estimate}.items():
        looking = functools.partial(irs.solve, channels, levels=4, power=1.0)
        first, second = medians(looking, mock.patch.object(worker, "LEAST_FREE", 2)(looking.__call__), repeats=15)
        print(f"{label} of full rank, over not looking for structure: {first / second:.2f}x", flush=True)


def when_busy(channels):
    calls = {name: functools.partial(by_method(name), channels, 4) for name in ("paper", "auto")}
    idle = {name: timed(call)[0] for name, call in calls.items()}
    with busy_machine():
        for name, call in calls.items():
            print(f"{name} on a busy machine over an idle one: {timed(call)[0] / idle[name]:.1f}x", flush=True)


def main(_):
    blocked, fair = irs.PaperScenario(blockage_db=30).draw(DRAWS), irs.MaxMinSinr()
    large = few_paths(irs.PaperScenario(users=3, elements=576, antennas=256, blockage_db=30).draw(DRAWS))
    compare("max-min, K = 4", blocked, 4, fair, "riemannian", by_method("riemannian"))
    compare("max-min, K = 2", blocked, 2, fair, "paper", by_method("paper"))
    compare("cascaded", blocked, 4, fair, "paper", by_method("paper"), cascaded=True)
    compare("256 antennas, rank 10", large, 4, fair, "riemannian", by_method("riemannian"))
    compare("sum rate", blocked, 4, RATE, "WMMSE and rounding", by_alternation)
    without_structure(blocked)
    when_busy(blocked[:RIVAL_DRAWS])
