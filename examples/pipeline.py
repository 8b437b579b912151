"""Noisy pilots, an estimator network, the layer, then the SINR on the true channels: python examples/pipeline.py

One network is trained in three ways on the same draws: for squared error, through the layer, and half of each.
"""

import torch
from torch import nn

import irs_torch as irs

ELEMENTS, ANTENNAS, PILOTS, PILOT_NOISE = 16, 4, 8, 0.3
SCENARIO = irs.PaperScenario(users=2, elements=ELEMENTS, antennas=ANTENNAS, blockage_db=50, power_dbm=60, columns=4)
SCALE = 1e-7  # the size of a path's gain, so that the network sees numbers near 1


def observe(count, seed):
    """True channels, and what the base station hears of each user under fewer patterns than there are unknowns."""
    truth = SCENARIO.draw(count, seed=seed).cascaded()
    patterns = torch.fft.fft(torch.eye(ELEMENTS + 1), norm="ortho")[::2][:PILOTS]
    heard = patterns @ truth.phi / SCALE
    noise = torch.randn(heard.shape, dtype=heard.dtype, generator=torch.Generator().manual_seed(seed + 10**9))
    return truth, heard + PILOT_NOISE * noise


class Estimator(nn.Module):
    """From one user's pilots, [..., PILOTS, M], to its cascaded channel, [..., N + 1, M]."""

    def __init__(self, width=256):
        super().__init__()
        sizes = 2 * PILOTS * ANTENNAS, 2 * (ELEMENTS + 1) * ANTENNAS
        self.network = nn.Sequential(nn.Linear(sizes[0], width), nn.GELU(), nn.Linear(width, sizes[1]))

    def forward(self, heard):
        pairs = self.network(torch.view_as_real(heard).flatten(-3))
        return SCALE * torch.view_as_complex(pairs.unflatten(-1, (ELEMENTS + 1, ANTENNAS, 2)))


def true_sinr_db(layer, phi, truth):
    solution = layer(irs.CascadedChannels(phi, noise_power=truth.noise_power), power=SCENARIO.power)
    return 10 * solution.sinr_on(truth).amin(-1).log10().mean()


def train(loss_of, updates):
    torch.manual_seed(0)
    estimator = Estimator()
    optimizer = torch.optim.Adam(estimator.parameters(), lr=3e-3)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    for update in range(updates):
        truth, heard = observe(64, seed=update)
        optimizer.zero_grad()
        loss_of(estimator(heard), truth, update / updates).backward()
        nn.utils.clip_grad_norm_(estimator.parameters(), 1.0)
        optimizer.step()
        decay.step()
    return estimator


def main(updates=1500):
    layer = irs.ConvexHullGDA(levels=4, steps=5)

    def squared_error(phi, truth, _):
        return ((phi - truth.phi) / SCALE).abs().square().mean()

    def through_layer(phi, truth, _):
        return -true_sinr_db(layer, phi, truth)

    def one_then_the_other(phi, truth, progress):
        return (squared_error if progress < 0.5 else through_layer)(phi, truth, progress)

    truth, heard = observe(2000, seed=10**6)
    reached = {"true channels": true_sinr_db(layer, truth.phi, truth).item()}
    for loss in (squared_error, through_layer, one_then_the_other):
        reached[loss.__name__.replace("_", " ")] = true_sinr_db(layer, train(loss, updates)(heard), truth).item()
    for name, value in reached.items():
        print(f"{name:20}{value:6.2f} dB")
    return reached


if __name__ == "__main__":
    main()
