"""Small problems, each beside the usual method for it and the two matrix products of one joint step."""

import functools

import torch

import irs_torch as irs

from .clock import medians
from .rivals import successive_refinement

POWER = 10.0
FAIR = irs.MaxMinSinr()
RATE = irs.WeightedSumRate()


def drawn(count, users, elements, antennas):
    return irs.PaperScenario(users=users, elements=elements, antennas=antennas, blockage_db=20).draw(count)


def fades(count):
    """Two problems of `count` entries each."""
    channels = irs.RayleighScenario(users=1, elements=40, antennas=4).draw(2 * count)
    links = (link.unflatten(0, (2, count)) for link in (channels.direct, channels.bs_irs, channels.irs_user))
    return irs.Channels(*links, noise_power=channels.noise_power)


def compare(label, channels, objective, ours, usual):
    """`ours` and `usual` return SINRs."""
    links = channels.irs_user, channels.bs_irs
    channel = torch.matmul(*links)
    own, other, products = medians(ours, usual, lambda: (torch.matmul(*links), channel @ links[1].mT), repeats=5)
    own_score, other_score = (-objective.loss(call()).mean() for call in (ours, usual))
    print(
        f"{label:20} {1e3 * own / len(channels):6.3f} ms, {own / products:5.0f} pairs of products;",
        f"{own_score:.2f} against {other_score:.2f}, at {other / own:.1f}x the time",
        flush=True,
    )


def solving(label, channels, levels, objective=FAIR, shared_axis=None):
    options = {"levels": levels, "power": POWER, "objective": objective, "shared_axis": shared_axis}
    usual = functools.partial(successive_refinement, channels, **options)
    compare(label, channels, objective, lambda: irs.solve(channels, **options).sinr, usual)


def one_by_one(channels):
    options = {"levels": 4, "power": POWER, "objective": FAIR}
    samples = [channels[index] for index in range(len(channels))]

    def ours():
        return torch.stack([irs.solve(sample, effort="fast", **options).sinr for sample in samples])

    def usual():
        return torch.stack([successive_refinement(sample, **options) for sample in samples])

    compare("one by one, fast", channels, FAIR, ours, usual)


def layer(channels):
    """Forward and backward, beside the rival's forward pass alone."""

    def ours():
        sinr = trained(channels, power=POWER).sinr
        sinr.log().sum().backward()
        return sinr.detach()

    trained = irs.ConvexHullGDA.pretrained(4, learnable=True)
    usual = functools.partial(successive_refinement, channels, levels=4, power=POWER, objective=FAIR)
    compare("ConvexHullGDA", channels, FAIR, ours, usual)


def main(_):
    few_users = drawn(32, 4, 100, 8)
    solving("one antenna", drawn(128, 1, 256, 1), 4)
    solving("one user", drawn(64, 1, 256, 8), 4)
    solving("200 fades", fades(200), 4, shared_axis=1)
    solving("max-min SINR", few_users, 4)
    solving("sum rate", drawn(32, 4, 64, 4), 2, RATE)
    one_by_one(few_users[:8])
    layer(few_users)
