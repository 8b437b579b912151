"""How often and how far `auto` misses the best of all settings, up to the largest surface that can be enumerated."""

import functools
import warnings

import irs_torch as irs

SCENARIOS = {  # the toy case with its weak direct link, and Rayleigh links with as many users as antennas
    "U=5 M=8, line of sight": functools.partial(irs.PaperScenario, users=5, antennas=8),
    "U=4 M=4, Rayleigh": functools.partial(irs.RayleighScenario, users=4, antennas=4),
}
DRAWS = {10: 128, 16: 128, 20: 64, 24: 16}  # by the bits of a setting
MISS_DB = 0.001


def main(_):
    warnings.filterwarnings("ignore", "method 'exhaustive' will try")
    for label, scenario_of in SCENARIOS.items():
        for bits, draws in DRAWS.items():
            for levels, elements in [(2, bits), (4, bits // 2)]:
                scenario = scenario_of(elements=elements, power_dbm=60, blockage_db=60)
                channels = scenario.draw(draws)
                problem = {"levels": levels, "power": scenario.power}
                best = irs.solve(channels, method="exhaustive", **problem).min_sinr_db
                print(f"{label}, K={levels} N={elements}, {draws} draws, best {best.mean():.1f} dB:", end="")
                for effort in ("fast", "balanced", "thorough"):
                    short = (best - irs.solve(channels, effort=effort, **problem).min_sinr_db).clamp(min=0)
                    misses = (short > MISS_DB).sum()
                    print(f"  {effort} misses {misses}, by {short.mean():.3f} and at most {short.max():.2f}", end="")
                print(flush=True)
