"""python -m benchmarks [SECTION ...] runs the sections, by default all, and writes to outputs/benchmarks."""

import argparse
import subprocess
import sys
from pathlib import Path

from . import (
    certificates,
    gradients,
    growth,
    ingredients,
    interference,
    memory,
    networks,
    optimum,
    overview,
    race,
    readings,
    scales,
    scores,
    served,
    small,
    startup,
    sum_rate,
    sum_rate_training,
    surfaces,
    trust,
    waiting,
    workloads,
)

SECTIONS = {
    module.__name__.split(".")[-1]: module
    for module in (
        race,
        ingredients,
        growth,
        startup,
        memory,
        workloads,
        small,
        waiting,
        sum_rate,
        sum_rate_training,
        served,
        overview,
        networks,
        interference,
        optimum,
        certificates,
        surfaces,
        scores,
        scales,
        readings,
        trust,
        gradients,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"unknown sections: {', '.join(unknown)}")
    if len(names) > 1:  # each in a process of its own, since one may leave torch's threads or memory changed
        for name in names:
            subprocess.run([sys.executable, "-m", "benchmarks", name], check=True)
        return
    folder = Path("outputs/benchmarks")
    folder.mkdir(parents=True, exist_ok=True)
    print(f"\n## {names[0]}: {SECTIONS[names[0]].__doc__}", flush=True)
    SECTIONS[names[0]].main(folder)


if __name__ == "__main__":
    main()
