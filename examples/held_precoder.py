"""
Why a held precoder stalls
==========================

Start at the published algorithm's answer, and take one step along the gradient of the balanced SINR. If the precoder
follows the phases, the step is a gain. If the precoder is held, the same step is a loss. So a method that holds the
precoder stays where it is.
"""

from dataclasses import replace

import torch
from figures import save_curves

import irs_torch as irs


def main(draws=8, **sizes):
    scenario = irs.PaperScenario(blockage_db=30, **sizes)
    channels = scenario.draw(draws)
    stalled = irs.solve(channels, levels=4, power=scenario.power, method="paper")

    def with_best_precoder(x):
        return irs.precode(channels.effective(x), power=scenario.power, noise_power=channels.noise_power).sinr

    def with_held_precoder(x):
        return replace(stalled, reflection=x).sinr_on(channels)

    ascent = torch.func.grad(lambda x: with_best_precoder(x).log().sum())(stalled.reflection)
    ascent = ascent / ascent.abs().square().mean(-1, keepdim=True).sqrt()
    step_size = torch.linspace(0, 5, 21)
    x = irs.Polygon(4).project(stalled.reflection + step_size[:, None, None] * ascent)

    sinr = {"the precoder follows": with_best_precoder(x), "the precoder is held": with_held_precoder(x)}
    curves = {name: 10 * values.amin(-1).log10().mean(-1) for name, values in sinr.items()}
    for name, curve in curves.items():
        print(f"{name}: from {curve[0]:.2f} dB to {curve[-1]:.2f} dB")
    save_curves("held_precoder", "Step size", step_size, "Min SINR (dB)", curves, marker="")
    return curves


if __name__ == "__main__":
    main()
