"""
Power against distance
======================

The set-up of Wu and Zhang, "Beamforming optimization for wireless network aided by intelligent reflecting surface with
discrete phase shifts" (2020). A user walks from the access point to the surface, and needs a fixed SNR. Near the
surface that takes far less power, and two bits come close to continuous phases.

We could not open the paper's table of parameters. These agree with a public reproduction of the authors' companion
paper (github.com/yaningzh/Undergraduate-Research): the 50 m and the 2 m, 30 dB at one metre, the exponents 2.8 and
3.5, a line of sight to the surface with Rayleigh fading elsewhere, and the noise. The exponent 2.2, the sizes, the
target and the carrier are not checked. So compare the shapes of the curves, and not their heights.
"""

import math

import torch
from figures import save_curves

import irs_torch as irs

DISTANCES = [20, 25, 30, 35, 40, 44, 47, 50]
PHASES = {"1 bit": 2, "2 bits": 4, "continuous": None}


def scenario(distance):
    return irs.Scenario(
        carrier=3e9,
        stations=[irs.Site((0, 0, 0), irs.AntennaArray.linear(4))],
        surfaces=[irs.Site((50, 0, 0), irs.AntennaArray.planar(4, 8))],
        users=[(distance, 2, 0)],
        direct=irs.Link(loss_db=(30, 35)),
        bs_irs=irs.Link(loss_db=(30, 22), rician_factor=math.inf),
        irs_user=irs.Link(loss_db=(30, 28)),
        power_dbm=60,  # only a ceiling
        noise_dbm=-80,
    )


def main(draws=200, distances=DISTANCES, target_db=20):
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
