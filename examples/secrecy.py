"""
The secrecy rate
================

One user is served while three eavesdroppers pool what they hear. The score for `maximize` is log2(1 + SNR) of the user
less that of the eavesdroppers, as in Cui, Zhang and Zhang, "Secure wireless communication via intelligent reflecting
surface" (2019). Here the base station has one antenna.
"""

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

POWER_DBM = torch.tensor([20.0, 30.0, 40.0, 50.0])
STATES = irs.Polygon(4).vertices


def problem(elements=100, draws=4):
    """The score, and the shape of x: a problem for each power and draw."""
    channels = irs.PaperScenario(users=4, elements=elements, antennas=1, blockage_db=10).draw(draws)
    snr = irs.dbm_to_watts(POWER_DBM)[:, None, None] / channels.noise_power.float()

    def secrecy_rate(x):
        heard = snr * channels.effective(x)[..., 0].abs().square()
        return torch.log2((1 + heard[..., 0]) / (1 + heard[..., 1:].sum(-1)))

    return secrecy_rate, (len(POWER_DBM), draws, elements)


def main(effort="balanced", **sizes):
    score, shape = problem(**sizes)
    reached = {
        "maximize": irs.maximize(score, shape, levels=4, effort=effort).value,
        "Adam, then rounding": score(adam_then_rounding(score, shape, STATES)),
    }
    curves = {name: rate.mean(-1) for name, rate in reached.items()}
    save_curves("secrecy", "Transmit power (dBm)", POWER_DBM, "Secrecy rate (bit/s/Hz)", curves)
    return {name: rate.mean().item() for name, rate in reached.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:20}{value:6.2f} bit/s/Hz")
