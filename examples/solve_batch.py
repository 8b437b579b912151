"""
Solve a batch of channels
=========================

Draw channels from the paper's scenario, and solve them at each effort. Random phases are the floor.
"""

from figures import save_curves

import irs_torch as irs


def main(draws=4, elements=500):
    scenario = irs.PaperScenario(elements=elements, blockage_db=30)
    channels = scenario.draw(draws, seed=0)
    reached = {"random phases": irs.solve(channels, levels=4, power=scenario.power, method="random").min_sinr_db}
    for effort in ("fast", "balanced", "thorough"):
        best = irs.solve(channels, levels=4, power=scenario.power, effort=effort)
        reached[effort], first = best.min_sinr_db, best.indices[0, :8].tolist()
        print(f"{effort:9} {reached[effort].mean():.2f} dB; the first phases are {first}", flush=True)
    save_curves("solve_batch", "Draw", range(draws), "Min SINR (dB)", reached, xticks=range(draws))
    return {name: values.mean().item() for name, values in reached.items()}


if __name__ == "__main__":
    main()
