"""
Two surfaces
============

Two surfaces serve three users, and `precode` puts the best precoder inside the score. The signal goes by either
surface, or by one and then the other, as in Zheng, You and Zhang, "Double-IRS assisted multi-user MIMO: cooperative
passive beamforming design" (2021). The links here fade as Rayleigh.
"""

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

USERS, ANTENNAS, NOISE_POWER = 3, 4, 1e-12
POWER_DBM = torch.tensor([10.0, 20.0, 30.0])
STATES = irs.Polygon(2).vertices


def problem(elements=64, draws=2):
    """The score, and the shape of x: a problem for each power and draw. The first half of x is the first surface."""
    half, generator = elements // 2, torch.Generator().manual_seed(0)

    def link(loss_db, *shape):
        return 10 ** (-loss_db / 20) * torch.randn(draws, *shape, dtype=torch.complex64, generator=generator)

    to_first, to_second, between = link(35, half, ANTENNAS), link(85, half, ANTENNAS), link(65, half, half)
    from_first, from_second = link(90, USERS, half), link(35, USERS, half)

    def min_sinr_db(x):
        first, second = x[..., :half, None], x[..., half:, None]
        leaving_first = first * to_first
        leaving_second = second * (to_second + torch.einsum("bij,...bjm->...bim", between, leaving_first))
        channel = from_first @ leaving_first + from_second @ leaving_second
        best = irs.precode(channel, power=irs.dbm_to_watts(POWER_DBM)[:, None], noise_power=NOISE_POWER)
        return 10 * best.sinr.amin(-1).log10()

    return min_sinr_db, (len(POWER_DBM), draws, 2 * half)


def main(effort="balanced", **sizes):
    score, shape = problem(**sizes)
    reached = {
        "maximize": irs.maximize(score, shape, levels=2, effort=effort).value,
        "Adam, then rounding": score(adam_then_rounding(score, shape, STATES)),
    }
    curves = {name: sinr.mean(-1) for name, sinr in reached.items()}
    save_curves("two_surfaces", "Transmit power (dBm)", POWER_DBM, "Min SINR (dB)", curves)
    return {name: sinr.mean().item() for name, sinr in reached.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:20}{value:6.2f} dB")
