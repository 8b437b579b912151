"""The sum-rate problem in the overview of Pan et al. (arXiv 2112.05989), with continuous phases."""

import numpy as np

import irs_torch as irs

USERS, ELEMENTS, ANTENNAS, DRAWS = 4, 100, 10, 500


def main(_):
    rng = np.random.default_rng(0)

    def link(rows, columns, energy):
        drawn = rng.standard_normal((DRAWS, rows, columns, 2)) @ [1, 1j]
        return drawn * np.sqrt(energy) / np.linalg.norm(drawn, axis=(1, 2), keepdims=True)

    direct = link(USERS, ANTENNAS, USERS * ELEMENTS)
    bs_irs = link(ELEMENTS, ANTENNAS, ELEMENTS * ANTENNAS)
    irs_user = link(USERS, ELEMENTS, USERS * ELEMENTS)
    channels = irs.Channels(direct, bs_irs, irs_user, noise_power=1.0)
    for effort in ("fast", "balanced"):
        best = irs.solve(channels, levels=None, power=10**0.5, objective=irs.WeightedSumRate(), effort=effort)
        rate = best.rate.sum(-1)
        print(f"{effort}: {rate.mean():.2f} +- {rate.std() / DRAWS**0.5:.2f} bit/s/Hz", flush=True)
