"""
Placing a surface
=================

A surface may stand anywhere along the far side of a street, and face any way. Gradient ascent moves and turns it, with
the gradient going back through `SolverLayer` and the `Scenario`. A grid over the same two numbers needs many more
solves. Ascent finds the peak whose slope it starts on, so where there may be several, start from a coarse grid.
"""

import math

import torch
from figures import save

import irs_torch as irs

BOARD = irs.AntennaArray.planar(10, 10)
STREET = irs.Scenario(
    carrier=3.5e9,
    stations=[irs.Site((0, 0, 10), irs.AntennaArray.linear(8))],
    surfaces=[irs.Site((30, 12, 5), BOARD.turned(yaw=-math.pi / 2), element="aperture")],
    users=[(54, 0, 1.5), (60, -3, 1.5), (66, 0, 1.5)],
    user_radius=2,
    direct=irs.Link(loss_db=(32.6, 36.7)),
    blockage_db=60,
    bs_irs=irs.Link(loss_db=(43.3, 20), rician_factor=10),  # the loss of free space
    irs_user=irs.Link(loss_db=(43.3, 20), rician_factor=3),
    power_dbm=40,
    noise_dbm=-95,
)
LAYER = irs.SolverLayer(levels=4)


def min_sinr_db(x, yaw, draws, seed):
    """The mean over the draws, with the surface at x."""
    surface = STREET.surfaces[0].replace(position=(x, 12, 5), array=BOARD.turned(yaw=yaw))
    channels = STREET.replace(surfaces=[surface]).draw(draws, seed=seed)
    return LAYER(channels, power=STREET.power).min_sinr_db.mean()


def ascend(steps, draws):
    """The way that x and the yaw take, [steps + 1, 2]. Each step has new draws."""
    x = torch.tensor(35.0, requires_grad=True)
    yaw = torch.tensor(-math.pi / 2, requires_grad=True)
    rates = [{"params": [x], "lr": 1.5}, {"params": [yaw], "lr": 0.08}]
    optimizer = torch.optim.Adam(rates, betas=(0.8, 0.9), maximize=True)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, steps)
    way = [(x.item(), yaw.item())]
    for step in range(steps):
        optimizer.zero_grad()
        min_sinr_db(x, yaw, draws, seed=2 + step).backward()
        optimizer.step()
        schedule.step()
        way.append((x.item(), yaw.item()))
    return torch.tensor(way)


def main(steps=50, draws=16, grid=(33, 19)):
    way = ascend(steps, draws)
    places = torch.linspace(0, 80, grid[0])
    yaws = torch.linspace(-2.6, -0.8, grid[1])
    with torch.no_grad():
        scores = torch.tensor([[min_sinr_db(x, yaw, draws, seed=1) for x in places] for yaw in yaws])
        row, column = torch.unravel_index(scores.argmax(), scores.shape)
        best = places[column], yaws[row]
        found = {"start": way[0], f"{steps} steps": way[-1], f"grid of {scores.numel()}": best}
        # All three are judged on draws that none has seen.
        reached = {name: min_sinr_db(x, yaw, 16 * draws, seed=0).item() for name, (x, yaw) in found.items()}
    for name, (x, yaw) in found.items():
        print(f"{name:12}{reached[name]:6.2f} dB at x = {x:.1f} m, yaw = {yaw:.2f}")

    def draw(figure):
        panel = figure.subplots()
        colours = panel.pcolormesh(places, yaws, scores, vmin=0)
        figure.colorbar(colours, label="Min SINR (dB)", extend="min")
        panel.plot(*way.T, color="tab:red", marker=".", label="gradient ascent")
        panel.plot(*best, color="black", marker="x", linestyle="none", label="best of the grid")
        panel.set(xlabel="The surface's x (m)", ylabel="Its yaw (rad)")
        panel.legend()

    save("placement", draw)
    return reached


if __name__ == "__main__":
    main()
