"""Min SINR against depth on unseen draws, before and after 200 updates of backpropagation."""

import numpy as np
import torch

import irs_torch as irs
from irs_torch._harness.plots import panels, save, style

DEPTHS, UPDATES, DRAWS = (2, 5, 10, 20), 200, 128
LEARNING_RATES = {"joint": 0.01, "published": 0.05}
SCENARIO = irs.PaperScenario(blockage_db=30)


def trained(layer):
    optimizer = torch.optim.Adam(layer.parameters(), LEARNING_RATES[layer.update])
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, UPDATES)
    for update in range(UPDATES):
        optimizer.zero_grad()
        (-layer(SCENARIO.draw(8, seed=update), power=1.0, seed=update).min_sinr_db.mean()).backward()
        torch.nn.utils.clip_grad_norm_(layer.parameters(), 1.0)
        optimizer.step()
        decay.step()
    return layer


def main(folder):
    unseen, (figure, axes) = SCENARIO.draw(DRAWS, seed=10**6), panels(1, 2)

    def reached(layer):
        return irs.solve(unseen, levels=4, power=1.0, method=layer).min_sinr_db.numpy()

    for panel, update in zip(axes, LEARNING_RATES, strict=True):
        layers = [irs.ConvexHullGDA(4, depth, True, update=update) for depth in DEPTHS]
        before, after = (
            np.array([reached(layer) for layer in layers]),
            np.array([reached(trained(layer)) for layer in layers]),
        )
        for depth, untrained, gain in zip(DEPTHS, before, after - before, strict=True):
            error = gain.std(ddof=1) / np.sqrt(DRAWS)
            print(
                f"{update:10}{depth:3} layers: {untrained.mean():.2f} dB, trained {gain.mean():+.2f} ± {error:.2f}",
                flush=True,
            )
        for label, look, values in (("untrained", "hull", before), ("trained", "unrolled", after)):
            margin = 1.98 * values.std(1, ddof=1) / np.sqrt(DRAWS)
            panel.errorbar(DEPTHS, values.mean(1), margin, label=label, capsize=2, **style(look))
        panel.set(xlabel="Layers", ylabel="Min SINR (dB)", xticks=DEPTHS, title=f"{update.capitalize()} step")
    gain = reached(irs.ConvexHullGDA.pretrained(4)) - reached(irs.ConvexHullGDA(4, 20))
    print(f"shipped weights: {gain.mean():+.2f} ± {gain.std(ddof=1) / np.sqrt(DRAWS):.2f}")
    axes[0].legend()
    save(figure, folder / "depth")
