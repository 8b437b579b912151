"""What the shipped schedules for the sum rate gain over untrained ones and over the best set by hand, in bit/s/Hz."""

from pathlib import Path

from omegaconf import OmegaConf

import irs_torch as irs
from irs_torch._harness.training.layer_training import start_from

DRAWS, RATE = 256, irs.WeightedSumRate()
RUN = OmegaConf.load(Path(__file__).parents[1] / "conf/experiment/shipped_sum_rate.yaml")


def by_hand(levels):
    """Where the training started."""
    layer = irs.ConvexHullGDA(levels, RUN.layer.steps)
    start_from(layer, OmegaConf.to_container(RUN.initial))
    return layer


def main(_):
    for blockage_db in (30, 0):
        channels = irs.PaperScenario(blockage_db=blockage_db).draw(DRAWS, seed=7)
        for levels in (2, 4, 8):
            layers = irs.ConvexHullGDA.pretrained(levels, objective=RATE), by_hand(levels)
            layers += irs.ConvexHullGDA(levels, RUN.layer.steps), irs.ConvexHullGDA.pretrained(levels)
            trained, *others = (
                RATE.value(irs.solve(channels, levels=levels, power=1.0, method=layer, objective=RATE).sinr)
                for layer in layers
            )
            gains = [f"{(trained - rate).mean():.2f} +- {(trained - rate).std() / DRAWS**0.5:.2f}" for rate in others]
            print(
                f"{blockage_db} dB down, K = {levels}: over by hand, untrained, max-min's:",
                *gains,
                sep="  ",
                flush=True,
            )
