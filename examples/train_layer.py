"""
Train the unrolled solver
=========================

`ConvexHullGDA` with only five layers learns its step sizes and other schedules, in a plain PyTorch loop. The loss is
the objective at the softly rounded point, with the best precoder.
"""

import torch
from figures import save_distributions

import irs_torch as irs


def train(layer, scenario, updates, batch=8, rate=0.01):
    optimizer = torch.optim.Adam(layer.parameters(), lr=rate)
    for update in range(updates):
        channels = scenario.draw(batch, seed=update)
        x = layer(channels, power=scenario.power, seed=update).relaxed
        x = x / x.abs().square().mean(-1, keepdim=True).sqrt()  # rounding ignores the size, and so should the loss
        soft = irs.soft_round(x, levels=layer.levels, temperature=0.8 * 0.5 ** (update / updates))
        best = irs.precode(channels.effective(soft), power=scenario.power, noise_power=channels.noise_power)
        loss = layer.objective.loss(best.sinr).mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(layer.parameters(), 1.0)
        optimizer.step()


def main(updates=60, elements=200):
    scenario = irs.PaperScenario(users=4, elements=elements, antennas=16, blockage_db=30)
    unseen = scenario.draw(64, seed=10**6)
    layer = irs.ConvexHullGDA(levels=4, steps=5, learnable=True)

    before = layer(unseen, power=scenario.power).min_sinr_db.detach()
    train(layer, scenario, updates)
    after = layer(unseen, power=scenario.power).min_sinr_db.detach()
    print(f"min SINR on unseen draws: {before.mean():.2f} dB before, {after.mean():.2f} dB after")
    save_distributions("train_layer", "Min SINR on unseen draws (dB)", {"untrained": before, "trained": after})
    return before.mean().item(), after.mean().item()


if __name__ == "__main__":
    main()
