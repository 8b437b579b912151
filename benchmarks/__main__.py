"""python -m benchmarks [SECTION ...] runs the sections, by default all, and writes to outputs/benchmarks."""

import argparse
from pathlib import Path

from . import (
    depth,
    gradients,
    growth,
    memory,
    race,
    readings,
    scores,
    served,
    startup,
    sum_rate,
    sum_rate_training,
    surfaces,
    workloads,
)

SECTIONS = {
    module.__name__.split(".")[-1]: module
    for module in (
        race,
        growth,
        startup,
        memory,
        workloads,
        sum_rate,
        sum_rate_training,
        served,
        surfaces,
        scores,
        readings,
        gradients,
        depth,
    )
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
names = parser.parse_args().sections or list(SECTIONS)
if unknown := set(names) - set(SECTIONS):
    parser.error(f"unknown sections: {', '.join(unknown)}")
folder = Path("outputs/benchmarks")
folder.mkdir(parents=True, exist_ok=True)
for name in names:
    print(f"\n## {name}: {SECTIONS[name].__doc__}", flush=True)
    SECTIONS[name].main(folder)
