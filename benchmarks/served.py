"""The sum rate's search over who is served, against trying every set of at most M users."""

import itertools

import numpy as np

import irs_torch as irs

SNR_DB = np.repeat(np.arange(-10, 61, 10), 25)


def sum_rate(channel, weights):
    """Under our precoder, for a surface that reflects nothing."""
    users, antennas = channel.shape[-2:]
    channels = irs.Channels(channel, np.zeros((1, antennas)), np.zeros((users, 1)), noise_power=1)
    objective = irs.WeightedSumRate(weights)
    return objective.value(irs.solve(channels, levels=2, power=1, objective=objective, stuck=[0]).sinr).numpy()


def main(_):
    rng = np.random.default_rng(0)
    for users, antennas in [(6, 6), (8, 8), (8, 4), (16, 4)]:
        channel = rng.standard_normal((len(SNR_DB), users, antennas, 2)) @ [1, 1j] / np.sqrt(2)
        channel, weights = channel * 10 ** (SNR_DB[:, None, None] / 20), np.linspace(0.3, 1.7, users)
        sets = [list(some) for count in range(antennas) for some in itertools.combinations(range(users), count + 1)]
        best = np.max([sum_rate(channel[:, some], weights[some]) for some in sets], 0)
        short = (best - sum_rate(channel, weights)).clip(min=0)
        print(
            f"U={users} M={antennas}: {(short > 0.01).sum()} of {len(short)} draws are over 0.01 bit/s/Hz short,",
            f"by at most {short.max():.2f}",
            flush=True,
        )
