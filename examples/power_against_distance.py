"""
Power against distance
======================

After Wu and Zhang, "Beamforming optimization for wireless network aided by intelligent reflecting surface with discrete
phase shifts" (2020). A user walks from the access point to the surface, and needs a fixed SNR. Near the surface that
takes far less power, and two bits come close to continuous phases.

The numbers are those of Figure3.m in a public reproduction of the authors' companion paper
(github.com/yaningzh/Undergraduate-Research): N = 50, M = 4, the 50 m and the 2 m, 30 dB at one metre, the exponents 2,
2.8 and 3.5, a line of sight to the surface with Rayleigh fading elsewhere, the noise, and a target SNR of 10. The
carrier and the arrays' shapes are ours. That script moves the surface and not the user, and scales its fading
otherwise. So the curves here are checked neither against it nor against the paper.
"""

import math

import torch
from figures import save_curves

import irs_torch as irs

DISTANCES = [20, 25, 30, 35, 40, 44, 47, 50]
PHASES = {"1 bit": 2, "2 bits": 4, "continuous": None}


def scenario(distance):
    board = irs.AntennaArray.planar(5, 10).moved((0, -2.25, -1)).turned(yaw=math.pi)  # centred, and facing the station
    return irs.Scenario(
        carrier=3e9,
        stations=[irs.Site((0, 0, 0), irs.AntennaArray.linear(4))],
        surfaces=[irs.Site((50, 0, 0), board, element="isotropic")],
        users=[(distance, 2, 0)],
        direct=irs.Link(loss_db=(30, 35)),
        bs_irs=irs.Link(loss_db=(30, 20), rician_factor=math.inf),
        irs_user=irs.Link(loss_db=(30, 28)),
        power_dbm=60,  # only a ceiling
        noise_dbm=-80,
    )


def main(draws=200, distances=DISTANCES, target_db=10):
    target = irs.MinPower(10 ** (target_db / 10))
    watts = {name: [] for name in ["no surface", *PHASES]}
    for place in map(scenario, distances):
        channels = place.draw(draws)
        alone = irs.precode(channels.direct, power=place.power, noise_power=channels.noise_power, objective=target)
        watts["no surface"].append(alone.power.mean())
        for name, levels in PHASES.items():
            best = irs.solve(channels, levels=levels, power=place.power, objective=target, effort="fast")
            watts[name].append(best.power.mean())

    curves = {name: 30 + 10 * torch.stack(means).log10() for name, means in watts.items()}
    for name, curve in curves.items():
        print(f"{name:12}{curve[-1]:6.2f} dBm at {distances[-1]} m")
    save_curves("power_against_distance", "Distance from the access point (m)", distances, "Power (dBm)", curves)
    return curves


if __name__ == "__main__":
    main()
