"""
Calibrate without labels
========================

Each element has an unknown phase offset, which is learned through `SolverLayer`. Nobody has the offsets as labels. The
loss is the SINR that the users get when the solver believes in the learned ones.
"""

import torch
from figures import save_curves

import irs_torch as irs


def with_offsets(channels, offsets):
    irs_user = channels.irs_user * torch.exp(1j * offsets)
    return irs.Channels(channels.direct, channels.bs_irs, irs_user, noise_power=channels.noise_power)


def main(updates=300, users=4, elements=64, antennas=8, layer=None):
    scenario = irs.RayleighScenario(users=users, elements=elements, antennas=antennas, blockage_db=30, power_dbm=40)
    layer = layer or irs.SolverLayer(levels=4)
    actual = 2 * torch.pi * torch.rand(elements, generator=torch.Generator().manual_seed(0))

    def delivered_db(channels, believed):
        solution = layer(with_offsets(channels, believed), power=scenario.power)
        return 10 * solution.sinr_on(with_offsets(channels, actual)).amin(-1).log10().mean()

    learned = torch.zeros(elements, requires_grad=True)
    optimizer = torch.optim.Adam([learned], lr=0.25)
    decay = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, updates)
    curve = []
    for update in range(updates):
        loss = -delivered_db(scenario.draw(32, seed=update), learned)
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        decay.step()
        curve.append(-loss.item())

    unseen = scenario.draw(512, seed=10**6)
    beliefs = {"no offsets": torch.zeros(elements), "learned": learned.detach(), "actual": actual}
    reached = {name: delivered_db(unseen, offsets).item() for name, offsets in beliefs.items()}
    curves = {"learned offsets": curve, "actual offsets": [reached["actual"]] * updates}
    save_curves("calibration", "Update", range(updates), "Min SINR (dB)", curves, marker="")
    return reached


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:12}{value:6.2f} dB")
