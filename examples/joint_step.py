"""
The joint step, written out
===========================

The joint step for one channel, formula by formula as "How it works" derives it. The figure follows the elements from
a random start to the vertices. Strong elements settle first, while the shrink keeps weak ones near the centre.
"""

import torch
from figures import save

import irs_torch as irs


def uplink(H, q):
    """S, the error covariance E and each user's SINR, for the uplink powers q."""
    S = q.sqrt().diag().to(H.dtype)
    E = torch.linalg.inv(torch.eye(len(q)) + S @ H @ H.mH @ S)
    return S, E, 1 / E.diag().real - 1


def balanced(H, q, damping=1.0):
    """Move power from the strong users to the weak."""
    q = q / uplink(H, q)[2] ** damping
    return q / q.sum()


def multipliers(E, q):
    """mu, which says how much each user counts."""
    return torch.linalg.solve(E.diag().real.diag() - E.abs().square(), q)


def ascent(F, G, H, q):
    """The direction g in which x raises the balanced SINR fastest, with a root mean square of 1."""
    S, E, _ = uplink(H, q)
    mu = multipliers(E, q)
    g = (G.conj() * (S @ (E * mu) @ E @ S @ H @ F.mH)).sum(0)
    return g / g.abs().square().mean().sqrt()


def iterates(channels, power, polygon, schedules, start):
    """The start, and x after each step. For K = 2, g would also lose its imaginary part."""
    scale = (power / channels.noise_power).sqrt()[:, None]  # to unit power and unit noise
    D, F, G = scale * channels.direct, channels.bs_irs, scale * channels.irs_user
    points, previous, q = [start], start, torch.ones_like(channels.noise_power) / channels.users
    for _ in range(6):
        q = balanced(schedules["channel_scale"][0] * (D + (G * start) @ F), q, schedules["damping"][0])
    for values in zip(*schedules.values(), strict=True):
        step_size, penalty, momentum, shrink, damping, channel_scale, point_weight, move_weight = values
        x = points[-1]
        ahead = polygon.project(x + momentum * (x - previous))
        H = channel_scale * (D + (G * ahead) @ F)
        q = balanced(H, q, damping)
        target = (1 - shrink) * (ahead + step_size * ascent(F, G, H, q))
        target = target + point_weight * x + move_weight * (x - previous)
        points.append(polygon.prox(target, step_size * penalty))
        previous = x
    return torch.stack(points)


def main(elements=150, shown=(0, 6, 24, 40)):
    channels = irs.RayleighScenario(users=3, elements=elements, antennas=4, blockage_db=10).draw(1)[0]
    channels, polygon = channels.to(torch.complex128), irs.Polygon(4)
    turns = torch.rand(elements, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    schedules = irs.ConvexHullGDA(4, steps=shown[-1]).schedules()
    points = iterates(channels, 1.0, polygon, schedules, start=0.3 * torch.exp(2j * torch.pi * turns))
    reached = irs.solve(channels, levels=4, power=1.0, stuck=polygon.nearest(points)).min_sinr_db
    for step in shown:
        print(f"step {step:2}: {reached[step]:5.2f} dB if rounded")

    def draw(figure):
        strength = channels.irs_user.norm(dim=0) * channels.bs_irs.norm(dim=1)
        outline = polygon.vertices[[0, 1, 2, 3, 0]]
        for panel, step in zip(figure.subplots(2, 2).flat, shown, strict=True):
            trail = points[max(step - 3, 0) : step + 1]
            panel.plot(outline.real, outline.imag, color="black", linewidth=1)
            panel.plot(trail.real, trail.imag, color="grey", linewidth=0.4, alpha=0.6)
            dots = panel.scatter(trail[-1].real, trail[-1].imag, c=strength / strength.mean(), s=16, zorder=3)
            panel.set(title=f"Step {step}: {reached[step]:.1f} dB if rounded", aspect="equal")
            panel.axis("off")
        figure.colorbar(dots, ax=figure.axes, shrink=0.6, label="Strength of the element's paths, over the mean")

    save("joint_step", draw, size=(6.6, 5.6))
    return reached


if __name__ == "__main__":
    main()
