"""
A sum rate with guaranteed rates
================================

The sum rate over a precoder and discrete phases is the problem of Guo, Liang, Chen and Larsson, "Weighted sum-rate
optimization for intelligent reflecting surface enhanced wireless networks" (2019). Here two of four users are far away,
and its maximum would hardly serve them. So each user is guaranteed a rate, its quality of service (QoS).
"""

from dataclasses import replace

import torch
from baseline import compared, report
from figures import save_curves

import irs_torch as irs

GUARANTEES = torch.tensor([0.25, 0.5, 1.0, 1.5])
AMPLITUDES = torch.tensor([1, 1, 0.15, 0.15])[:, None]  # of each user's links


def problem(elements=64, draws=4):
    """The score, the shape of x and the variables: a problem for each guarantee and draw."""
    near = irs.RayleighScenario(users=4, elements=elements, antennas=4, irs_user_loss_db=50).draw(draws)
    channels = replace(near, direct=AMPLITUDES * near.direct, irs_user=AMPLITUDES * near.irs_user)

    def score(x, mix):
        channel = channels.effective(x)
        precoder = irs.zero_forcing(channel, mix, power=1.0, noise_power=channels.noise_power)
        rate = torch.log2(1 + irs.sinr(channel, precoder, noise_power=channels.noise_power))
        return rate.sum(-1), (rate / GUARANTEES[:, None, None]).log()

    batch = len(GUARANTEES), draws
    return score, (*batch, elements), {"mix": torch.eye(4, dtype=torch.cfloat).expand(*batch, 4, 4)}


def main(effort="balanced", steps=600, **sizes):
    score, shape, variables = problem(**sizes)
    reached = compared(score, shape, irs.Polygon(2).vertices, variables, effort, steps)
    curves = {name: rate.mean(-1) for name, rate in reached.items()}
    save_curves("guaranteed_rates", "Guaranteed rate (bit/s/Hz)", GUARANTEES, "Sum rate (bit/s/Hz)", curves)
    return report(reached, "bit/s/Hz")


if __name__ == "__main__":
    main()
