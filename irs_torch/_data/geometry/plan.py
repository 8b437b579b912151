"""A scenario from above."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.patches import Circle

from .ends import LinkEnd
from .layout import Layout

STATION_COLOUR, SURFACE_COLOUR, USER_COLOUR = "#D55E00", "#0072B2", "#009E73"
ARROW_POINTS = 26  # its length on the page
STEEP = 0.97  # the sine of an elevation beyond which a front faces up or down


def plan_of(layout: Layout) -> Figure:
    users = layout.users
    figure = Figure(figsize=(6.4, 4.0), layout="constrained")
    panel = figure.subplots()
    for propagation in layout.open_links.values():
        pairs = propagation.pairs
        for place in _places(pairs.receivers):
            panel.plot(*zip(*_places(pairs.transmitter), place, strict=True), color="0.8", linewidth=0.8, zorder=1)
    kinds = {
        "base station": (_places(*layout.stations), "^", STATION_COLOUR),
        "surface": (_places(*layout.surfaces), "s", SURFACE_COLOUR),
        "user": (_places(users), "o", USER_COLOUR),
    }
    for label, (places, marker, colour) in kinds.items():
        panel.scatter(*zip(*places, strict=True), marker=marker, color=colour, label=label, zorder=2)
        for number, place in enumerate(places):
            panel.annotate(str(number), place, xytext=(4, 4), textcoords="offset points", color=colour, fontsize=8)
    for surface in layout.surfaces:
        _draw_front(panel, surface)
    if users.radius is not None:
        for place, radius in zip(_places(users), users.radius.tolist(), strict=True):
            panel.add_patch(Circle(place, radius, color=USER_COLOUR, alpha=0.12, linewidth=0))
    panel.set(xlabel="x (m)", ylabel="y (m)")
    panel.margins(0.1)
    panel.set_aspect("equal", adjustable="datalim")
    panel.legend()
    return figure


def _places(*ends: LinkEnd) -> list[tuple[float, float]]:
    return [(x, y) for end in ends for x, y, _ in end.positions[0].tolist()]


def _draw_front(panel: Any, surface: LinkEnd) -> None:
    normal = surface.elements.array.normal
    if normal is None:
        return
    x, y, z = normal.reshape(-1, 3).mean(0).tolist()
    (place,) = _places(surface)
    style = {"textcoords": "offset points", "color": SURFACE_COLOUR, "fontsize": 8}
    if abs(z) > STEEP:
        panel.annotate("faces up" if z > 0 else "faces down", place, xytext=(4, -11), **style)
        return
    azimuth = math.atan2(y, x)
    tip = ARROW_POINTS * math.cos(azimuth), ARROW_POINTS * math.sin(azimuth)
    panel.annotate("", place, xytext=tip, arrowprops={"arrowstyle": "<|-", "color": SURFACE_COLOUR}, **style)
