"""
Sensing against communication
=============================

In integrated sensing and communication (ISAC), the users' signals also light a target that only the surface can see.
The value is the power towards the target, and each user's SINR has a floor. The model follows Song, Zhao, Hua, Han,
Yang and Xu, "Joint transmit and reflective beamforming for IRS-assisted integrated sensing and communication" (2022).
Here there are three users, one target and four phases.
"""

import torch
from baseline import compared, report
from figures import save_curves

import irs_torch as irs

FLOORS_DB = torch.tensor([0.0, 8.0, 14.0, 17.0])
USERS, ANTENNAS = 3, 6


def links(elements, draws):
    """For unit power and noise: the users' channels, and the target's, which is 30 degrees off a line of elements."""
    losses = {"direct_loss_db": 0, "bs_irs_loss_db": 0, "irs_user_loss_db": 6}
    users = irs.RayleighScenario(users=USERS, elements=elements, antennas=ANTENNAS, **losses).draw(draws)
    steering = torch.exp(0.5j * torch.pi * torch.arange(elements))
    return users, irs.Channels(None, users.bs_irs, steering[None], noise_power=1.0)


def problem(elements=64, draws=4):
    """The score, the shape of x and the variables: a problem for each floor and draw."""
    users, target = links(elements, draws)

    def score(x, mix, unheard):
        channel = users.effective(x)
        precoder = irs.zero_forcing(channel, mix, unheard, power=1.0, noise_power=1.0)
        on_target = (target.effective(x) @ precoder).abs().square().sum((-2, -1))
        sinr = irs.sinr(channel, precoder, noise_power=1.0)
        return 10 * on_target.log10(), 10 * sinr.log10() - FLOORS_DB[:, None, None]

    batch = len(FLOORS_DB), draws
    mix = torch.eye(USERS, dtype=torch.cfloat).expand(*batch, -1, -1)
    return score, (*batch, elements), {"mix": mix, "unheard": torch.zeros(*batch, ANTENNAS, USERS, dtype=torch.cfloat)}


def main(effort="balanced", steps=600, **sizes):
    score, shape, variables = problem(**sizes)
    reached = compared(score, shape, irs.Polygon(4).vertices, variables, effort, steps)
    curves = {name: gain.mean(-1) for name, gain in reached.items()}
    save_curves("sensing", "Each user's least SINR (dB)", FLOORS_DB, "Gain towards the target (dB)", curves)
    return report(reached, "dB")


if __name__ == "__main__":
    main()
