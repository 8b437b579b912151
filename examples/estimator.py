"""
A network in front of the solver
================================

A network estimates the channels from a few noisy pilots, and `SolverLayer` solves its estimate. True channels exist as
labels here, so it trains on squared error. `irs-evaluate study=pilots` is the full version.
"""

import torch
from figures import save_distributions
from torch import nn

import irs_torch as irs

ELEMENTS, ANTENNAS, LOOKS = 100, 8, 10
SCENARIO = irs.PaperScenario(users=3, elements=ELEMENTS, antennas=ANTENNAS, power_dbm=15)
DIRECT, PATH, NOISE = 3e-6, 7e-4, 1e-6  # typical amplitudes, so that the network sees and gives numbers near 1
PATTERNS = torch.exp(2j * torch.pi * torch.rand(LOOKS, ELEMENTS, generator=torch.Generator().manual_seed(0)))


def listen(truth):
    """Each user's channel under each pattern of the surface, with noise: [..., U, LOOKS, M]."""
    looks = truth.effective(PATTERNS[:, None]).movedim(0, -2)
    return looks + NOISE * torch.randn_like(looks)


class Estimator(nn.Module):
    """From one user's looks to its `direct` and `irs_user`. The link between the fixed ends is its mean."""

    def __init__(self, width=256):
        super().__init__()
        self.bs_irs = SCENARIO.draw(1000, seed=10**7).bs_irs.mean(0)
        hidden = nn.Linear(2 * LOOKS * ANTENNAS, width), nn.GELU(), nn.Linear(width, width), nn.GELU()
        self.network = nn.Sequential(*hidden, nn.Linear(width, 2 * (ANTENNAS + ELEMENTS)))

    def forward(self, looks):
        pairs = self.network(torch.view_as_real(looks / DIRECT).flatten(-3)).unflatten(-1, (-1, 2))
        direct, irs_user = torch.view_as_complex(pairs).split([ANTENNAS, ELEMENTS], -1)
        return irs.Channels(looks.mean(-2) + DIRECT * direct, self.bs_irs, PATH * irs_user, noise_power=1e-12)


def main(updates=1000, draws=500):
    torch.manual_seed(0)
    estimator, rate = Estimator(), irs.WeightedSumRate()
    solver, unseen = irs.SolverLayer(levels=4, objective=rate), SCENARIO.draw(draws, seed=10**6)

    @torch.no_grad()
    def delivered(believed):
        return rate.value(solver(believed, power=SCENARIO.power).sinr_on(unseen))

    reached = {"untrained": delivered(estimator(listen(unseen)))}
    optimizer = torch.optim.Adam(estimator.parameters(), lr=3e-3)
    for update in range(updates):
        truth = SCENARIO.draw(128, seed=update)
        estimate = estimator(listen(truth))
        errors = (estimate.direct - truth.direct) / DIRECT, (estimate.irs_user - truth.irs_user) / PATH
        optimizer.zero_grad()
        sum(error.abs().square().mean() for error in errors).backward()
        optimizer.step()
    reached |= {"trained": delivered(estimator(listen(unseen))), "true channels": delivered(unseen)}
    for name, rates in reached.items():
        print(f"{name:14}{rates.mean():5.2f} bit/s/Hz")
    save_distributions("estimator", "Sum rate on the true channels (bit/s/Hz)", reached)
    return {name: rates.mean().item() for name, rates in reached.items()}


if __name__ == "__main__":
    main()
