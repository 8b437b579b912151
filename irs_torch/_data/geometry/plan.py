"""A scenario from above."""

from collections.abc import Sequence

import torch
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from torch import Tensor

from .site import Site


def plan_of(
    stations: Sequence[Site],
    surfaces: Sequence[Site],
    users: Tensor,
    user_radius: Tensor,
    links: Sequence[tuple[Tensor, Tensor]],
) -> Figure:
    """Each of the `links` is the positions of its receivers, [any, 3], and that of its transmitter, [3]."""
    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    panel = figure.subplots()
    for receivers, transmitter in links:
        for receiver in receivers:
            panel.plot(*torch.stack([transmitter, receiver])[:, :2].T, color="0.8", linewidth=0.8, zorder=1)
    kinds = {
        "base station": (torch.stack([site.position for site in stations]), "^", "#D55E00"),
        "surface": (torch.stack([site.position for site in surfaces]), "s", "#0072B2"),
        "user": (users, "o", "#009E73"),
    }
    for label, (positions, marker, colour) in kinds.items():
        panel.scatter(*positions[:, :2].T, marker=marker, color=colour, label=label, zorder=2)
        for number, place in enumerate(positions[:, :2].tolist()):
            panel.annotate(str(number), place, xytext=(4, 4), textcoords="offset points", color=colour, fontsize=8)
    for place, radius in zip(users[:, :2].tolist(), user_radius.tolist(), strict=True):
        panel.add_patch(Circle(place, radius, color="#009E73", alpha=0.12, linewidth=0))
    panel.set(xlabel="x (m)", ylabel="y (m)")
    panel.set_aspect("equal", adjustable="datalim")
    panel.legend()
    return figure
