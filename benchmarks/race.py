"""Quality against time for every method, on the same draws."""

import functools

import irs_torch as irs
from irs_torch._harness.plots import panels, save, style

from .clock import timed
from .rivals import sdr

DRAWS, LEVELS = 8, 4
SOLVERS = {
    **{name: functools.partial(irs.solve, method=name) for name in ("paper", "gda", "riemannian", "hull", "unrolled")},
    "sdr": sdr,
    "fast": functools.partial(irs.solve, effort="fast"),
    "auto": irs.solve,
    "thorough": functools.partial(irs.solve, effort="thorough"),
}
TRACKS = {
    "U = 9, N = 500, M = 64": irs.PaperScenario(blockage_db=30),
    "U = 4, N = 20, M = 8": irs.PaperScenario(users=4, elements=20, antennas=8, blockage_db=50, power_dbm=60),
}


def main(folder):
    figure, axes = panels(1, 2, height=3.4)
    for panel, (title, scenario) in zip(axes, TRACKS.items(), strict=True):
        print(f"{title}, K = {LEVELS}, direct link {scenario.blockage_db} dB down, {DRAWS} draws")
        channels, results = scenario.draw(DRAWS), {}
        irs.solve(channels, levels=LEVELS, power=scenario.power)  # compile
        for name, solver in SOLVERS.items():
            if name == "sdr" and scenario.elements > 20:
                continue
            call = functools.partial(solver, channels, levels=LEVELS, power=scenario.power)
            seconds, solution = timed(call)
            seconds = sorted(timed(call)[0] for _ in range(5))[2] if seconds < 1 else seconds
            results[name] = milliseconds, reached = 1e3 * seconds / DRAWS, solution.min_sinr_db.mean().item()
            print(
                f"  {name:11}{reached:6.2f} dB {milliseconds:9.1f} ms {results['paper'][0] / milliseconds:8.1f}x",
                flush=True,
            )
            panel.plot(milliseconds, reached, label=name, **style(name) | {"linestyle": "none", "markersize": 7})
        panel.set(xscale="log", xlabel="Time a channel (ms)", ylabel="Min SINR (dB)")
        panel.set_title(f"{title}, K = {LEVELS}", fontsize=10)
    figure.legend(*axes[1].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    save(figure, folder / "race")
