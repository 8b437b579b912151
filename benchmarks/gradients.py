"""What the gradient of each layer costs, whether it is the slope of the mean, and what it teaches."""

import torch

import irs_torch as irs
from examples import calibration

from .clock import medians

LAYERS = {
    "SolverLayer, smoothing=0": irs.SolverLayer(4, smoothing=0.0),
    "SolverLayer, smoothing=1": irs.SolverLayer(4, smoothing=1.0),
    "ConvexHullGDA": irs.ConvexHullGDA.pretrained(4),
}


def cost(layer):
    channels = irs.PaperScenario(blockage_db=30).draw(16)
    for link in (channels.direct, channels.bs_irs, channels.irs_user):
        link.requires_grad_()
    both, alone = medians(
        lambda: layer(channels, power=1.0).min_sinr_db.mean().backward(),
        lambda: irs.solve(channels, levels=4, power=1.0, effort="fast"),
        repeats=15,
    )
    return both / alone


def slopes(layer):
    """Of the mean min SINR in the log amplitude of the direct link: the gradient, and a central difference."""
    drawn = irs.PaperScenario(users=4, elements=100, antennas=8, blockage_db=30).draw(256)

    def mean_db(gain):
        channels = irs.Channels(drawn.direct * gain.exp(), drawn.bs_irs, drawn.irs_user, noise_power=drawn.noise_power)
        return layer(channels, power=1.0).min_sinr_db.mean()

    step = torch.tensor(0.15)
    return torch.func.grad(mean_db)(0 * step).item(), ((mean_db(step) - mean_db(-step)) / (2 * step)).item()


def calibration_loss(layer, users, elements, antennas):
    reached = calibration.main(users=users, elements=elements, antennas=antennas, layer=layer)
    return reached["actual"] - reached["learned"]


def main(_):
    for name, layer in LAYERS.items():
        print(f"{name}: forward and backward take {cost(layer):.1f} solves")
        print("  gradient {:.2f}, where differences give {:.2f}".format(*slopes(layer)))
        for sizes in ((4, 64, 8), (1, 32, 1)):
            print(f"  calibration at U, N, M = {sizes} loses {calibration_loss(layer, *sizes):.2f} dB", flush=True)
