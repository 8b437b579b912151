"""Scores as people write them, whose variables have awkward sizes or can switch a user off."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

import irs_torch as irs


class Written(NamedTuple):
    score: Callable
    shape: tuple
    levels: int | None
    variables: dict
    power: Callable | None = None  # from the value, in watts
    least: torch.Tensor | None = None  # power, from `solve`


def link(rng, *shape):
    return torch.tensor(rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5


def one_user(form):
    """A target of 10 dB that takes from about 1e-12 to 1e9 W, from a start of 1."""
    paths = link(np.random.default_rng(0), 8, 32) * torch.logspace(5, -5.5, 8, dtype=torch.float64)[:, None]
    channels = irs.Channels(None, paths[..., None], torch.ones(1, 32), noise_power=1.0)
    least = 10 / irs.solve(channels, levels=4, power=1.0).sinr[:, 0]
    watts = {"amplitude": torch.square, "watts": torch.clone, "dB": lambda v: 10 ** (v / 10)}[form]

    def score(x, v):
        return -v if form == "dB" else -watts(v), (watts(v) * (paths * x).sum(-1).abs().square() - 10)[..., None]

    return Written(
        score, paths.shape, 4, {"v": 1.0}, (lambda value: watts(-value)) if form == "dB" else torch.neg, least
    )


def multiplied_out(form):
    """Targets of 5 for two users, as signal - 5 (interference + noise) >= 0, at physical sizes."""
    rng = np.random.default_rng(0)
    noise = 1e-13
    links = 1e-5 * link(rng, 8, 2, 4), 1e-2 * link(rng, 8, 12, 4), 1e-3 * link(rng, 8, 2, 12)
    channels = irs.Channels(*links, noise_power=noise)
    least = irs.solve(channels, levels=None, power=1e3, objective=irs.MinPower(5.0)).power

    def margins(channel, precoder):
        heard = (channel @ precoder).abs().square()
        signal = heard.diagonal(0, -2, -1)
        return signal - 5 * (heard.sum(-1) - signal + noise)

    def in_dbm(x, mix, dbm):
        channel = channels.effective(x)
        return -dbm, margins(channel, irs.zero_forcing(channel, mix, power=10 ** (dbm / 10 - 3), noise_power=noise))

    def by_entries(x, precoder):
        return -precoder.abs().square().sum((-2, -1)), margins(channels.effective(x), precoder)

    if form == "dBm":
        variables = {"mix": torch.eye(2, dtype=torch.cdouble).expand(8, 2, 2), "dbm": 30.0}
        return Written(in_dbm, (8, 12), None, variables, lambda value: 10 ** (-value / 10 - 3), least)
    return Written(by_entries, (8, 12), None, {"precoder": link(rng, 8, 4, 2)}, torch.neg, least)


def free_shares():
    """The sum rate of three unlike users behind four layers of 24 elements. A softmax shares the power."""
    rng = np.random.default_rng(0)
    feed = link(rng, 24, 3)
    between = torch.linalg.qr(link(rng, 24, 24)).Q
    outgoing = link(rng, 4, 3, 24) * torch.tensor([2.0, 0.6, 0.3])[:, None]

    def score(x, share):
        first, *others = x[..., None, :].chunk(4, -1)
        channel = outgoing * first
        for layer in others:
            channel = (channel @ between) * layer
        heard = (channel @ feed).abs().square() * share.softmax(-1)[..., None, :]
        signal = heard.diagonal(0, -2, -1)
        return torch.log2(1 + signal / (heard.sum(-1) - signal + 1)).sum(-1)

    return Written(score, (4, 96), None, {"share": torch.zeros(4, 3, dtype=torch.float64)})


def excess_db(written, best):
    return 10 * (written.power(best.value) / written.least).log10()


def by_adam_with_variables_held(written, steps=400):
    angle = torch.tensor(np.random.default_rng(0).uniform(0, 2 * np.pi, written.shape), requires_grad=True)
    adam = torch.optim.Adam([angle], 0.1)
    for _ in range(steps):
        adam.zero_grad()
        value = written.score(torch.exp(1j * angle), **written.variables)
        (-value.sum()).backward()
        adam.step()
    return value.detach()


def maximized(written, **options):
    return irs.maximize(written.score, written.shape, levels=written.levels, variables=written.variables, **options)
