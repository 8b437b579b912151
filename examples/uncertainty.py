"""
Learn how unsure an estimate is
===============================

An estimator's errors are larger for users with weak pilots, by a law that nobody wrote down. A network learns their
variance through `SolverLayer`. It never sees an error: the loss is the rate that the users get on the true channels.
"""

import torch
from figures import save_curves

import irs_torch as irs


def estimated(channels, seed):
    """The estimate, the SNR of each user's pilots in bels, and the variance of its errors, [B, U, 1]."""
    generator = torch.Generator().manual_seed(seed)
    pilot_snr = 0.5 + 2.5 * torch.rand(len(channels), channels.users, 1, generator=generator)
    variance = channels.irs_user.abs().square().mean(-1, keepdim=True) * 10**-pilot_snr
    error = variance.sqrt() * torch.randn(channels.irs_user.shape, dtype=torch.cfloat, generator=generator)
    estimate = irs.Channels(
        channels.direct, channels.bs_irs, channels.irs_user + error, noise_power=channels.noise_power
    )
    return estimate, pilot_snr, variance


def main(updates=100, elements=32, draws=512):
    scenario = irs.PaperScenario(users=4, elements=elements, antennas=8, blockage_db=30, power_dbm=70)
    layer = irs.SolverLayer(levels=4, objective=irs.WeightedSumRate())
    network = torch.nn.Linear(1, 1)  # from the pilots' SNR to the log of the error's part in the link
    torch.nn.init.zeros_(network.weight)
    torch.nn.init.constant_(network.bias, -5.0)  # far too sure

    def learned(estimate, pilot_snr):
        return estimate.irs_user.abs().square().mean(-1, keepdim=True) * 10 ** network(pilot_snr - 1.75)

    def delivered(truth, estimate, variance):
        solution = layer(estimate, power=scenario.power, error_variance={"irs_user": variance})
        return torch.log2(1 + solution.sinr_on(truth)).sum(-1).mean()

    optimizer = torch.optim.Adam(network.parameters(), lr=0.15)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    curve = []
    for update in range(updates):
        truth = scenario.draw(32, seed=2 * update)
        estimate, pilot_snr, _ = estimated(truth, seed=2 * update + 1)
        loss = -delivered(truth, estimate, learned(estimate, pilot_snr))
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        decay.step()
        curve.append(-loss.item())

    truth = scenario.draw(draws, seed=10**6)
    estimate, pilot_snr, actual = estimated(truth, seed=10**6 + 1)
    with torch.no_grad():
        beliefs = {"no errors": 0.0, "learned": learned(estimate, pilot_snr), "actual": actual}
        reached = {name: delivered(truth, estimate, variance).item() for name, variance in beliefs.items()}
    curves = {"learned variance": curve, "actual variance": [reached["actual"]] * updates}
    save_curves("uncertainty", "Update", range(updates), "Sum rate (bit/s/Hz)", curves, marker="")
    return reached


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:12}{value:6.2f} bit/s/Hz")
