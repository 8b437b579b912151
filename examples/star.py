"""
A surface that transmits and reflects
=====================================

Each element either transmits or reflects, with one bit of phase. That is the mode switching of Mu, Liu, Guo, Lin and
Schober, "Simultaneously transmitting and reflecting (STAR) RIS aided wireless communications" (2022). Two users stand
on each side, and share a base station with four antennas.
"""

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

POWER_DBM = torch.tensor([20.0, 30.0, 40.0])
STATES = {"transmitted": torch.tensor([1, -1, 0, 0j]), "reflected": torch.tensor([0j, 0, 1, -1])}


def problem(elements=64, draws=2):
    """The score, and the shape of x: a problem for each power and draw."""
    channels = irs.RayleighScenario(users=4, elements=elements, antennas=4).draw(draws)
    behind, in_front = channels.irs_user.split(2, -2)

    def worst_rate(transmitted, reflected):
        lit = torch.cat([behind * transmitted[..., None, :], in_front * reflected[..., None, :]], -2)
        power = irs.dbm_to_watts(POWER_DBM)[:, None]
        return irs.precode(lit @ channels.bs_irs, power=power, noise_power=channels.noise_power).rate.amin(-1)

    return worst_rate, (len(POWER_DBM), draws, elements)


def main(effort="balanced", **sizes):
    score, shape = problem(**sizes)
    reached = {
        "maximize": irs.maximize(score, shape, states=STATES, effort=effort).value,
        "Adam, then rounding": score(**adam_then_rounding(score, shape, STATES)),
    }
    curves = {name: rate.mean(-1) for name, rate in reached.items()}
    save_curves("star", "Transmit power (dBm)", POWER_DBM, "Worst user's rate (bit/s/Hz)", curves)
    return {name: rate.mean().item() for name, rate in reached.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:20}{value:6.2f} bit/s/Hz")
