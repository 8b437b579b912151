"""
More users than antennas, over a band
=====================================

Four users share two antennas, so no subcarrier can serve them all well. The value is the worst user's rate over the
whole band, the common rate of Yang, Zhang and Zhang, "IRS-enhanced OFDMA: joint resource allocation and passive
beamforming optimization" (2020). They give each subcarrier to one user. Here each has a free precoder and a share of
the power, and so the schedule comes out of the variables.
"""

import torch
from baseline import compared, report
from figures import save_curves

import irs_torch as irs

POWER_DBM = torch.tensor([20.0, 30.0, 40.0])
USERS, SUBCARRIERS = 4, 4


def problem(elements=32, draws=2):
    """The score, the shape of x and the variables: a problem for each power and draw."""
    # Subcarriers that are further apart than the coherence bandwidth fade independently.
    drawn = irs.RayleighScenario(users=USERS, elements=elements, antennas=2, irs_user_loss_db=55).draw(
        draws * SUBCARRIERS
    )
    links = (link.unflatten(0, (draws, SUBCARRIERS)) for link in (drawn.direct, drawn.bs_irs, drawn.irs_user))
    channels = irs.Channels(*links, noise_power=1e-12)
    mean_watts = irs.dbm_to_watts(POWER_DBM)[:, None, None]

    def score(x, mix, share, floor):
        channel = channels.effective(x[..., None, :])
        watts = SUBCARRIERS * mean_watts * share.softmax(-1)
        precoder = irs.zero_forcing(channel, mix, power=watts, noise_power=1e-12)
        rate = torch.log2(1 + irs.sinr(channel, precoder, noise_power=1e-12)).mean(-2)
        return floor, rate - floor[..., None]

    batch = len(POWER_DBM), draws
    mix = torch.eye(USERS, dtype=torch.cfloat).expand(*batch, SUBCARRIERS, -1, -1)
    return (
        score,
        (*batch, elements),
        {"mix": mix, "share": torch.zeros(*batch, SUBCARRIERS), "floor": torch.zeros(batch)},
    )


def main(effort="balanced", steps=600, **sizes):
    score, shape, variables = problem(**sizes)
    reached = compared(score, shape, irs.Polygon(2).vertices, variables, effort, steps)
    curves = {name: rate.mean(-1) for name, rate in reached.items()}
    save_curves("crowded_band", "Power for each subcarrier (dBm)", POWER_DBM, "Worst user's rate (bit/s/Hz)", curves)
    return report(reached, "bit/s/Hz")


if __name__ == "__main__":
    main()
