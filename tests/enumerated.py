"""Tiny problems of every kind that `certify` takes, and their optimum by trying every setting."""

import math
from typing import NamedTuple

import numpy as np
import reference

import irs_torch as irs

SURFACES = "levels", "states", "own states", "groups", "own states in groups", "stuck"
PROPAGATIONS = "scattered", "strong beam", "line of sight", "far apart"


def best_ratio(channel, weights, rounds=150):
    """min_u SINR_u / weights_u at unit power, as some uplink powers reach it, and a number that none exceed."""
    power = np.broadcast_to(weights / weights.sum(), channel.shape[:-1])
    others = 1 - np.eye(len(weights))
    # Row u's disturbance is Z^H Z. Its triangular factor keeps the digits that the product would lose at 60 dB.
    noise = np.broadcast_to(np.eye(channel.shape[-1]), (*channel.shape[:-1], channel.shape[-1], channel.shape[-1]))
    lowest, highest = np.zeros(len(channel)), np.full(len(channel), np.inf)
    alive = np.arange(len(channel))
    for _ in range(rounds):
        rows = np.sqrt(others * power[:, None])[..., None] * channel[alive, None]
        factor = np.linalg.qr(np.concatenate([rows, noise[alive]], -2), "r")
        whitened = np.linalg.solve(factor.swapaxes(-1, -2), channel[alive, ..., None])
        ratio = power * (abs(whitened) ** 2).sum((-2, -1)) / weights
        lowest[alive], highest[alive] = ratio.min(-1), ratio.max(-1)
        power = power / ratio**0.7
        matters = (highest[alive] >= lowest.max()) & (highest[alive] > lowest[alive] * (1 + 1e-7))
        power, alive = (power / power.sum(-1, keepdims=True))[matters], alive[matters]
        if not len(alive):
            break
    return lowest, highest


class Tiny(NamedTuple):
    channels: irs.Channels
    options: dict
    reflections: np.ndarray  # all, [settings, N]
    weights: np.ndarray

    def optimum_db(self, power=1.0):
        """The best of all settings lies between these two."""
        found = best_ratio(math.sqrt(power) * reference.effective(self.channels, self.reflections), self.weights)
        return [10 * math.log10(side.max()) for side in found]


def tiny(seed, surface, propagation, snr_db, users, antennas, weighted=False, bits=7):
    rng = np.random.default_rng(seed)
    levels = int(rng.choice([2, 2, 3, 4, 4, 5, 8]))
    count = max(int(bits / math.log2(levels)), 1)
    groups = np.arange(count + 2 * (surface == "stuck"))
    if "groups" in surface:
        groups = rng.permutation(np.concatenate([groups, rng.choice(groups, count + 1)]))
    elements = len(groups)

    direct, bs_irs, irs_user = (
        reference.gaussian(rng, *shape) for shape in [(users, antennas), (elements, antennas), (users, elements)]
    )
    beam = np.outer(np.exp(2j * np.pi * rng.random(elements)), np.exp(2j * np.pi * rng.random(antennas)))
    if propagation == "strong beam":
        bs_irs, direct = beam + 0.1 * bs_irs, 0.1 * direct
    if propagation == "line of sight":
        bs_irs, direct = beam, rng.choice([0, 1e-3, 1]) * direct
    gain = 10 ** (snr_db / 20) / math.sqrt(elements) * np.ones((users, 1))
    if propagation == "far apart":
        gain = gain * 10 ** rng.uniform(-1.5, 1.5, (users, 1))
    channels = irs.Channels(gain * direct, bs_irs, gain * irs_user, noise_power=1.0)

    states = np.exp(2j * np.pi * np.arange(levels) / levels)
    options = {"levels": levels}
    if "states" in surface:
        states = reference.table(*[elements] * ("own" in surface), levels, seed=seed)
        options = {"states": states}
    options |= {"groups": groups} if "groups" in surface else {}
    indices = reference.all_indices(levels, groups[:count] if surface == "stuck" else groups)
    if surface == "stuck":
        fixed = rng.integers(levels, size=2)
        indices = np.concatenate(
            [np.tile(fixed[:1], (len(indices), 1)), indices, np.tile(fixed[1:], (len(indices), 1))], 1
        )
        options["stuck"] = [int(fixed[0]), *[-1] * count, int(fixed[1])]
    weights = 10 ** rng.uniform(-1, 1, users) if weighted else np.ones(users)
    options |= {"objective": irs.MaxMinSinr(weights)} if weighted else {}
    return Tiny(channels, options, reference.looked_up(states, indices), weights)
