"""
A reflectarray with low sidelobes
=================================

`maximize` shapes the beam of a one-bit reflectarray. A horn with a `cos^q` pattern lights the elements, and the far
field is their array factor: the array-theory model of Nayeri, Yang and Elsherbeni, "Reflectarray Antennas" (2018).
u and v are the direction cosines.
"""

import math

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

AIM, HORN_EXPONENT = 0.4, 6  # the beam's u, at v = 0
STATES = irs.Polygon(2).vertices


def pattern(x, u, v):
    """The power towards each u and v, [..., len(v), len(u)]. Lengths are in wavelengths."""
    side = math.isqrt(x.shape[-1])
    place, height = (torch.arange(side) - (side - 1) / 2) / 2, 0.4 * side
    distance = (place[:, None] ** 2 + place**2 + height**2).sqrt()
    lit = x.unflatten(-1, (side, side)) * torch.polar(
        (height / distance) ** (HORN_EXPONENT + 1), -2 * math.pi * distance
    )
    along_u, along_v = (torch.exp(2j * math.pi * cosines[:, None] * place) for cosines in (u, v))
    return (along_v @ lit @ along_u.T).abs().square()


def problem(elements=256):
    side = math.isqrt(elements)
    grid = torch.linspace(-1, 1, 3 * side + 1)
    sidelobes = (grid**2 + grid[:, None] ** 2 <= 1) & ((grid - AIM) ** 2 + grid[:, None] ** 2 > (3.5 / side) ** 2)

    def beam_over_sidelobes_db(x):
        beam = pattern(x, torch.tensor([AIM]), torch.zeros(1))
        relative = (pattern(x, grid, grid) / beam)[..., sidelobes]
        return -10 * relative.norm(6, dim=-1).log10()  # a smooth stand-in for the highest one

    return beam_over_sidelobes_db, (side * side,)


def main(effort="balanced", **sizes):
    score, shape = problem(**sizes)
    found = {
        "maximize": irs.maximize(score, shape, levels=2, effort=effort).reflection,
        "Adam, then rounding": adam_then_rounding(score, shape, STATES),
    }
    u = torch.linspace(-1, 1, 201)
    highest = {name: pattern(x, u, u).where(u**2 + u[:, None] ** 2 <= 1, 0).amax(0) for name, x in found.items()}
    curves = {name: 10 * (power / power.max()).log10() for name, power in highest.items()}
    save_curves("reflectarray", "u", u, "Highest level at any v (dB)", curves, marker="", ylim=(-35, 1))
    return {name: score(x).item() for name, x in found.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:20}{value:6.2f} dB")
