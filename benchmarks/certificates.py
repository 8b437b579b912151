"""The gap and the time of `certify` against N, U and the SNR, and the sizes that branch and bound proves."""

import math

import irs_torch as irs

from .clock import timed

DRAWS = 8
SECONDS = 10  # of branch and bound


def outdoor(users, elements, antennas, blockage_db=30, draws=DRAWS):
    return irs.PaperScenario(users=users, elements=elements, antennas=antennas, blockage_db=blockage_db).draw(draws)


def scattered(users, elements, antennas, draws=DRAWS):
    """Rayleigh links, with an SNR of -20 dB by each element from each antenna, and no direct link."""
    links = {"blockage_db": math.inf, "bs_irs_loss_db": 0, "irs_user_loss_db": 0, "noise_dbm": 50}
    return irs.RayleighScenario(users=users, elements=elements, antennas=antennas, **links).draw(draws)


def measured(channels, time_limit=0, **options):
    """The certificate of the default's answer, the seconds a channel, and those of the default."""
    options = {"levels": 4, "power": 1.0} | options
    solving, best = timed(lambda: irs.solve(channels, **options))
    seconds, proof = timed(lambda: irs.certify(channels, best, time_limit=time_limit, progress=False, **options))
    return proof, seconds / len(channels), solving / len(channels)


def row(label, channels, **options):
    proof, seconds, solving = measured(channels, **options)
    gaps = f"gap {proof.gap_db.mean():.2f} dB, at most {proof.gap_db.max():.2f}"
    times = f"{seconds:6.3f} s, {seconds / solving:3.0f} solves"
    print(f"{label:42}{proof.solution.min_sinr_db.mean():6.1f} dB   {gaps}   {times}", flush=True)
    return seconds


def bounds():
    for size in [(9, 500, 64), (4, 100, 8)]:
        kinds = {"open": outdoor(*size, 0), "blocked": outdoor(*size), "scattered": scattered(*size)}
        for name, channels in kinds.items():
            for levels in (2, 4, None):
                row(f"U, N, M = {size}, {name}, K = {levels}", channels, levels=levels)

    seconds = {n: row(f"N = {n}, U = 9, M = 64", outdoor(9, n, 64, draws=4)) for n in (50, 140, 500, 1400, 5000, 14000)}
    for few in (50, 140, 500, 1400):
        print(f"N from {few} to {10 * few}: {seconds[10 * few] / seconds[few]:.1f}x the time")
    large, best = outdoor(9, 15000, 64, draws=1), irs.solve(outdoor(9, 50, 64), levels=4, power=1.0)
    print(f"N = 15000 is refused in {1e3 * timed(lambda: refusal(large, best))[0]:.1f} ms")

    for users in (1, 2, 4, 6, 8, 12):
        for power_dbm in (10, 30, 50, 70):
            channels = outdoor(users, 100, 8)
            row(f"U = {users}, N = 100, M = 8, {power_dbm} dBm", channels, power=irs.dbm_to_watts(power_dbm))
    channels = outdoor(4, 100, 8)
    row("K = 3", channels, levels=3)
    row("K = 8", channels, levels=8)
    for target in (1, 10):
        row(f"the least power for SINRs of {target}", channels, objective=irs.MinPower(target), power=1e6)


def refusal(channels, best):
    try:
        irs.certify(channels, best, levels=4, power=1.0)
    except ValueError as error:
        assert "too large" in str(error)
    else:
        raise AssertionError("it was not refused")


def proofs():
    for name, draw, users, antennas, levels, sizes in [
        ("scattered", scattered, 1, 16, 2, (64, 96, 128)),
        ("scattered", scattered, 4, 8, 2, (40, 52, 100)),
        ("scattered", scattered, 4, 8, 4, (20, 26)),
        ("blocked", outdoor, 4, 8, 2, (26, 32, 40)),
        ("blocked", outdoor, 4, 8, 4, (13, 16)),
        ("blocked", outdoor, 9, 64, 2, (500,)),
    ]:
        for elements in sizes:
            channels = draw(users, elements, antennas)
            before = measured(channels, levels=levels)[0].gap_db.mean()
            proof, seconds, _ = measured(channels, SECONDS, levels=levels)
            label = f"{name}, U = {users}, K = {levels}, N = {elements}, 2^{elements * math.log2(levels):.0f}"
            outcome = f"{proof.optimal.sum()} of {DRAWS} proved, gap {before:.2f} -> {proof.gap_db.mean():.2f} dB"
            print(f"{label:42}{outcome}, {seconds:.2f} s", flush=True)


def main(_):
    measured(outdoor(2, 8, 2), SECONDS)  # compiles
    bounds()
    proofs()
