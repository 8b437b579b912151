"""The default under each budget: its time over that under one budget, and how far it ends below `thorough`."""

import functools

import numpy as np

import irs_torch as irs

from .clock import medians

SIZES = {  # U, R, N, M and the draws
    "small": (4, 1, 100, 8, 16),
    "small, with two antennas": (4, 2, 100, 8, 4),
    "the paper's": (9, 1, 500, 64, 4),
}


def problems(channels):
    users, antennas = channels.users, channels.antennas
    variance = 0.02 * channels.irs_user.abs().square().mean(-1, keepdim=True)
    yield "PerAntenna", {"power": irs.PerAntenna(10 / antennas)}
    yield "PerStation", {"power": irs.PerStation(5.0, antennas // 2)}
    yield "two cells", {"power": irs.PerStation(5.0, antennas // 2, np.arange(users) % 2)}
    yield "Uplink", {"power": irs.Uplink(10 / users)}
    yield "errors in direct", {"power": 10.0, "error_variance": {"direct": 0.02 * channels.direct.abs().square()}}
    yield "errors in irs_user", {"power": 10.0, "error_variance": {"irs_user": variance}}


def main(_):
    for size, (users, each, elements, antennas, draws) in SIZES.items():
        scenario = irs.PaperScenario(
            users=users, user_antennas=each, elements=elements, antennas=antennas, blockage_db=30
        )
        channels = scenario.draw(draws)
        solve = functools.partial(irs.solve, channels, levels=4)
        for name, options in problems(channels):
            short = (solve(effort="thorough", **options).min_sinr_db - solve(**options).min_sinr_db).mean()
            own, plain = medians(functools.partial(solve, **options), functools.partial(solve, power=10.0), repeats=3)
            cost = own / plain
            print(f"{size}, {name}: {cost:.1f} times as long, {short:.2f} dB below thorough", flush=True)
