"""
Coupled elements
================

Elements that stand close together couple, so the channel is no longer linear in x. Waves bounce between the loads
`X = diag(x)` and the array's scattering matrix S, and the channel is `g^T (I - X S)^-1 X f`, as in Shen, Clerckx and
Murch, "Modeling and architecture design of reconfigurable intelligent surfaces using scattering parameter network
analysis" (2022). S here is that of isotropic radiators, whose mutual impedance is `j exp(-j k d) / (k d)`.
"""

import math

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

SPACINGS = torch.tensor([0.15, 0.2, 0.3, 0.5])  # wavelengths
STATES = irs.states_from_db([-0.5, -1.0], [-60.0, 100.0])
LOSS = 0.05  # an element's own resistance, over its radiation resistance


def problem(elements=64, coupled=True):
    """The score, and the shape of x: a problem for each spacing."""
    side = math.isqrt(elements)
    places = SPACINGS[:, None, None] * irs.AntennaArray.planar(side, side, spacing=1).offsets.float()
    turn, identity = 2 * math.pi * torch.cdist(places, places), torch.eye(side * side)
    impedance = torch.where(identity > 0, 1 + LOSS, 1j * torch.exp(-1j * turn) / turn * coupled)
    matched = torch.linalg.inv(impedance + identity)
    scattering = identity - 2 * matched
    arriving, leaving = (
        2 * (matched @ torch.exp(2j * math.pi * (places @ torch.tensor(direction)))[..., None])[..., 0]
        for direction in ([0.8, 0.6, 0.0], [0.6, -0.48, 0.64])
    )

    def received_db(x):
        waves = torch.linalg.solve(identity - x[..., None] * scattering, (x * arriving)[..., None])[..., 0]
        return 20 * (leaving * waves).sum(-1).abs().log10()

    return received_db, (len(SPACINGS), side * side)


def main(effort="fast", **sizes):
    (score, shape), (uncoupled, _) = problem(**sizes), problem(**sizes, coupled=False)
    reached = {
        "maximize": irs.maximize(score, shape, states=STATES, effort=effort).value,
        "Adam, then rounding": score(adam_then_rounding(score, shape, STATES)),
        "maximize, ignoring the coupling": score(
            irs.maximize(uncoupled, shape, states=STATES, effort=effort).reflection
        ),
    }
    save_curves("coupling", "Spacing (wavelengths)", SPACINGS, "Power over one lone element's (dB)", reached)
    return {name: power.mean().item() for name, power in reached.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:32}{value:6.2f} dB")
