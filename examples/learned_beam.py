"""
Train a network through maximize
================================

A base station knows only in which direction the surface stands, and a network turns that into its beam. The surface
then serves the weakest of three listeners. With the indices held, the score's gradient is that of the maximum.
"""

import functools
import math

import torch
from baseline import adam_then_rounding
from figures import save_curves

import irs_torch as irs

ANTENNAS, ELEMENTS, LISTENERS = 4, 32, 3


def draw(count, seed):
    """The sine of each surface's direction, the base station's response there, and the links to the listeners."""
    generator = torch.Generator().manual_seed(seed)
    sine = torch.rand(count, 1, generator=generator) - 0.5
    onward = torch.randn(count, LISTENERS, ELEMENTS, dtype=torch.complex64, generator=generator)
    return sine, torch.exp(1j * math.pi * sine * torch.arange(ANTENNAS)), onward


def weakest_db(network, sine, response, onward, x):
    beam = torch.view_as_complex(network(4 * sine).unflatten(-1, (ANTENNAS, 2)))
    incident = (response * beam).sum(-1, keepdim=True) / beam.norm(dim=-1, keepdim=True)
    return 20 * (incident * (onward * x[..., None, :]).sum(-1)).abs().amin(-1).log10()


def main(updates=80, batch=16, effort="balanced"):
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = torch.nn.Sequential(torch.nn.Linear(1, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2 * ANTENNAS))
    optimizer, shape, curve = torch.optim.Adam(network.parameters(), lr=0.02), (batch, ELEMENTS), []
    unseen = functools.partial(weakest_db, network, *draw(batch, seed=10**6))
    reached = {"untrained": irs.maximize(unseen, shape, levels=2, effort=effort).value}
    for update in range(updates):
        score = functools.partial(weakest_db, network, *draw(batch, seed=update))
        best = irs.maximize(score, shape, levels=2, effort="fast")
        optimizer.zero_grad()
        (-score(best.reflection).mean()).backward()
        optimizer.step()
        curve.append(best.value.mean().item())
    reached["maximize"] = irs.maximize(unseen, shape, levels=2, effort=effort).value
    reached["Adam, then rounding"] = unseen(adam_then_rounding(unseen, shape, irs.Polygon(2).vertices))
    save_curves(
        "learned_beam", "Update", range(updates), "Weakest listener's gain (dB)", {"training": curve}, marker=""
    )
    return {name: gain.mean().item() for name, gain in reached.items()}


if __name__ == "__main__":
    for name, value in main().items():
        print(f"{name:20}{value:6.2f} dB")
